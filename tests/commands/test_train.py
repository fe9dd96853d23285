from pathlib import Path

import numpy as np
import pytest
import toys
import user_scripts
from data_files import write_3dshapes, write_dsprites, write_spectra

from lightning_gmmmi import load_history
from lightning_gmmmi.commands.main import main

IMAGES = {"latent_factor", "latent_latent", "reconstructions", "traversals"}


def profiles(rng):
    np.save("profiles.npy", rng.normal(size=(13, 300)))
    return ["--data.path", "profiles.npy"]


def spectra(rng):
    inputs, factors = write_spectra()
    return ["--data.inputs", inputs, "--data.factors", factors]


CONFIGS = {
    "shapes3d.yaml": (lambda rng: ["--data.image_size=16"], (8, 6), IMAGES),
    "shapes3d_paper.yaml": (
        lambda rng: [
            "--data.path",
            write_3dshapes("real.h5"),
            "--data.test_fraction=0.4",
            "--data.val_fraction=0.4",
        ],
        (6, 6),
        IMAGES,
    ),
    "dsprites.yaml": (lambda rng: ["--data.path", write_dsprites("sprites.npz")], (10, 6), IMAGES),
    "halos.yaml": (
        lambda rng: ["--data.n_halos=200"],
        (3, 13),
        {"latent_factor", "latent_latent", "by_radius"},
    ),
    "halo_profiles.yaml": (profiles, (3, 13), {"latent_factor", "latent_latent", "by_radius"}),
    "spectra.yaml": (spectra, (6, 2), {"latent_factor", "latent_latent"}),
}


def test_every_config_is_tested():
    assert {path.name for path in (toys.ROOT / "configs").glob("*.yaml")} == set(CONFIGS)


@pytest.mark.parametrize("name", CONFIGS)
def test_a_few_steps_of_each_config(name, rng, capsys):
    arguments, shape, pictures = CONFIGS[name]
    estimates = [] if name == "spectra.yaml" else toys.CHEAP_ESTIMATES
    main(["train", "--config", name, *toys.BRIEF_TRAINING, *estimates, *arguments(rng)])
    history = load_history("out")
    assert [each.stage for each in history] == ["validate", "fit", "test"]
    assert history[-1].latent_factor.shape == shape
    printed = capsys.readouterr()
    assert repr(history[-1].latent_factor) in printed.out
    page, command, link = printed.out.splitlines()[-3:]
    assert Path(page.split(" open ")[1]).read_text("utf-8").startswith("<!doctype html>")
    assert "tensorboard --logdir" in command
    assert link.endswith("#custom_scalars")
    assert "lightning-gmmmi: warning" not in printed.err
    events = toys.events("out/lightning_logs/version_0")
    assert {tag.removeprefix("mi/charts/") for tag in events.Tags()["images"]} == pictures
    assert {len(events.Images(tag)) for tag in events.Tags()["images"]} == {3}


def test_resuming_from_the_saved_config_and_checkpoint(rng):
    main(["train", "--config=spectra", *toys.BRIEF_TRAINING, *toys.CHEAP_ESTIMATES, *spectra(rng)])
    first = Path("out/lightning_logs/version_0")
    (checkpoint,) = first.glob("checkpoints/*.ckpt")
    main(
        [
            "train",
            f"--config={first}/config.yaml",
            f"--ckpt_path={checkpoint}",
            "--trainer.max_epochs=2",
        ]
    )
    assert toys.steps(load_history("out/lightning_logs/version_1")) == [0, 2, 4, 4]


def truncated():
    path = Path(write_dsprites("cut.npz"))
    path.write_bytes(path.read_bytes()[:2000])
    return str(path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda: ["--config=shapes.yaml"], "no config shapes.yaml.*shapes3d.yaml"),
        (lambda: ["--config=dsprites.yaml"], "pass --data.path"),
        (lambda: ["--config=dsprites.yaml", "--data.path=absent.npz"], "absent.npz is missing"),
        (lambda: ["--config=dsprites.yaml", "--data.path", truncated()], "cut.npz is truncated"),
        (
            lambda: ["--config=shapes3d.yaml", "--data.path", write_dsprites("a.hdf5")],
            "imgs.*Expected 'images'",
        ),
        (lambda: ["--config=shapes3d_paper.yaml"], "--data.download true"),
        (lambda: ["--config=halos.yaml", "--trainer.max_epoch=3"], "max_epoch"),
        (lambda: ["--config=halos.yaml", "--model.betta=3"], "betta"),
        (
            lambda: [
                "--config=halos.yaml",
                "--config",
                Path("typo.yaml").write_text("mi:\n  topk: 3") and "typo.yaml",
            ],
            "topk",
        ),
        (
            lambda: ["--config=halos.yaml", "--data.n_halos=50", "--mi.max_samples=1"],
            "max_samples must be",
        ),
        (
            lambda: ["--config=halos.yaml", "--data.n_halos=50", "--ckpt_path=absent.ckpt"],
            "absent.ckpt is missing",
        ),
    ],
)
def test_a_mistake_gets_one_line(arguments, cause):
    with pytest.raises(SystemExit, match=cause) as ended:
        main(["train", *arguments()])
    assert "\n" not in str(ended.value)
    assert len(str(ended.value)) < 400


def test_the_script_is_the_same_command():
    script = (toys.ROOT / "scripts" / "train.py").read_text()
    arguments = "import sys; sys.argv += ['--config=dsprites.yaml', '--data.path=absent.npz']\n"
    output = user_scripts.run(arguments + script, succeeds=False)
    assert "Traceback" not in output
    assert output.splitlines()[-1].startswith("lightning-gmmmi: error: absent.npz is missing")
