"""The batch as the loader gave it, the Trainer's validating state, and the averaged weights."""

import copy
import math

import pytest
import pytorch_lightning as pl
import torch
import toys
from torch import nn
from torch.utils.data import DataLoader

from lightning_gmmmi import evaluate_model

ALL_OF_IT = pytest.approx(math.log(2), abs=0.02)


def table(n_rows=400):
    """The first input tells a balanced label."""
    labels = torch.arange(n_rows) % 2
    return toys.factor_rows(n_rows) + torch.tensor([10, 0]) * (labels[:, None] - 0.5), labels


def pairs():
    return DataLoader(list(zip(*table(), strict=True)), 100)


def best(evaluation):
    return evaluation.latent_factor.mean.max()


class Plain(pl.LightningModule):
    def __init__(self):
        super().__init__()
        self.encoder, self.weight = nn.Linear(2, 2, bias=False), nn.Parameter(torch.ones(()))
        nn.init.eye_(self.encoder.weight)

    def training_step(self, batch):
        return self.weight.square()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.01)


class Validating(Plain):
    def validation_step(self, batch):
        self.encoder(batch[0])


@pytest.mark.parametrize(
    "is_training",
    [
        lambda module: module.trainer.training,
        lambda module: module.training,
        lambda module: not (module.trainer.validating or module.trainer.sanity_checking),
    ],
)
@pytest.mark.parametrize("hook", ["on_before_batch_transfer", "on_after_batch_transfer"])
def test_held_out_batches_are_not_augmented(hook, is_training):
    def augment(self, batch, dataloader_idx):
        return batch[0] + 30 * is_training(self) * torch.randn_like(batch[0]), batch[1]

    callback = toys.callback(dataloader=pairs())
    toys.trainer(callback).fit(type("Module", (Plain,), {hook: augment})(), pairs())
    assert [*map(best, callback.history)] == [ALL_OF_IT] * 2


@pytest.mark.parametrize(
    "spoil", [lambda batch: batch.pop("labels"), lambda batch: batch["labels"].zero_(), dict.clear]
)
def test_a_step_that_changes_its_batch(spoil):
    def step(module, batch):
        module.encoder(batch["x"])
        spoil(batch)

    rows = DataLoader([{"x": x, "labels": y} for x, y in zip(*table(), strict=True)], 100)
    evaluation, warned = toys.validated(toys.holding(step, encoder=nn.Identity()), rows)
    assert (best(evaluation), warned) == (ALL_OF_IT, [])


def test_a_step_that_pops_its_mask_shows_no_padding():
    def step(module, batch):
        batch.pop("attention_mask")
        module.encoder(batch["x"])

    is_long = torch.arange(400) % 2
    mask = torch.arange(8) < 4 + 4 * is_long[:, None]
    tokens = torch.randn(400, 1, 2, generator=torch.Generator().manual_seed(0)).repeat(1, 8, 1)
    tokens[~mask] = 50
    columns = zip(tokens, mask.long(), is_long, strict=True)
    rows = DataLoader([{"x": x, "attention_mask": m, "labels": y} for x, m, y in columns], 100)
    module = toys.holding(step, encoder=nn.Identity())
    evaluation, _ = toys.validated(module, rows, pooling="mean")
    assert best(evaluation) < 0.02


@pytest.mark.parametrize("call", ["fit", "validate"])
def test_a_step_that_takes_the_iterator(call):
    class Module(Plain):
        n_batches = 0

        def validation_step(self, dataloader_iter):
            batch, _, _ = next(dataloader_iter)
            self.encoder(batch[0])
            self.n_batches += 1

    callback, module = toys.callback(), Module()
    trainer = toys.trainer(callback, max_epochs=1, num_sanity_val_steps=0)
    with toys.no_warnings():
        getattr(trainer, call)(module, *[pairs()] * (1 + (call == "fit")))
    (evaluation,) = callback.history
    assert (best(evaluation), evaluation.latent_factor.n_used.max()) == (ALL_OF_IT, 400)
    assert module.n_batches == 4


def forgetting(kind):
    """In its last step, the live weights lose the label. An average keeps it."""

    class Module(kind):
        def on_train_batch_end(self, outputs, batch, batch_idx):
            if self.global_step == 12:
                self.encoder.weight.data[:, 0] = 0

    return Module()


class SwapsByItself(pl.Callback):
    """An average as users write it, under a name that does not say so."""

    def on_train_start(self, trainer, module):
        self.kept = copy.deepcopy(module.state_dict())

    def on_train_end(self, trainer, module):
        module.load_state_dict(self.kept)


AVERAGES = {
    "EMA": lambda: pl.callbacks.EMAWeightAveraging(decay=0.99),
    "SWA": lambda: pl.callbacks.StochasticWeightAveraging(0.01, swa_epoch_start=1),
    "the user's": SwapsByItself,
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("kind", [Plain, Validating])
@pytest.mark.parametrize("average", AVERAGES)
def test_the_weights_that_fit_leaves_are_evaluated_last(average, kind, order):
    if average == "EMA" and not hasattr(pl.callbacks, "EMAWeightAveraging"):
        pytest.skip("this Lightning has no EMAWeightAveraging")
    module, callback = forgetting(kind), toys.callback(dataloader=pairs())
    trainer = toys.trainer(*[callback, AVERAGES[average]()][::order], max_epochs=3)
    with toys.no_warnings():
        trainer.fit(module, pairs(), pairs())
    left = evaluate_model(module, pairs(), encode="encoder", joint=False, n_workers=0)
    assert best(callback.history[-1]) == best(left) == ALL_OF_IT
    # Validation sees an EMA. The others are put in only when training has ended.
    assert toys.steps(callback.history) == [4, 8, 12, 12][: 3 + (average != "EMA")]


class Stops(Validating):
    def on_train_batch_end(self, outputs, batch, batch_idx):
        self.trainer.should_stop = self.global_step == 6


@pytest.mark.parametrize(
    ("module", "options", "trainer_options", "expected"),
    [
        (Validating, {"every_n_epochs": 2}, {"max_epochs": 3}, [8, 12]),
        (Validating, {"every_n_epochs": 9}, {"max_epochs": 2}, [8]),
        (Validating, {}, {"max_epochs": 3, "check_val_every_n_epoch": 2}, [8, 12]),
        (Validating, {}, {"max_epochs": 1, "val_check_interval": 3}, [3, 4]),
        (Validating, {}, {"max_epochs": -1, "max_steps": 6}, [4, 6]),
        (Stops, {"every_n_epochs": 5}, {"max_epochs": 9}, [6]),
        (Plain, {"every_n_epochs": 2, "dataloader": pairs()}, {"max_epochs": 3}, [8, 12]),
    ],
)
def test_the_last_step_is_evaluated_once(module, options, trainer_options, expected):
    callback = toys.callback(**options)
    trainer = toys.trainer(callback, logger=True, **trainer_options)
    with toys.no_warnings():
        trainer.fit(module(), pairs(), pairs())
    assert toys.steps(callback.history) == expected
    logged = toys.events(trainer.log_dir).Scalars("mi/pairs/f0/z0")
    assert [each.step + 1 for each in logged] == expected
