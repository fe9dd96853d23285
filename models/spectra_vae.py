"""A 1-D convolutional β-VAE for spectra, after Sedaghat et al. (2021)."""

import math
from itertools import pairwise
from typing import Any

from torch import Tensor, nn

from .variational import GaussianEncoder, VariationalModel

STRIDE = 4
HIDDEN = 256


class SpectraVAE(VariationalModel):
    """Four stride-4 convolutions and a dense layer, mirrored to decode.

    Args:
        input_shape: (length,) of a spectrum.
        n_latents: The size of the latent space.
        width: Channels of the first convolution.
        beta: The weight of the KL term.
        warmup_steps: Steps over which β rises from 0.
        learning_rate: Adam's.
    """

    def __init__(
        self,
        input_shape: tuple[int, ...],
        n_latents: int = 128,
        width: int = 8,
        beta: float = 1.0,
        warmup_steps: int = 0,
        learning_rate: float = 1e-3,
    ) -> None:
        super().__init__(beta, warmup_steps, learning_rate)
        self.save_hyperparameters()
        if len(input_shape) != 1:
            raise ValueError(f"Expected spectra of shape (length,), not {input_shape}.")
        (self.length,) = input_shape
        widths = [1, width, 2 * width, 4 * width, 4 * width]
        shrinkage = STRIDE ** (len(widths) - 1)
        coarse = math.ceil(self.length / shrinkage)
        down: list[nn.Module] = [nn.ZeroPad1d((0, coarse * shrinkage - self.length))]
        up: list[nn.Module] = []
        for outer, inner in pairwise(widths):
            down += [nn.Conv1d(outer, inner, 2 * STRIDE, STRIDE, STRIDE // 2), nn.LeakyReLU()]
            up = [
                nn.LeakyReLU(),
                nn.ConvTranspose1d(inner, outer, 2 * STRIDE, STRIDE, STRIDE // 2),
                *up,
            ]
        flat = coarse * widths[-1]
        body = nn.Sequential(
            nn.Unflatten(1, (1, self.length)),
            *down,
            nn.Flatten(),
            nn.Linear(flat, HIDDEN),
            nn.LeakyReLU(),
        )
        self.encoder = GaussianEncoder(body, HIDDEN, n_latents)
        self.decoder = nn.Sequential(
            nn.Linear(n_latents, HIDDEN),
            nn.LeakyReLU(),
            nn.Linear(HIDDEN, flat),
            nn.Unflatten(1, (widths[-1], coarse)),
            *up,
        )

    def decode(self, latents: Tensor) -> Tensor:
        return self.decoder(latents)[:, 0, : self.length]

    def error(self, latents: Tensor, batch: Any) -> Tensor:
        return (self.decode(latents) - batch[0]).square().sum(1)
