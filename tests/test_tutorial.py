"""The tutorials' code, on fewer rows. It needs the real data and the pretrained models."""

import re
from pathlib import Path

import pytest
import toys

TEXT = (toys.ROOT / "docs" / "tutorial.md").read_text("utf-8")
LANGUAGE, GPT, IMAGES, SPEECH = re.split("## (?:Is it learned|An image|A speech)", TEXT)


def run(section, model, fewer, *results):
    hub = pytest.importorskip("huggingface_hub")
    try:
        for file in ("config.json", "model.safetensors"):
            hub.hf_hub_download(model, file)
    except OSError:
        pytest.skip(f"{model} is not downloaded; `make test-pretrained` fetches it")
    code = "\n".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL))
    assert code.count(fewer[0]) == 1
    exec(code.replace(*fewer), names := {"__name__": "example"})
    return [names[each] for each in results] if results else names["evaluation"]


@pytest.mark.study
def test_the_vae_learns_and_uses_the_position(real_data):
    Path("dsprites.npz").symlink_to(real_data / "dsprites" / "dsprites_subset.npz")
    text = (toys.ROOT / "docs" / "tutorial_vae.md").read_text("utf-8")
    model, one_run, *_, questions = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    printed = []
    exec(model + one_run + questions, {"__name__": "example", "print": printed.append})
    last, learned, used = printed
    assert last.joint["x"].mean > 1.5
    assert (learned.joint["x"] - learned.baseline.joint["x"]).interval()[0] > 0.5
    assert [used["latents"][name].verdict for name in ("x", "random")] == ["used", "not found"]


def test_the_language_model(real_data):
    Path("en_pud-ud-test.conllu").symlink_to(real_data / "treebank" / "en_pud-ud-test.conllu")
    found = run(LANGUAGE, "distilbert/distilbert-base-uncased", ("[::3]", "[::20]"))
    assert len(found.layers) == 6
    for layer in found.layers.values():
        assert layer.joint["part of speech"].mean > 1.5
        assert layer.joint["random label"].interval(0.99)[0] == 0
    assert "[CLS]" in Path("distilbert.html").read_text("utf-8")


@pytest.mark.study
def test_learned_and_used(real_data):
    Path("en_pud-ud-test.conllu").symlink_to(real_data / "treebank" / "en_pud-ud-test.conllu")
    loading = LANGUAGE.split("One call reads")[0]
    learned, used = run(
        loading + GPT, "distilbert/distilgpt2", ("[::3]", "[::10]"), "learned", "used"
    )
    for name, layer in learned.layers.items():
        tags, random_label = (each - layer.baseline.joint[key] for key, each in layer.joint.items())
        assert tags.interval()[0] > 0.3
        assert random_label.interval(0.99)[0] < 0
        assert [each.verdict for each in used[name].values()] == ["used", "not found"]


def test_the_image_model(real_data):
    Path("dsprites.npz").symlink_to(real_data / "dsprites" / "dsprites_subset.npz")
    found = run(IMAGES, "timm/resnet18.a1_in1k", ("3000", "300"))
    assert list(found.layers) == ["layer1", "layer2", "layer3", "layer4"]
    assert found.layers["layer3"].joint["shape"].mean > 0.7


def test_the_speech_model(real_data):
    Path("spoken_digits.npz").symlink_to(real_data / "digits" / "spoken_digits.npz")
    found = run(SPEECH, "openai/whisper-tiny", ("range(600)", "range(0, 600, 15)"))
    assert list(found.layers) == [f"layers.{index}" for index in range(4)]
    assert Path("whisper.png").exists()
