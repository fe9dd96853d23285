"""Ordinary Trainer set-ups, each with real event files."""

from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
import toys
from pytorch_lightning.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger
from pytorch_lightning.utilities import CombinedLoader
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from lightning_gmmmi import GMMMIWarning, load_history

BANDS = "mi/mig", "mi/uncertainty/low/mig", "mi/pairs/f0/z0"


class Logging(toys.Scheduled):
    def validation_step(self, batch, batch_idx):
        self.log("val_loss", 1.0)

    def on_train_epoch_end(self):
        self.log("epoch_loss", 1.0)


class TwoOptimizers(Logging):
    counts_steps = True

    def __init__(self):
        super().__init__()
        self.automatic_optimization = False

    def training_step(self, batch, batch_idx):
        self.manual_backward(self.weight.square())
        for optimizer in self.optimizers(use_pl_optimizer=self.counts_steps):
            optimizer.step()

    def configure_optimizers(self):
        return [torch.optim.SGD(self.parameters(), 0.01) for _ in range(2)]


class StandingStill(TwoOptimizers):
    counts_steps = False


def points(log_dir, tag):
    return [(event.step, event.value) for event in toys.events(log_dir).Scalars(tag)]


def steps(log_dir, tag):
    return [step for step, _ in points(log_dir, tag)]


def test_validation_by_the_clock():
    if not hasattr(pl.Trainer(logger=False), "_val_check_time_interval"):
        pytest.skip("this Lightning has no interval of time")
    callback = toys.callback()
    always = {"seconds": 0, "microseconds": 1}
    monitor = EarlyStopping("mi/mig", patience=9, check_on_train_epoch_end=False)
    trainer = toys.fit(callback, monitor, module=Logging(), val_check_interval=always, logger=True)
    assert toys.steps(callback.history) == [1, 2, 3, 4]
    assert steps(trainer.log_dir, "mi/mig") == steps(trainer.log_dir, "val_loss")


@pytest.mark.parametrize(
    ("module", "options", "global_steps"),
    [
        (Logging, {}, [2, 4, 6]),
        (TwoOptimizers, {}, [4, 8, 12]),
        (StandingStill, {}, [0, 0, 0]),
        (Logging, {"accumulate_grad_batches": 2, "val_check_interval": 1}, [0, 1, 1, 2, 2, 3]),
    ],
)
@pytest.mark.parametrize("n_workers", [0, 1])
def test_each_validation_gives_one_point_where_self_log_has_its_own(
    module, options, global_steps, n_workers
):
    callback = toys.callback(n_workers=n_workers, latent_latent=False)
    trainer = toys.fit(callback, module=module(), max_epochs=3, logger=True, **options)
    assert toys.steps(callback.history) == toys.steps(load_history(trainer.log_dir)) == global_steps
    expected = steps(trainer.log_dir, "val_loss")
    assert [steps(trainer.log_dir, tag) for tag in BANDS] == [expected] * 3
    images = toys.events(trainer.log_dir).Images("mi/charts/latent_factor")
    assert [image.step for image in images] == expected


def test_without_validation_the_points_stand_where_an_epochs_own_do():
    callback = toys.callback(dataloader=toys.loader())
    trainer = toys.fit(callback, module=Logging(), limit_val_batches=0, logger=True)
    assert steps(trainer.log_dir, "mi/mig") == steps(trainer.log_dir, "epoch_loss") == [1, 3]


def test_in_validate_a_score_and_its_band_stand_together():
    module = TwoOptimizers()
    trainer = toys.fit(toys.callback(), module=module, logger=True)
    trainer.validate(module, toys.loader(), verbose=False)
    expected = steps(trainer.log_dir, "val_loss")
    assert [steps(trainer.log_dir, tag) for tag in BANDS] == [expected] * 3 == [[1, 3, 4]] * 3


def test_a_step_that_stands_still_fools_neither_a_monitor_nor_a_resume():
    stopper = EarlyStopping("mi/mig", mode="max", patience=2)
    saver = LambdaCallback(
        on_train_epoch_end=lambda t, m: t.save_checkpoint(f"{t.current_epoch}.ckpt")
    )
    whole = toys.callback()
    toys.fit(whole, stopper, saver, module=StandingStill(), max_epochs=5)
    assert stopper.stopped_epoch == 3
    resumed = toys.callback()
    toys.fit(resumed, module=StandingStill(), max_epochs=4, ckpt_path="1.ckpt")
    assert resumed.history == load_history(".") == whole.history


