"""The manual's shell commands, on small generated files with the names that it uses."""

import re
import runpy
import shlex
import sys
import tomllib
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys
from data_files import write_dsprites, write_spectra
from toys import PAGES

from lightning_gmmmi import load_history
from lightning_gmmmi.commands.main import main

BLOCKS = [b for p in PAGES for b in re.findall(r"```sh\n(.*?)```", p.read_text("utf-8"), re.DOTALL)]
LINES = {
    shlex.join(shlex.split(line, comments=True))
    for block in BLOCKS
    for line in block.replace("\\\n", "").splitlines()
}
KINDS = {
    "train": r"(python scripts/train.py|lightning-gmmmi train) ",
    "estimate": "lightning-gmmmi estimate ",
    "report": "lightning-gmmmi report ",
    "script": "python scripts/(benchmarks|paper)/",
    "pip": "pip install ",
    "make": "make ",
}
# test_train.py looks at what each config logs and draws.
CHEAP = [
    *toys.CHEAP_ESTIMATES,
    *("--mi.latent_latent=false", "--mi.evaluate_at_start=false", "--trainer.logger=CSVLogger"),
    "--trainer.logger.save_dir=out",
]
SMALLER = {"shapes3d.yaml": ["--data.image_size=16"], "halos.yaml": ["--data.n_halos=200"]}


def each(kind):
    lines = sorted(line for line in LINES if re.match(KINDS[kind], line))
    assert lines
    return pytest.mark.parametrize("words", [shlex.split(line) for line in lines], ids=lines)


def test_no_command_is_left_out():
    assert [line for line in LINES if not re.match("|".join(KINDS.values()), line)] == []


@each("train")
def test_training_runs(words, rng):
    write_spectra()
    write_dsprites("dsprites_subset.npz")
    np.save("halo_log_density.npy", rng.normal(size=(13, 300)))
    main(["train", *words[2:], *toys.BRIEF_TRAINING, *CHEAP, *SMALLER.get(words[3], [])])
    assert np.isfinite(load_history("out")[-1].latent_factor.mean).all()


@each("estimate")
def test_estimating_runs(words, rng):
    np.save("z.npy", latents := rng.normal(size=(300, 2)))
    Path("labels.csv").write_text("side\n" + "\n".join(np.where(latents[:, 0] > 0, "a", "b")))
    main(words[1:])
    found = pd.read_csv("results/latent_factor.csv")["mean"]
    np.testing.assert_allclose(found, [np.log(2), 0], atol=0.05)


@each("report")
def test_reporting_runs(words):
    for run in ("beta_1", "beta_4"):
        toys.fit(toys.callback(), default_root_dir=f"logs/{run}", max_epochs=1)
    main(words[1:])
    assert all(run in Path("report.html").read_text("utf-8") for run in ("beta_1", "beta_4"))


@each("script")
def test_a_long_script_loads_and_takes_its_arguments(words, monkeypatch):
    def parse_and_stop(parser):
        raise SystemExit(f"left over: {parser.parse_known_args()[1]}")

    script = toys.ROOT / words[1]
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", words[1:])
    monkeypatch.setattr(ArgumentParser, "parse_args", parse_and_stop)
    with pytest.raises(SystemExit, match=r"left over: \[\]"):
        runpy.run_path(str(script), run_name="__main__")


@each("pip")
def test_the_extras_exist(words):
    project = tomllib.loads((toys.ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert words[2] in [".", *(f".[{extra}]" for extra in project["optional-dependencies"])]


@each("make")
def test_the_targets_exist(words):
    targets = re.findall(r"^([\w-]+):", (toys.ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(words[1:]) <= set(targets)
