"""The tutorial's code, on fewer rows. It needs the real data and the pretrained models."""

import re
from pathlib import Path

import pytest
import toys

TEXT = (toys.ROOT / "docs" / "tutorial.md").read_text("utf-8")
LANGUAGE, IMAGES, SPEECH = re.split("## An image model|## A speech model", TEXT)


def run(section, model, fewer):
    hub = pytest.importorskip("huggingface_hub")
    try:
        for file in ("config.json", "model.safetensors"):
            hub.hf_hub_download(model, file)
    except OSError:
        pytest.skip(f"{model} is not downloaded; `make test-pretrained` fetches it")
    code = "\n".join(re.findall(r"```python\n(.*?)```", section, re.DOTALL))
    assert code.count(fewer[0]) == 1
    exec(code.replace(*fewer), names := {"__name__": "example"})
    return names["evaluation"]


def test_the_language_model(real_data):
    Path("en_pud-ud-test.conllu").symlink_to(real_data / "treebank" / "en_pud-ud-test.conllu")
    found = run(LANGUAGE, "distilbert/distilbert-base-uncased", ("[::3]", "[::20]"))
    assert len(found.layers) == 6
    for layer in found.layers.values():
        assert layer.joint["part of speech"].mean > 1.5
        assert layer.joint["random label"].interval(0.99)[0] == 0
    assert "[CLS]" in Path("distilbert.html").read_text("utf-8")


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
