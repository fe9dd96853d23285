import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import pytorch_lightning as pl
import torch
import toys
from pytorch_lightning.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint

from lightning_gmmmi import GMMMIWarning


def best(key="mi/mig", **options):
    return ModelCheckpoint(monitor=key, mode="max", **options)


class OnPlateau(toys.Scheduled):
    interval = "epoch"

    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, "max", 0.5, patience=0)
        config = {"scheduler": scheduler, "monitor": "mi/mig", "interval": self.interval}
        return {"optimizer": optimizer, "lr_scheduler": config}


class OnPlateauEachStep(OnPlateau):
    interval = "step"


@pytest.mark.parametrize("key", ["mi/mig", "mi/uncertainty/low/mig", "mi/pairs/f0/z0"])
@pytest.mark.parametrize("validates", [True, False])
def test_the_checkpoint_keeps_the_truly_best_weights(key, validates):
    checkpoint = best(key)
    callback = toys.callback(n_workers=1, dataloader=None if validates else toys.loader())
    toys.fit(
        checkpoint,
        callback,
        module=toys.Scheduled(),
        max_epochs=4,
        limit_val_batches=1.0 * validates,
    )
    assert checkpoint.best_model_path.endswith("epoch=1-step=4.ckpt")
    if key == "mi/mig":
        assert checkpoint.best_model_score == pytest.approx(callback.history[1].scores["mig"].mean)


def test_early_stopping_and_the_plateau_scheduler_see_fresh_values():
    stopper = EarlyStopping("mi/mig", mode="max", patience=2)
    toys.fit(stopper, toys.callback(n_workers=1), module=toys.Scheduled(), max_epochs=5)
    assert stopper.stopped_epoch == 3
    trainer = toys.fit(toys.callback(n_workers=1), module=OnPlateau(), max_epochs=4)
    assert trainer.optimizers[0].param_groups[0]["lr"] == 0.01 / 4


def test_a_failed_evaluation_is_never_the_best_and_never_stops_training():
    checkpoint, stopper = best(), EarlyStopping("mi/mig", mode="max", patience=3)
    module = toys.Scheduled([float("nan"), 1.0, float("nan")])
    with pytest.warns(GMMMIWarning, match="diverged"):
        trainer = toys.fit(checkpoint, stopper, toys.callback(), module=module, max_epochs=3)
    assert trainer.global_step == 6
    assert "epoch=1" in checkpoint.best_model_path


@pytest.mark.parametrize(
    ("monitor", "options", "trainer_options", "remedy"),
    [
        (best, {"blocking": False}, {}, "blocking='auto'"),
        (best, {"every_n_epochs": 2}, {}, "every_n_epochs=1"),
        (best, {"factors": False}, {}, "Pass factors="),
        (best, {}, {"limit_val_batches": 0}, "validation never runs"),
        (lambda: best("mi/migg"), {}, {}, "Choose from mi/mig"),
        (lambda: best("mi/pairs/hue/z0"), {}, {}, "not defined"),
        (lambda: best(every_n_train_steps=1), {}, {}, "val_check_interval"),
        (lambda: best(save_on_train_epoch_end=True), {}, {"check_val_every_n_epoch": 2}, "=False"),
        (lambda: EarlyStopping("mi/mig"), {"every_n_epochs": 2}, {}, "every_n_epochs=1"),
        (pl.Callback, {}, {"module": OnPlateauEachStep()}, "'interval'"),
        (
            pl.Callback,
            {},
            {"module": OnPlateau(), "check_val_every_n_epoch": 2},
            "'frequency' to 2",
        ),
    ],
)
def test_stale_or_missing_values_are_refused_before_training(
    monitor, options, trainer_options, remedy
):
    trained = []
    watcher = LambdaCallback(on_train_batch_start=lambda *args: trained.append(1))
    with pytest.raises(ValueError, match=remedy):
        toys.fit(monitor(), toys.callback(**options), watcher, **trainer_options)
    assert not trained


def test_unmonitored_training_runs_ahead_until_the_queue_is_full():
    """The executor is held shut until training is seen to be waiting for it."""
    gate, backlog = threading.Event(), []

    def look(trainer, module):
        backlog.append(trainer.current_epoch - len(callback.history))
        if trainer.current_epoch == 4:
            threading.Timer(1.5, gate.set).start()

    with ThreadPoolExecutor(1) as executor:
        executor.submit(gate.wait, 60)
        callback = toys.callback(n_workers=None, executor=executor)
        unrelated = ModelCheckpoint(monitor="step", mode="max")
        with pytest.warns(GMMMIWarning, match="behind") as caught:
            toys.fit(callback, unrelated, LambdaCallback(on_train_epoch_start=look), max_epochs=7)
    assert backlog[:5] == [0, 1, 2, 3, 4]
    assert max(backlog) == 4
    assert sum(each.category is GMMMIWarning for each in caught) == 1
    assert toys.steps(callback.history) == [2, 4, 6, 8, 10, 12, 14]
