"""The β-VAE for images (Higgins et al. 2017)."""

from itertools import pairwise
from typing import Any, Literal

from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from .variational import GaussianEncoder, VariationalModel

HIDDEN = 256


class BetaVAE(VariationalModel):
    """Stride-2 convolutions down to 4 × 4 and a dense layer, mirrored to decode.

    Args:
        input_shape: (channels, side, side), with a side of 8, 16, 32, 64, ... and values in [0, 1].
        n_latents: The size of the latent space.
        width: Channels of the first two convolutions; the later ones have twice as many.
        likelihood: "mse" is the paper's loss.
        beta: The weight of the KL term.
        warmup_steps: Steps over which β goes from `initial_beta` to `beta`.
        learning_rate: Adam's.
        initial_beta: Above `beta`, it lets the factors in one by one, each to a latent of its own.
    """

    def __init__(
        self,
        input_shape: tuple[int, ...] = (3, 64, 64),
        n_latents: int = 10,
        width: int = 32,
        likelihood: Literal["mse", "bernoulli"] = "mse",
        beta: float = 4.0,
        warmup_steps: int = 0,
        learning_rate: float = 1e-3,
        initial_beta: float = 0.0,
    ) -> None:
        super().__init__(beta, warmup_steps, learning_rate, initial_beta)
        self.save_hyperparameters()
        side = input_shape[-1]
        if tuple(input_shape[1:]) != (side, side) or side < 8 or side.bit_count() != 1:
            raise ValueError(
                f"Expected (channels, side, side) with a side of 8, 16, 32, ..., not {input_shape}."
            )
        if likelihood not in ("mse", "bernoulli"):
            raise ValueError(f"likelihood must be 'mse' or 'bernoulli', not {likelihood!r}.")
        self.likelihood = likelihood
        widths = [width if level < 2 else 2 * width for level in range(side.bit_length() - 3)]
        flat = 16 * widths[-1]
        down: list[nn.Module] = []
        up: list[nn.Module] = []
        for outer, inner in pairwise([input_shape[0], *widths]):
            down += [nn.Conv2d(outer, inner, 4, 2, 1), nn.ReLU()]
            up = [nn.ReLU(), nn.ConvTranspose2d(inner, outer, 4, 2, 1), *up]
        body = nn.Sequential(*down, nn.Flatten(), nn.Linear(flat, HIDDEN), nn.ReLU())
        self.encoder = GaussianEncoder(body, HIDDEN, n_latents)
        self.decoder = nn.Sequential(
            nn.Linear(n_latents, HIDDEN),
            nn.ReLU(),
            nn.Linear(HIDDEN, flat),
            nn.Unflatten(1, (widths[-1], 4, 4)),
            *up,
        )

    def decode(self, latents: Tensor) -> Tensor:
        return self.decoder(latents).sigmoid()

    def error(self, latents: Tensor, batch: Any) -> Tensor:
        if self.likelihood == "mse":
            errors = (self.decode(latents) - batch[0]).square()
        else:
            logits = self.decoder(latents)
            errors = binary_cross_entropy_with_logits(logits, batch[0], reduction="none")
        return errors.flatten(1).sum(1)
