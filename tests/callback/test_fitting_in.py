import multiprocessing
import random
from importlib import import_module

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
import toys
from torch import nn

from lightning_gmmmi import GMMMIWarning, LatentMICallback, load_history


class Noisy(pl.LightningModule):
    """Dropout, batch norm, a frozen layer, and an encoder that draws from every generator."""

    def __init__(self):
        super().__init__()
        self.net = nn.Sequential(nn.Linear(2, 8), nn.BatchNorm1d(8), nn.Dropout(), nn.Linear(8, 2))
        self.frozen = nn.BatchNorm1d(2).eval()

    def encode(self, inputs):
        scale = 1 + random.random() + np.random.rand()  # noqa: NPY002
        return self.frozen(self.net(inputs)) + scale * torch.randn_like(inputs)

    def training_step(self, batch):
        return (self.encode(batch[0]) - batch[1]).square().mean()

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.01)


class NoisyValidating(Noisy):
    def validation_step(self, batch):
        self.encode(batch[0])


@pytest.mark.parametrize(
    ("module_class", "own_loader", "n_workers", "sanity_steps"),
    [(NoisyValidating, False, 0, 0), (NoisyValidating, True, 1, 2), (Noisy, True, 0, 2)],
)
def test_training_is_bit_identical(module_class, own_loader, n_workers, sanity_steps):
    def train(with_callback):
        pl.seed_everything(3)
        module, shared = module_class(), torch.Generator().manual_seed(1)
        held_out = toys.loader(shuffle=True, generator=shared) if own_loader else None
        callbacks = [
            toys.callback(dataloader=held_out, n_workers=n_workers, joint=True)
        ] * with_callback
        validation = toys.loader() if module_class is NoisyValidating else None
        trainer = toys.trainer(*callbacks, max_epochs=3, num_sanity_val_steps=sanity_steps)
        trainer.fit(module, toys.loader(shuffle=True, generator=shared), validation)
        assert [len(each.history) for each in callbacks] == [3] * with_callback
        weights = {name: value.tolist() for name, value in module.state_dict().items()}
        draws = torch.rand(()).item(), random.random(), np.random.rand()  # noqa: NPY002
        return weights, draws, [part.training for part in module.modules()]

    assert train(with_callback=True) == train(with_callback=False)


@pytest.mark.parametrize("name", ["pytorch_lightning", "lightning.pytorch"])
def test_the_trainer_and_cli_of_either_package(name, monkeypatch):
    package = import_module(name)

    class Module(toys.LinearSteps, package.LightningModule):
        def __init__(self):
            super().__init__()

    bare = toys.callback(joint=True, config=None)
    trainer = package.Trainer(callbacks=bare, max_epochs=1, logger=False, **toys.QUIET)
    trainer.fit(Module(), toys.loader(), toys.loader())
    assert toys.steps(bare.history) == [3]

    monkeypatch.setattr("sys.argv", ["script.py"])
    arguments = [
        "--trainer.callbacks+=lightning_gmmmi.LatentMICallback",
        "--trainer.callbacks.n_workers=0",
    ]
    defaults = {"max_epochs": 1, "logger": False, **toys.QUIET}
    cli = import_module(f"{name}.cli").LightningCLI(
        Module, args=arguments, run=False, trainer_defaults=defaults
    )
    cli.trainer.fit(cli.model, toys.loader(), toys.loader())
    (configured,) = (each for each in cli.trainer.callbacks if isinstance(each, LatentMICallback))
    assert configured.history == bare.history


