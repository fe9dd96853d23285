"""Trains an autoencoder with a bare callback, and holds its rows against the true latents."""

import contextlib
import random
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from scipy.stats import kstest
from torch import Tensor
from torch.nn.functional import mse_loss
from torch.utils.data import DataLoader, TensorDataset

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, LatentMICallback
from lightning_gmmmi.errors import InputError
from lightning_gmmmi.results.findings import sample_of

N_ROWS, BATCH_SIZE, N_CLASSES = 200, 48, 4  # the last batch is short
WIDTH, SIDE = 12, 8
N_SAMPLES = 40  # of a posterior that the oracle can only sample
# These options make the estimate quick. None says anything about the latents.
QUICK: dict[str, Any] = {
    **{"n_workers": 0, "joint": False, "latent_latent": False},
    "config": GMMMIConfig(max_fits=0),
}
QUIET: dict[str, Any] = {
    **{"enable_progress_bar": False, "enable_model_summary": False},
    **{"logger": False, "enable_checkpointing": False, "accelerator": "cpu"},
}


class Autoencoder(pl.LightningModule):
    """By default `forward` reconstructs vectors. `truth` is the oracle, and no step uses it."""

    input_shape: tuple[int, ...] = (WIDTH,)
    is_truth_a_sample = False  # else it is the latents, or a Gaussian posterior
    needs_gradients = False  # in validation

    def truth(self, batch: Any) -> Any:
        raise NotImplementedError

    def batches(self) -> Any:
        return DataLoader(TensorDataset(*classes_in(self.input_shape)), BATCH_SIZE)

    def loss(self, batch: Any) -> Tensor:
        return mse_loss(self(batch[0]), batch[0])

    def training_step(self, batch: Any, batch_idx: int) -> Any:
        return self.loss(batch)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self.log("loss", self.loss(batch), batch_size=1)

    def configure_optimizers(self) -> Any:
        return torch.optim.Adam(self.parameters(), 3e-3)


def classes_in(shape: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Generated inputs in (0, 1), each a pattern of its class plus noise; and those classes."""
    generator = torch.Generator().manual_seed(0)
    labels = torch.randint(N_CLASSES, (N_ROWS,), generator=generator)
    patterns = 3 * torch.randn(N_CLASSES, *shape, generator=generator)
    return (patterns[labels] + torch.randn(N_ROWS, *shape, generator=generator)).sigmoid(), labels


@dataclass(frozen=True)
class Verdict:
    is_right: bool
    is_harmless: bool  # whether training is bit-identical with and without the callback
    n_latents: int | None  # None if the model was refused
    said: list[str]  # our warnings, or the refusal


def judged(make: Callable[[], Autoencoder]) -> Verdict:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _judged(make)


def _judged(make: Callable[[], Autoencoder]) -> Verdict:
    bare = LatentMICallback(**QUICK)
    with warnings.catch_warnings(record=True, action="always") as caught:
        plain = _trained(make)[1]
        try:
            module, watched = _trained(make, bare)
        except InputError as error:
            return Verdict(False, True, None, [str(error)])
        said = [str(each.message) for each in caught if each.category is GMMMIWarning]
        rows = rows_of(bare)
        if not np.ptp(rows, axis=1).any():
            raise RuntimeError("These latents are constant, so they would prove nothing.")
        is_right = (
            are_samples_of(rows, module) if module.is_truth_a_sample else _equal(rows, module)
        )
    is_harmless = all(map(torch.equal, plain, watched)) and len(plain) == len(watched)
    return Verdict(is_right, is_harmless, len(rows), said)


def rows_of(callback: LatentMICallback) -> np.ndarray:
    """(latents, rows), as the last evaluation stored them."""
    sample = sample_of(callback.history[-1])
    assert sample is not None
    return sample.latents.values


def _trained(make: Callable[[], Autoencoder], *callbacks: Any) -> tuple[Autoencoder, list[Tensor]]:
    """The module, and all that a callback might disturb."""
    pl.seed_everything(0)
    module = make()
    options = {"max_epochs": 2, "inference_mode": not module.needs_gradients}
    trainer = pl.Trainer(callbacks=list(callbacks), **options, **QUIET)  # type: ignore[arg-type]
    trainer.fit(module, module.batches(), module.batches())
    next_numbers = torch.tensor([random.random(), np.random.random()])  # noqa: NPY002
    state = [*module.state_dict().values(), *trainer.logged_metrics.values()]
    return module, [*state, torch.get_rng_state(), next_numbers, torch.tensor(trainer.global_step)]


def _equal(rows: np.ndarray, module: Autoencoder) -> bool:
    """To those of a callback that is given the true latents, and so draws the same noise."""
    oracle = LatentMICallback(encode=lambda module, batch: module.truth(batch), **QUICK)
    vars(module)["validation_step"] = lambda batch, batch_idx: None
    pl.Trainer(callbacks=[oracle], **QUIET).validate(module, module.batches(), verbose=False)
    expected = rows_of(oracle)
    return rows.shape == expected.shape and np.allclose(rows, expected, 1e-3, 1e-4)


def are_samples_of(rows: np.ndarray, module: Autoencoder) -> bool:
    """Among the oracle's samples of its own input, each value must have a uniform rank."""
    module.eval()
    with torch.set_grad_enabled(module.needs_gradients):
        draws = [torch.cat(list(map(module.truth, module.batches()))) for _ in range(N_SAMPLES)]
    samples = torch.stack(draws).detach().flatten(2).transpose(1, 2).numpy()
    if rows.shape != samples.shape[1:]:
        return False
    ties = np.isclose(samples, rows, 0, 1e-6)
    below = (samples < rows) & ~ties
    share = np.random.default_rng(0).random(rows.shape)
    ranks = (below.sum(0) + share * (1 + ties.sum(0))) / (N_SAMPLES + 1)
    return bool(kstest(ranks, "uniform", axis=1).pvalue.min() > 1e-3 / len(rows))
