"""`evaluate_at_start=True`."""

import boards
import pytest
import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import TensorBoardLogger
from torch import nn

from lightning_gmmmi import GMMMIWarning


def starting(**options):
    return toys.callback(evaluate_at_start=True, **options)


@pytest.mark.parametrize("options", [{}, {"num_sanity_val_steps": 0}])
def test_the_curve_starts_with_the_untrained_weights(options):
    untrained, _ = toys.validated(toys.Drifting(), toys.loader())
    toys.fit(
        watcher := starting(), module=toys.Drifting(), logger=TensorBoardLogger("."), **options
    )
    assert toys.steps(watcher.history) == [0, 2, 4]
    assert watcher.history[0].latent_factor == untrained.latent_factor
    assert [step for step, _ in boards.curves(watcher.log_dir)["mi/mig"]] == [0, 1, 3]


class Noisy(toys.Linear):
    def __init__(self):
        super().__init__()
        self.norm = nn.BatchNorm1d(2)

    def on_train_start(self):
        self.norm.weight.data *= 0.01

    def encode(self, inputs):
        return self.encoder(self.norm(inputs) + 0 * torch.rand(()))

    def training_step(self, batch, batch_idx):
        return (self.encode(batch[0])[0] - torch.randn(3)).square().mean()


def test_it_leaves_training_as_it_was_and_follows_the_modules_own_start():
    weights = []
    for watchers in ([], [watcher := starting()]):
        torch.manual_seed(0)
        toys.fit(*watchers, module=(module := Noisy()), num_sanity_val_steps=0)
        weights.append(module.state_dict())
    torch.testing.assert_close(*weights, rtol=0, atol=0)
    assert watcher.history[0].usage.n_active == 0


def test_a_resumed_run_keeps_its_first_point_and_no_monitor_picks_it():
    best = ModelCheckpoint("saved", monitor="mi/mig", mode="max")
    toys.fit(first := starting(), best, module=toys.Drifting())
    assert best.best_model_score == pytest.approx(first.history[1].scores["mig"].mean)
    toys.fit(again := starting(), module=toys.Drifting(), ckpt_path=best.best_model_path)
    assert again.history == first.history


@pytest.mark.parametrize("options", [{}, {"dataloader": toys.loader()}])
def test_it_needs_no_validation_step(options):
    toys.fit(watcher := starting(**options), module=toys.NeverValidates(), max_epochs=1)
    assert toys.steps(watcher.history) == [0, 2]


def test_an_encoder_that_only_works_within_a_validation_costs_the_first_point_alone():
    class Prepared(toys.Linear):
        def on_validation_start(self):
            self.scale = 1.0

    watcher = starting(encode=lambda module, batch: module.scale * batch[0])
    with pytest.warns(GMMMIWarning, match="No MI estimate at step 0.*scale"):
        toys.fit(watcher, module=Prepared(), num_sanity_val_steps=0)
    assert toys.steps(watcher.history) == [2, 4]


def test_a_submodule_is_heard_in_the_users_step_with_no_sanity_check():
    def step(module, batch):
        module.log("loss", module.encoder(batch[0].flip(1))[0].sum())

    module = toys.holding(step, encoder=toys.FixedEncoder())
    toys.fit(watcher := starting(encode="encoder"), module=module, num_sanity_val_steps=0)
    assert watcher.history[0].latent_factor == watcher.history[1].latent_factor
    assert watcher.history[0].latent_factor["z0", "f1"].mean > 0.5


def test_lazy_weights_are_left_to_training():
    module = toys.holding(lambda module, batch: module.encoder(batch[0]), encoder=nn.LazyLinear(2))
    with pytest.warns(GMMMIWarning, match="lazy weights"):
        toys.fit(watcher := starting(), module=module, num_sanity_val_steps=0)
    assert toys.steps(watcher.history) == [2, 4]


def test_a_validation_before_the_fit_is_not_repeated():
    fitter, module = toys.trainer(watcher := starting()), toys.Linear()
    fitter.validate(module, toys.loader(), verbose=False)
    fitter.fit(module, toys.loader(200), toys.loader())
    assert [(each.step, each.stage) for each in watcher.history][:2] == [
        (0, "validate"),
        (2, "fit"),
    ]


def test_it_must_be_true_or_false():
    with pytest.raises(ValueError, match="evaluate_at_start must be True or False"):
        toys.callback(evaluate_at_start="yes")
