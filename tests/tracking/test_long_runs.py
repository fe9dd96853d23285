"""Costs do not grow with the run. The limits are made small here, so that short runs meet them."""

import gc
import io
import pickle
import shutil
from pathlib import Path

import pytest
import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint

from lightning_gmmmi import MIMatrix, load_history
from lightning_gmmmi.results import stored_evaluation
from lightning_gmmmi.tracking.runs import abridging

N_EPOCHS = 30


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(abridging, "MOST_BYTES_OF_ABRIDGED", 40_000)
    monkeypatch.setattr(abridging, "MOST_BYTES_OF_SUMMARIES", 60_000)
    monkeypatch.setattr(stored_evaluation, "MOST_BYTES_IN_MEMORY", 50_000)


def fit(n_epochs=N_EPOCHS, **options):
    callback = toys.callback(config=toys.COUNTED)
    saver = ModelCheckpoint("checkpoints", "last", enable_version_counter=False)
    toys.fit(callback, saver, module=toys.Linear(), max_epochs=n_epochs, **options)
    return callback


def n_matrices():
    gc.collect()
    return sum(type(each) is MIMatrix for each in gc.get_objects())


def test_the_checkpoint_and_the_memory_are_bounded_and_the_history_is_whole():
    before = n_matrices()
    callback = fit()
    assert n_matrices() - before < 10
    torch.save(callback.state_dict(), saved := io.BytesIO())
    whole = sum(path.stat().st_size for path in Path("mi").glob("*.npz"))
    assert saved.tell() < 120_000 < whole / 3
    assert callback.history == pickle.loads(pickle.dumps(callback.history)) == load_history(".")
    assert toys.steps(callback.history) == list(range(2, 2 * N_EPOCHS + 1, 2))


def test_a_resumed_run_links_its_results_and_does_not_copy_them():
    first = fit(3, default_root_dir="first")
    resumed = fit(4, default_root_dir="second", ckpt_path="checkpoints/last.ckpt")
    n_links = [path.stat().st_nlink for path in sorted(Path("second/mi").glob("*.npz"))]
    assert n_links == [2, 2, 2, 1]
    expected = load_history(first.log_dir)
    shutil.rmtree("first")
    assert resumed.history[:3] == expected


def test_what_a_checkpoint_keeps_by_itself():
    whole = load_history(fit().log_dir)
    shutil.rmtree("mi")
    with toys.warnings_of_ours() as messages:
        kept = fit(ckpt_path="checkpoints/last.ckpt").history
    gaps, abridged = messages
    assert ("has a gap" in gaps, "keeps its scores" in abridged) == (True, True)
    assert kept[-2:] == whole[-2:]
    steps, scores = toys.steps(kept), {each.step: each.scores for each in whole}
    assert [each.scores for each in kept] == [scores[step] for step in steps]
    assert (steps[0], kept[0].latent_factor) == (2, None)
    assert max(torch.tensor(steps).diff()) <= 2 * N_EPOCHS / 5