@pytest.mark.parametrize("new_trainer", [False, True])
def test_testing_hides_no_point_of_the_training_curves(new_trainer):
    def logger():
        return TensorBoardLogger("logs", version="one")

    module = Logging()
    trainer = toys.fit(toys.callback(), module=module, max_epochs=3, logger=logger())
    before = points(trainer.log_dir, "mi/mig")
    trainer = toys.trainer(toys.callback(), logger=logger()) if new_trainer else trainer
    (returned,) = trainer.test(module, toys.loader(seed=1), verbose=False)
    # TensorBoard keeps a curve's points only while their steps rise.
    assert points(trainer.log_dir, "mi/mig") == [*before, (6, pytest.approx(returned["mi/mig"]))]
    assert steps(trainer.log_dir, "mi/uncertainty/low/mig") == [1, 3, 5, 6]
    assert trainer.callback_metrics["mi/mig"] == pytest.approx(returned["mi/mig"])


@pytest.mark.parametrize("order", [1, -1])
def test_a_loader_of_its_own_sees_the_averaged_weights_in_any_order(order):
    if not hasattr(pl.callbacks, "WeightAveraging"):
        pytest.skip("this Lightning has no WeightAveraging")
    own, shared, plain = toys.callback(dataloader=toys.loader()), toys.callback(), toys.callback()
    toys.fit(*[own, pl.callbacks.WeightAveraging()][::order], module=toys.Drifting())
    toys.fit(
        *[shared, pl.callbacks.WeightAveraging()][::order],
        module=toys.Drifting(),
        default_root_dir="b",
    )
    toys.fit(plain, module=toys.Drifting(), default_root_dir="plain")
    assert own.history == shared.history != plain.history


def years_loader(offset, scale):
    rows = toys.factor_rows(1000)
    return DataLoader(TensorDataset(rows, offset + scale * rows[:, 0].double()), 250)


@pytest.mark.parametrize("precision", ["bf16-true", "16-true"])
@pytest.mark.parametrize(("offset", "scale"), [(2010, 3), (1e5, 1e3)])
@pytest.mark.parametrize("own_loader", [False, True])
def test_factors_keep_their_digits(precision, offset, scale, own_loader):
    loader = years_loader(offset, scale)
    first, second = (
        toys.callback(prefix=name, dataloader=loader if own_loader else None) for name in "ab"
    )
    trainer = toys.trainer(first, second, precision=precision)
    with toys.no_warnings():
        trainer.validate(toys.Linear(), loader, verbose=False)
    entry = first.history[0].latent_factor["z0", "f0"]
    assert (entry.categorical, entry.n_used) == (False, 1000)
    assert entry.mean == pytest.approx(toys.TRUE_MI[0, 0], abs=0.07)
    assert second.history[0].latent_factor["z0", "f0"].mean == pytest.approx(entry.mean, abs=0.07)
    assert "convert_input" not in vars(trainer.precision_plugin)


def test_factors_that_a_hook_makes_in_half_precision_get_a_warning():
    class Swapping(toys.Linear):
        def on_after_batch_transfer(self, batch, dataloader_idx):
            return batch[0], batch[1].flip(1)

    callback = toys.callback()
    with pytest.warns(GMMMIWarning, match="rounded the factors.*NumPy"):
        toys.trainer(callback, precision="bf16-true").validate(Swapping(), toys.loader())
    assert callback.history[0].latent_factor.mean[0].argmax() == 1


class BuiltLate(toys.Linear):
    def configure_model(self):
        self.late = toys.FixedEncoder()

    def validation_step(self, batch, batch_idx):
        self.late(batch[0])


def test_layers_that_are_made_late():
    late, plain = toys.callback(encode="late"), toys.callback()
    toys.fit(late, module=BuiltLate())
    toys.fit(plain, module=BuiltLate(), default_root_dir="plain")
    assert late.history == plain.history
    with pytest.raises(ValueError, match="submodules: encoder, late"):
        toys.fit(toys.callback(encode="later"), module=BuiltLate())


