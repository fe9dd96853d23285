"""Whatever a release made public, or stored, keeps working. Additions pass."""

import json
import pickle
import shutil

import public_surface
import pytest
import toys
from jsonargparse import ArgumentParser

from lightning_gmmmi import __version__, load_history

RELEASES = sorted((toys.ROOT / "tests" / "stored").glob("release_*"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def pinned(release):
    return json.loads((release / "surface.json").read_text())


def test_each_release_is_pinned():
    released = {"release_0139e87", "release_b30f4ed", "release_d0c7cf2"}
    assert released <= {folder.name for folder in RELEASES}


@pytest.mark.parametrize("kind", public_surface.LISTS)
def test_nothing_released_is_gone(pinned, kind):
    assert pinned[kind]
    gone = set(pinned[kind]) - set(public_surface.LISTS[kind]())
    assert gone <= {"train --mi.config.help"}  # which only newer jsonargparse adds by itself


def test_released_calls_still_bind(pinned):
    current = public_surface.signatures()
    for path, then in pinned["signatures"].items():
        now = current[path]
        assert now["positional"][: len(then["positional"])] == then["positional"], path
        assert set(then["named"]) <= set(now["named"]), path
        assert set(now["required"]) <= set(then["required"]), path


def test_configs_and_pickles_find_classes_where_the_release_defined_them(pinned):
    parser = ArgumentParser(exit_on_error=False)
    parser.add_argument("--cls", type=type)
    for then, public in pinned["class_paths"].items():
        expected = public_surface.public_objects()[public]
        assert parser.parse_args(["--cls", then]).cls is expected
        module, name = then.rsplit(".", 1)
        assert pickle.loads(f"c{module}\n{name}\n.".encode()) is expected


@pytest.mark.skipif(toys.LIGHTNING < (2, 6), reason="the config has Trainer options of 2.6")
def test_a_released_run_folder_resumes(release):
    shutil.copytree(release / "run", "old")
    printed = public_surface.printed_by(
        *("train", "--config=old/config.yaml", "--ckpt_path=old/checkpoints/last.ckpt"),
        *("--trainer.max_epochs=2", "--trainer.default_root_dir=new", "--spare_cores=0"),
    )
    old, new = load_history("old"), load_history("new")
    assert toys.steps(old) == [0, 2, 2]
    assert toys.steps(new) == [0, 2, 4, 4]
    assert new[:2] == old[:2]
    assert [each.version for each in new] == [old[0].version] * 2 + [__version__] * 2
    assert repr(new[-1].latent_factor) in printed
