"""Small real parts that many tests share."""

import time
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytorch_lightning as pl
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from lightning_gmmmi import (
    Evaluation,
    GMMMIConfig,
    GMMMIWarning,
    LatentMICallback,
    compute_scores,
    mi_matrix,
)

BRIEF_TRAINING = [
    *("--trainer.max_epochs=1", "--trainer.limit_train_batches=2", "--trainer.accelerator=cpu"),
    *("--trainer.check_val_every_n_epoch=1", "--trainer.default_root_dir=out"),
    *("--data.max_held_out_rows=200", "--mi.every_n_epochs=1", "--mi.n_workers=1"),
]
CHEAP_ESTIMATES = ["--mi.joint=false", "--mi.config.max_fits=0", "--mi.n_workers=0"]
COUNTED = GMMMIConfig(max_fits=0)  # quick, for tests that are not about the estimate
GAUSSIAN = GMMMIConfig(n_components=1)  # as the toys are. It takes half the time of a search.
LIGHTNING = tuple(map(int, pl.__version__.split(".")[:2]))
ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
# z0 = f0 + noise / 2, z1 = f1 + noise, and z2 is noise alone.
NOISE = torch.tensor([0.5, 1.0, 1.0])
TRUE_MI = np.array([[0.5 * np.log(5), 0], [0, 0.5 * np.log(2)], [0, 0]])
QUIET = {
    "accelerator": "cpu",
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
}
ON_LOOPBACK = {
    "host": "127.0.0.1",
    "threads_per_worker": 1,
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


class FixedEncoder(nn.Module):
    def forward(self, inputs):
        mean = inputs @ torch.eye(2, 3).to(inputs)
        return mean, (2 * NOISE.log()).to(mean).expand_as(mean)


class LinearSteps:
    """A fixed linear encoder, and one weight to train beside it."""

    def __init__(self):
        super().__init__()
        self.encoder = FixedEncoder()
        self.weight = nn.Parameter(torch.ones(()))

    def encode(self, inputs):
        return self.encoder(inputs)

    def training_step(self, batch, batch_idx):
        return self.weight.square()

    def validation_step(self, batch, batch_idx, dataloader_idx=0):
        pass

    def test_step(self, batch, batch_idx):
        pass

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.01)


class Linear(LinearSteps, pl.LightningModule):
    pass


class NeverValidates(Linear):
    validation_step = pl.LightningModule.validation_step


class Scheduled(Linear):
    """Its posterior narrows and widens by a schedule, so the best epoch is known to be 1."""

    def __init__(self, widths=(3.0, 0.3, 1.0, 2.0, 4.0)):
        super().__init__()
        self.widths = widths

    def encode(self, inputs):
        mean, log_variance = self.encoder(inputs)
        return {"mean": mean, "logvar": log_variance + 2 * np.log(self.widths[self.current_epoch])}


class Drifting(Linear):
    """Its weight falls fast, and with it the MI."""

    def encode(self, inputs):
        mean, log_variance = self.encoder(inputs)
        return self.weight * mean, log_variance

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.2)


def factor_rows(n_rows=300, seed=0):
    return torch.randn(n_rows, 2, generator=torch.Generator().manual_seed(seed))


def loader(n_rows=300, batch_size=100, seed=0, **options):
    rows = factor_rows(n_rows, seed)
    return DataLoader(TensorDataset(rows, rows), batch_size, **options)


def callback(**options):
    return LatentMICallback(**{"n_workers": 0, "joint": False, "config": GAUSSIAN, **options})


def trainer(*callbacks, package=pl, **options):
    keeps_checkpoints = any("Checkpoint" in type(each).__name__ for each in callbacks)
    defaults = {"max_epochs": 2, "logger": False, "enable_checkpointing": keeps_checkpoints}
    return package.Trainer(callbacks=list(callbacks), **QUIET | defaults | options)