@pytest.mark.parametrize(
    ("options", "trainer_options", "expected"),
    [
        ({}, {}, [2, 4]),
        ({}, {"val_check_interval": 1}, [1, 2, 3, 4]),
        ({"every_n_epochs": 2}, {"max_epochs": 5}, [4, 8, 10]),
        ({}, {"max_epochs": 4, "check_val_every_n_epoch": 2}, [4, 8]),
        ({}, {"fast_dev_run": True, "logger": True}, [1]),
        ({"dataloader": toys.loader()}, {"limit_val_batches": 0}, [2, 4]),
    ],
)
def test_when_it_evaluates(options, trainer_options, expected):
    callback = toys.callback(**options)
    with toys.no_warnings():
        toys.fit(callback, **trainer_options)
    assert toys.steps(callback.history) == expected


def test_fast_dev_run_on_a_tiny_batch_is_quiet_and_leaves_no_files(tmp_path):
    with toys.no_warnings():
        toys.fit(toys.callback(), validation=toys.loader(batch_size=4), fast_dev_run=True)
    assert list(tmp_path.iterdir()) == []


def test_validate_and_test_return_the_scores_and_join_the_history():
    callback, module = toys.callback(n_workers=1), toys.Linear()
    trainer = toys.trainer(callback, max_epochs=1)
    (validated,) = trainer.validate(module, toys.loader(), verbose=False)
    trainer.fit(module, toys.loader(), toys.loader())
    (tested,) = trainer.test(module, toys.loader(seed=1), verbose=False)
    assert [each.stage for each in callback.history] == ["validate", "fit", "test"]
    assert validated["mi/mig"] == pytest.approx(callback.history[0].scores["mig"].mean)
    assert tested["mi/mig"] == pytest.approx(callback.history[2].scores["mig"].mean)
    assert load_history(callback.log_dir) == callback.history


def test_two_instances_keep_apart():
    sampled, means = toys.callback(), toys.callback(prefix="mi_mean", posterior="mean")
    trainer = toys.fit(sampled, means, pl.callbacks.ModelCheckpoint())
    assert trainer.callback_metrics["mi_mean/mig"] > trainer.callback_metrics["mi/mig"]
    assert load_history(".", prefix="mi_mean") == means.history != load_history(".")
    with pytest.raises(RuntimeError, match="more than one stateful callback"):
        toys.fit(toys.callback(), toys.callback())


def test_fit_called_twice():
    callback, module = toys.callback(n_workers=1), toys.Linear()
    trainer = toys.fit(callback, module=module, default_root_dir="first")
    trainer.fit_loop.max_epochs = 3
    trainer.fit(module, toys.loader(200), toys.loader())
    toys.fit(callback, default_root_dir="second")
    assert toys.steps(callback.history) == [2, 4, 6, 2, 4]
    assert toys.steps(load_history("first")) == [2, 4, 6]
    assert toys.steps(load_history("second")) == [2, 4]


def test_it_warns_at_the_start_if_validation_will_never_run():
    trainer = toys.trainer(toys.callback(), max_steps=1)
    with pytest.warns(GMMMIWarning, match="never run.*dataloader="):
        trainer.fit(toys.NeverValidates(), toys.loader())


def fit_with_default_workers():
    toys.fit(LatentMICallback(), max_epochs=1)


def test_inside_a_daemonic_process():
    process = multiprocessing.get_context("fork").Process(
        target=fit_with_default_workers, daemon=True
    )
    process.start()
    process.join(60)
    assert process.exitcode == 0
    assert toys.steps(load_history(".")) == [2]


def test_from_a_notebook():
    from jupyter_client.manager import start_new_kernel

    cell = f"""
import sys; sys.path.insert(0, {str(toys.ROOT / "tests")!r})
import toys
callback = toys.LatentMICallback(encode=lambda module, batch: module.encode(batch[0]))
toys.fit(callback)
display(callback.history[-1], callback.history.plot())
"""
    shown = []
    manager, client = start_new_kernel()
    try:
        reply = client.execute_interactive(cell, timeout=120, output_hook=shown.append)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    table, picture = (
        each["content"]["data"] for each in shown if each["msg_type"] == "display_data"
    )
    assert "Step 4" in table["text/html"]
    assert "image/png" in picture
