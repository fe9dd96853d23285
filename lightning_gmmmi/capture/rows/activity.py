"""How far each latent depends on the input, from sums over all held-out rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from ...array_types import Floats
from ...columns.variables import Variables
from ...results.usage import ACTIVE_SHARE, Usage
from .collapse import ROUNDING


@dataclass(frozen=True)
class Activity:
    """(D,) sums over the rows in which a latent is finite. Those of batches and ranks add up."""

    count: Floats
    mean: Floats  # of the posterior's mean
    square: Floats  # of its square
    noise: Floats  # of the squared distance of a sample from it
    kl: Floats

    @classmethod
    def of(cls, means: Floats, samples: Floats | None, kl: Floats | None) -> "Activity":
        """From (n, D) arrays. A latent with no posterior has no `samples`, and then no noise."""
        is_finite = np.isfinite(means if samples is None else samples)

        def total(values: Floats) -> Floats:
            return np.asarray(values.sum(0, np.float64, where=is_finite))

        with np.errstate(all="ignore"):  # a diverged model is reported once, later
            count = is_finite.sum(0).astype(np.float64)
            return cls(
                count=count,
                mean=total(means),
                square=total(np.square(means, dtype=np.float64)),
                noise=0 * count if samples is None else total(np.square(samples - means)),
                kl=np.nan * count if kl is None else total(kl),
            )

    def __add__(self, other: "Activity") -> "Activity":
        with np.errstate(all="ignore"):
            return Activity(*map(np.add, vars(self).values(), vars(other).values()))

    def is_active(self) -> NDArray[np.bool_]:
        """Whether the mean varies by more than rounding, and by enough beside the noise."""
        with np.errstate(all="ignore"):
            mean_square = self.square / self.count
            signal = mean_square - (self.mean / self.count) ** 2
            variance = signal + self.noise / self.count
            return np.asarray(
                signal > np.maximum(ACTIVE_SHARE * variance, ROUNDING**2 * mean_square)
            )

    def usage(self, latents: Variables, is_quantised: bool) -> Usage:
        """`latents` are the kept rows, in which codes are counted."""
        is_active = self.is_active()
        with np.errstate(all="ignore"):
            kl = (self.kl / self.count).astype(np.float32)
        codes = np.zeros(len(latents), np.int64)
        perplexity = np.full(len(latents), np.nan, np.float32)
        if is_quantised or _are_whole(latents):
            for index in range(len(latents)):
                codes[index], perplexity[index] = _count_codes(latents.column(index))
            is_active &= codes > 1
        return Usage(kl=kl, active=is_active, codes=codes, perplexity=perplexity)


def _are_whole(latents: Variables) -> bool:
    columns = map(latents.column, range(len(latents)))
    return all(np.array_equal(each, each.round(), equal_nan=True) for each in columns)


def _count_codes(column: Floats) -> tuple[int, float]:
    """How many codes occur, and their perplexity."""
    counts = np.unique(column[np.isfinite(column)], return_counts=True)[1]
    if not len(counts):
        return 0, np.nan
    return len(counts), float(np.exp(entr(counts / counts.sum()).sum()))
