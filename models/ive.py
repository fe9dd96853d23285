"""The interpretable variational encoder (Lucie-Smith et al. 2022)."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from .variational import GaussianEncoder, VariationalModel

HIDDEN = 128


class IVE(VariationalModel):
    """Encodes a halo, and from a latent sample and a query log r predicts the log density there.

    Batches are (inputs, factors, (log radii, log densities)); the last two are (B, R).

    Args:
        input_shape: (side, side, side) for the convolutional encoder of density cubes, or (R,) for
            a dense encoder that reads the profile itself.
        n_latents: The size of the latent space.
        width: Channels of the first convolution.
        beta: The weight of the KL term.
        warmup_steps: Steps over which β rises from 0.
        learning_rate: Adam's.
    """

    def __init__(
        self,
        input_shape: tuple[int, ...],
        n_latents: int = 3,
        width: int = 8,
        beta: float = 0.01,
        warmup_steps: int = 0,
        learning_rate: float = 1e-3,
    ) -> None:
        super().__init__(beta, warmup_steps, learning_rate)
        self.save_hyperparameters()
        if len(input_shape) == 1:
            body = nn.Sequential(nn.BatchNorm1d(input_shape[0]), *_dense(input_shape[0], 2))
        elif len(input_shape) == 3:
            body = _convolutional(input_shape, width)
        else:
            raise ValueError(
                f"Expected cubes (side, side, side) or profiles (R,), not {input_shape}."
            )
        self.encoder = GaussianEncoder(body, HIDDEN, n_latents)
        self.decoder = nn.Sequential(*_dense(n_latents + 1, 3), nn.Linear(HIDDEN, 1))
        self._held_out: list[tuple[Tensor, Tensor]] = []

    def decode(self, latents: Tensor, log_radii: Tensor) -> Tensor:
        """(B, D) latents and (B, R) queries to (B, R) log densities."""
        repeated = latents.unsqueeze(1).expand(-1, log_radii.shape[1], -1)
        return self.decoder(torch.cat([repeated, log_radii.unsqueeze(2)], 2)).squeeze(2)

    def error(self, latents: Tensor, batch: Any) -> Tensor:
        log_radii, log_densities = batch[2]
        errors = (self.decode(latents, log_radii) - log_densities).square().sum(1)
        if not self.training:
            self._held_out.append((errors.detach(), log_densities))
        return errors

    def on_validation_epoch_end(self) -> None:
        self._log_explained_variance("val")

    def on_test_epoch_end(self) -> None:
        self._log_explained_variance("test")

    def _log_explained_variance(self, stage: str) -> None:
        """The share of the variance about the mean profile that posterior samples account for."""
        errors, profiles = (torch.cat(parts) for parts in zip(*self._held_out, strict=True))
        self._held_out.clear()
        explained = 1 - errors.sum() / (profiles - profiles.mean(0)).square().sum()
        self.log(f"{stage}/explained_variance", explained, prog_bar=True, sync_dist=True)


def _dense(n_inputs: int, depth: int) -> list[nn.Module]:
    sizes = pairwise([n_inputs, *[HIDDEN] * depth])
    return [layer for size in sizes for layer in (nn.Linear(*size), nn.SiLU())]


def _convolutional(shape: tuple[int, ...], width: int) -> nn.Sequential:
    layers: list[nn.Module] = [nn.Unflatten(1, (1, shape[0]))]
    for outer, inner in pairwise([1, width, 2 * width, 4 * width]):
        layers += [nn.Conv3d(outer, inner, 3, padding=1), nn.LeakyReLU(), nn.MaxPool3d(2)]
    if min(shape) < 8:
        raise ValueError(f"A cube needs at least 8 cells on each side, not {shape}.")
    flat = 4 * width * (shape[0] // 8) * (shape[1] // 8) * (shape[2] // 8)
    return nn.Sequential(*layers, nn.Flatten(), *_dense(flat, 1))
