"""From an encoder's output to the means of its latents, and to samples around them."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor
from torch.distributions import Categorical, Distribution, Independent, Normal

from ...columns.inputs import as_array
from ...errors import InputError
from ..lending.randomness import borrowed_randomness
from ..rows.row_sample import uniform_by_row
from .outputs import TO_SCALE, Output, Remedies

LOG_VARIANCE, DEVIATION = "log variance", "standard deviation"


@dataclass(frozen=True)
class Posterior:
    """Of one batch, in the shape that the encoder gave."""

    mean: np.ndarray  # of a categorical one, the mean class number
    scale: np.ndarray | None = None
    distribution: Distribution | None = None
    mode: np.ndarray | None = None  # to stand for a posterior whose values have no mean

    @property
    def is_point(self) -> bool:
        return self.scale is None and self.distribution is None

    @property
    def kl(self) -> np.ndarray | None:
        """Of a Gaussian from a unit normal: (μ² + σ² - 1) / 2 - log σ (Kingma and Welling 2014)."""
        if self.scale is None:
            return None
        with np.errstate(all="ignore"):
            return np.asarray((self.mean**2 + self.scale**2 - 1) / 2 - np.log(self.scale))

    def draw(self, positions: np.ndarray, seed: int, batch_seed: int) -> np.ndarray:
        """A Gaussian's noise depends on its input alone, not on its batch, rank or epoch."""
        if self.distribution is not None:
            return _floats(_sample(self.distribution, batch_seed))
        assert self.scale is not None
        noise = ndtri(uniform_by_row(seed, positions, 1 + self.mean[0].size)[:, 1:])
        with np.errstate(invalid="ignore"):  # a diverged model is reported once, later
            return np.asarray(self.mean + self.scale * noise.reshape(self.mean.shape))


def posterior_of(
    output: Output, spread_kind: str | None, batch_seed: int, remedies: Remedies
) -> Posterior:
    values = output.values
    if isinstance(values, Distribution):
        return _of_distribution(values, batch_seed)
    if spread_kind is None or output.spread is None:
        return Posterior(_floats(values))
    mean, spread = _floats(values), _floats(output.spread)
    if spread_kind == DEVIATION and (spread < 0).any():
        raise InputError(
            f"A spread that was read as a {DEVIATION} is negative. To say what it is, "
            f"{remedies.name_spread}."
        )
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return Posterior(mean, np.broadcast_to(TO_SCALE[spread_kind](spread), mean.shape))
    except ValueError:
        raise InputError(
            f"The mean has the shape {mean.shape} and its {spread_kind} {spread.shape}. For a "
            f"full covariance, {remedies.distribution} a torch distribution."
        ) from None


def _of_distribution(whole: Distribution, batch_seed: int) -> Posterior:
    own: Any = whole
    while isinstance(own, Independent):
        own = own.base_dist
    if isinstance(own, Normal):
        return Posterior(_floats(own.loc), _floats(own.scale))
    if isinstance(own, Categorical):
        chances = _floats(own.probs)
        mean = chances @ np.arange(chances.shape[-1])
        return Posterior(mean, None, whole, np.where(np.isnan(mean), np.nan, chances.argmax(-1)))
    for name in ("mean", "mode"):  # heavy tails may leave no mean
        with suppress(NotImplementedError):
            if np.isfinite(centre := _floats(getattr(own, name))).all():
                return Posterior(centre, distribution=whole)
    return Posterior(_floats(_sample(whole, batch_seed + 1, 32)).mean(0), distribution=whole)


def kind_of_spread(output: Output, remedies: Remedies) -> tuple[str | None, str | None]:
    """What the tensor beside the mean is, and a warning if that is unsure.

    Without a name it is a log variance, which is above 0 everywhere only if every posterior is
    wider than the unit prior. Then the meaning is taken under which the latents fit that prior.
    """
    if output.spread is None or output.spread_kind is not None:
        return output.spread_kind, None
    spread = _floats(output.spread)
    if not (np.isfinite(spread) & (spread > 0)).all():
        return LOG_VARIANCE, None

    def misfit(kind: str) -> float:
        variance = _floats(output.values).var(0).mean() + (TO_SCALE[kind](spread) ** 2).mean()
        return abs(float(np.log(variance)))

    with np.errstate(all="ignore"):
        is_deviation = np.median(spread) <= 1 and misfit(DEVIATION) < misfit(LOG_VARIANCE)
    kind = DEVIATION if is_deviation else LOG_VARIANCE
    return kind, (
        f"The encoder's second tensor is positive everywhere, as a standard deviation is and a "
        f"log variance seldom is. It is read as a {kind}; if it is none, the MI is wrong. "
        f"To say what it is, {remedies.name_spread}."
    )


def _sample(distribution: Distribution, seed: int, *shape: int) -> Tensor:
    """Seeded, and without a trace in the generators that training draws from."""
    device = device_of(distribution) or torch.device("cpu")
    with borrowed_randomness(seed, device), device:
        return distribution.sample(torch.Size(shape))


def device_of(part: Any) -> torch.device | None:
    if isinstance(part, Distribution):
        return next(filter(None, map(device_of, vars(part).values())), None)
    return part.device if isinstance(part, Tensor) else None


def _floats(values: Any) -> np.ndarray:
    return as_array(values, "latents").astype(np.float64)
