"""Each run keeps its own results, wherever its folder goes."""

import shutil
from pathlib import Path

import pytest
import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger, WandbLogger
from torch.utils.data import DataLoader

from lightning_gmmmi import LatentMITracker, load_history
from lightning_gmmmi.results.findings import sample_of


class Unversioned(Logger):
    name, version, experiment = "mine", None, None

    def log_metrics(self, metrics, step=None):
        pass

    def log_hyperparams(self, params):
        pass


@pytest.mark.parametrize("make", [Unversioned, lambda: WandbLogger(offline=True)])
def test_two_runs_never_share_a_folder(make):
    folders = []
    for _ in range(2):
        with LatentMITracker(logger=(logger := make()), n_workers=0, joint=False) as tracker:
            tracker.update(toys.factor_rows())
            tracker.evaluate(0)
        folders.append(tracker.log_dir)
        if logger.experiment:
            logger.experiment.finish()
    assert len(set(folders)) == 2
    assert [len(load_history(folder)) for folder in folders] == [1, 1]


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
@pytest.mark.parametrize("place", [None, "old/weights"], ids=["with the logs", "beside them"])
def test_a_folder_that_was_moved_or_copied_resumes_whole(carry, place):
    first, saver = toys.callback(), ModelCheckpoint(place)
    toys.fit(first, saver, logger=True, default_root_dir="old")
    carry("old", "new")
    for path in Path("old").rglob("*.npz"):
        path.write_bytes(b"the copy must not depend on these")
    checkpoint = Path(
        "new", Path(saver.best_model_path).absolute().relative_to(Path("old").absolute())
    )
    with toys.no_warnings():
        toys.fit(resumed := toys.callback(), ckpt_path=checkpoint, max_epochs=3, logger=True)
    assert load_history(resumed.log_dir)[:2] == first.history
    assert [sample_of(each).latents.n_rows for each in load_history(resumed.log_dir)] == [300] * 3


@pytest.mark.parametrize("factors", ["y", lambda batch: batch.get("y")])
def test_a_training_batch_of_another_form_does_not_end_training(factors):
    held_out = DataLoader([{"x": row, "y": row} for row in toys.factor_rows()], 100)
    callback = toys.callback(factors=factors, posterior="mean")
    toys.fit(callback, validation=held_out, num_sanity_val_steps=0)
    assert [each.latent_factor.mean[0, 0] > 2 for each in callback.history] == [True] * 2
    assert not torch.nn.modules.module._global_forward_hooks
