"""From an encoder's output to rows of latents."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.sparse import issparse
from scipy.special import ndtri
from torch import Tensor
from torch.distributions import Distribution, Independent, Normal

from ..analysis.inputs import as_array
from .borrowed_state import borrowed_randomness
from .encoder import LatentsNotFoundError
from .row_sample import uniform_by_row


@dataclass(frozen=True)
class Posterior:
    """Of one batch: (n, D) means, and a way to draw from around them."""

    mean: np.ndarray
    scale: np.ndarray | None = None
    distribution: Distribution | None = None

    def draw(self, seed: int, positions: np.ndarray, batch_seed: int) -> np.ndarray:
        """A Gaussian row's noise depends on the row alone, not on its batch, rank or epoch."""
        if self.distribution is not None:
            return _as_rows(_sample(self.distribution, batch_seed))
        if self.scale is None:
            return self.mean
        noise = ndtri(uniform_by_row(seed, positions, 1 + self.mean.shape[1])[:, 1:])
        with np.errstate(invalid="ignore"):  # a diverged model is reported once, later
            return self.mean + self.scale * noise


def posterior_of(output: Any, batch_seed: int) -> Posterior:
    gaussian = output.base_dist if isinstance(output, Independent) else output
    if isinstance(gaussian, Normal):
        return Posterior(_as_rows(gaussian.loc), _as_rows(gaussian.scale))
    if isinstance(output, Distribution):
        try:
            centre = output.mean
        except NotImplementedError:
            centre = _sample(output, batch_seed + 1, 32).double().mean(0)
        return Posterior(_as_rows(centre), distribution=output)
    if isinstance(output, Tensor | np.ndarray) or issparse(output):
        return Posterior(_as_rows(output))
    parts = output if isinstance(output, list | tuple) else [output]
    shapes = [
        tuple(part.shape) if isinstance(part, Tensor) else type(part).__name__ for part in parts
    ]
    if len(parts) == 2 and isinstance(parts[0], Tensor) and shapes[0] == shapes[1]:
        with np.errstate(over="ignore"):
            return Posterior(_as_rows(parts[0]), np.exp(_as_rows(parts[1]) / 2))
    raise LatentsNotFoundError(
        f"The encoder returned {', '.join(map(str, shapes))}, which is not latents."
    )


def _sample(distribution: Distribution, seed: int, *shape: int) -> Tensor:
    """Seeded, and without a trace in the generators that training draws from."""
    with borrowed_randomness(seed, _device_of(distribution) or torch.device("cpu")):
        return distribution.sample(torch.Size(shape))


def _device_of(part: Any) -> torch.device | None:
    if isinstance(part, Distribution):
        return next(filter(None, map(_device_of, vars(part).values())), None)
    return part.device if isinstance(part, Tensor) else None


def _as_rows(values: Tensor | np.ndarray) -> np.ndarray:
    array = as_array(values, "latents")
    if array.ndim == 0:
        raise LatentsNotFoundError("The encoder returned one number, not a row for each input.")
    return array.reshape(len(array), -1).astype(np.float64)