def fit(*callbacks, module=None, validation=None, ckpt_path=None, **options):
    """Two steps in each epoch."""
    fitter = trainer(*callbacks, **options)
    fitter.fit(
        Linear() if module is None else module,
        loader(200),
        loader() if validation is None else validation,
        ckpt_path=ckpt_path,
    )
    return fitter


def steps(history):
    return [evaluation.step for evaluation in history]


def events(log_dir):
    return EventAccumulator(str(log_dir), {"scalars": 0, "images": 0, "tensors": 0}).Reload()


def evaluation(names=("a", "b"), n_latents=3, step=0, n_rows=300):
    """Latent j holds factor j."""
    rng = np.random.default_rng(step)
    latents = rng.normal(size=(n_rows, n_latents))
    factors = rng.normal(size=(n_rows, len(names)))
    shared = min(n_latents, len(names))
    latents[:, :shared] += 2 * factors[:, :shared]
    config = GMMMIConfig(n_bootstrap=20, max_components=2)
    across = mi_matrix(latents, factors, factor_names=names, config=config, n_workers=0)
    within = mi_matrix(latents, config=config, n_workers=0)
    context = {"step": step, "epoch": 0, "stage": "fit", "posterior": "sample", "seed": 0}
    return Evaluation(
        **context,
        config=config,
        latent_factor=across,
        latent_latent=within,
        scores=compute_scores(across, within),
    )


def workers(pid=None):
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            if "LokyProcess" in " ".join(child.cmdline()):
                found.append(child)
    return found


def survivors(processes, seconds=5):
    """Those that are still running after some seconds."""

    def running(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + seconds
    while any(map(running, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return list(filter(running, processes))


@contextmanager
def warnings_of_ours():
    """The messages of our warnings, once the block has ended."""
    messages = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    messages += [str(each.message) for each in caught if each.category is GMMMIWarning]


def no_warnings():
    return warnings.catch_warnings(action="error", category=GMMMIWarning)


def validated(module=None, rows=None, **options):
    """The evaluation of one validation, and our warnings."""
    watcher = callback(**options)
    with warnings_of_ours() as warned:
        rows = loader(2000, 500) if rows is None else rows
        trainer(watcher).validate(module or Linear(), rows, verbose=False)
    return watcher.history[-1], warned


def holding(step=lambda module, batch: None, **parts):
    """A LightningModule with these submodules and this validation step, and no `encode`."""

    class Holder(Linear):
        encode = None

        def validation_step(self, batch, batch_idx):
            step(self, batch)

    module = Holder()
    del module.encoder
    for name, part in parts.items():
        setattr(module, name, part)
    return module


def perceptron():
    """Layer '1' holds both inputs, '3' only the first, and '5' neither."""
    model = nn.Sequential(*(part for _ in range(3) for part in (nn.Linear(4, 4), nn.Tanh())))
    with torch.no_grad():
        for linear, kept in zip(
            model[::2], ([1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 1, 1]), strict=True
        ):
            linear.weight.copy_(torch.diag(torch.tensor(kept)) / 2)
            linear.bias.zero_()
    return model


def labelled_loader(n_rows=300, batch_size=100):
    """For `perceptron`: input 0 is `size` and input 1 is `kind`, each with noise."""
    generator = torch.Generator().manual_seed(0)
    inputs, size = torch.randn(n_rows, 5, generator=generator).split(4, 1)
    kind = torch.randint(2, (n_rows, 1), generator=generator)
    inputs[:, :2] = inputs[:, :2] / 2 + torch.cat([size, 2 * kind - 1], 1)
    rows = zip(inputs, size[:, 0], kind[:, 0], strict=True)
    return DataLoader([(x, {"size": s, "kind": k}) for x, s, k in rows], batch_size)


class Layered(Linear):
    encode = None

    def __init__(self):
        super().__init__()
        del self.encoder
        self.net = perceptron()

    def training_step(self, batch, batch_idx):
        return self.weight.square()

    def validation_step(self, batch, batch_idx):
        self.net(batch[0])


class Lambda(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, inputs):
        return self.function(inputs)