class Compiled(toys.Linear):
    def __init__(self):
        super().__init__()
        layers = nn.Sequential(nn.Linear(2, 2, bias=False), nn.Tanh(), nn.Linear(2, 1))
        nn.init.eye_(layers[0].weight)
        self.net = torch.compile(layers, backend="eager")

    def validation_step(self, batch, batch_idx, dataloader_idx=0):
        self.net(batch[0])


@pytest.mark.parametrize(
    ("options", "trainer_options"),
    [
        ({"dataloader": toys.loader()}, {}),
        ({"dataloader_idx": 1}, {"validation": [toys.loader(200), toys.loader()]}),
        ({"every_n_epochs": 2}, {"num_sanity_val_steps": 0}),
    ],
)
def test_a_submodule_inside_a_compiled_block(options, trainer_options):
    torch.compiler.reset()
    callback = toys.callback(encode="net.1", **options)
    with toys.no_warnings():
        toys.fit(callback, module=Compiled(), **trainer_options)
    matrix = callback.history[-1].latent_factor
    assert (callback.history[-1].step, matrix.n_used[0, 0]) == (4, 300)
    assert matrix["z1", "f1"].flags == ("deterministic",)


@pytest.mark.parametrize("mode", ["max_size_cycle", "max_size"])
@pytest.mark.parametrize(
    ("options", "n_rows"),
    [
        ({}, 200),
        ({"dataloader_idx": 1}, 700),
        ({"encode": lambda m, b: m.encode(b["few"][0]), "factors": lambda b: b["few"][1]}, 200),
        ({"encode": lambda m, b: m.encode(b["many"][0]), "factors": lambda b: b["many"][1]}, 700),
    ],
)
def test_a_combined_loader_gives_each_row_once(mode, options, n_rows):
    loaders = {"few": toys.loader(200), "many": toys.loader(700)}
    callback, alone = toys.callback(**options), toys.callback()
    with toys.no_warnings():
        toys.fit(callback, validation=CombinedLoader(loaders, mode))
    toys.fit(alone, validation=toys.loader(n_rows), default_root_dir="alone")
    assert callback.history == alone.history


def test_a_log_folder_under_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    callback = toys.callback()
    toys.fit(callback, logger=CSVLogger("~/logs"))
    assert callback.log_dir == tmp_path / "home/logs/lightning_logs/version_0"
    assert toys.steps(load_history("~/logs")) == [2, 4]
    assert not list(Path().glob("~/**/mi"))


def test_the_validation_loader_with_persistent_workers_as_its_own():
    class Dropping(toys.Linear):
        def training_step(self, batch, batch_idx):
            return (self.weight * torch.rand(())).square()

    def train(with_callback):
        pl.seed_everything(0)
        module, seen = Dropping(), []
        held_out = toys.loader(num_workers=1, persistent_workers=True)
        watcher = LambdaCallback(on_validation_batch_end=lambda *args: seen.append(args[-1]))
        callbacks = [toys.callback(dataloader=held_out)] * with_callback
        toys.fit(*callbacks, watcher, module=module, validation=held_out, num_sanity_val_steps=0)
        assert [each.history[1].latent_factor.n_used.min() for each in callbacks] == [
            300
        ] * with_callback
        return module.weight.item(), seen

    assert train(with_callback=True) == train(with_callback=False)


def test_max_steps_that_never_reach_a_validation():
    monitor = EarlyStopping("mi/mig")
    trainer = toys.trainer(toys.callback(), monitor, max_steps=2)
    with pytest.raises(ValueError, match=r"validation never runs.*max_steps"):
        trainer.fit(toys.Linear(), toys.loader(), toys.loader())
    assert trainer.global_step == 0
    with pytest.warns(GMMMIWarning, match="never run"):
        toys.fit(toys.callback(), max_steps=1)
    reaching = toys.callback()
    toys.fit(reaching, ModelCheckpoint(monitor="mi/mig"), max_steps=1, val_check_interval=1)
    assert toys.steps(reaching.history) == [1]
