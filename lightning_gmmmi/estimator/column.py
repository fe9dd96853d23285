"""One variable, and the monotone maps of it that mixtures are fitted to. None changes its MI."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..array_types import Floats, Indices

TAIL = 0.005
FADING_RANKS = 10


class Column:
    """Float64 values, NaN where missing. The values of a categorical column are class numbers.

    Ties are broken at random, which keeps MI as long as no two variables of one estimate share a
    `tie_seed`. All but `valid` and `restricted` expect that no value is missing.
    """

    def __init__(
        self, values: Floats, tie_seed: tuple[int, int], categorical: bool = False
    ) -> None:
        self.values = values
        self.tie_seed = tie_seed
        self.categorical = categorical

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        return np.isfinite(self.values)

    def restricted(self, rows: Indices) -> "Column":
        if len(rows) == len(self.values):
            return self
        return Column(self.values[rows], self.tie_seed, self.categorical)

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    @cached_property
    def order(self) -> Indices:
        order = np.argsort(self.values)
        if (self.values[order[1:]] != self.values[order[:-1]]).all():
            return order
        shuffled = np.random.default_rng(self.tie_seed).permutation(len(self.values))
        return shuffled[np.argsort(self.values[shuffled], kind="stable")]

    @cached_property
    def ranks(self) -> Indices:
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        return ranks

    @cached_property
    def normal_scores(self) -> Floats:
        """Dithered within each rank, or a tight pair's equal ranks would lie exactly on a line.

        The dither fades at the ends, where one rank spans a wide range of scores.
        """
        ranks, n_rows = self.ranks, len(self.ranks)
        dither = np.random.default_rng([*self.tie_seed, 1]).uniform(-0.5, 0.5, n_rows)
        fade = (np.minimum(ranks, n_rows - 1 - ranks) / FADING_RANKS).clip(max=1)
        return ndtri((ranks + 0.5 + fade * dither) / n_rows)

    @cached_property
    def standardized(self) -> Floats:
        """Mean 0 and variance 1, with tied values spread evenly towards their nearer neighbour."""
        ordered = self.values[self.order] / np.abs(self.values).max()  # squares must not overflow
        starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
        if 1 < len(starts) < len(ordered):
            gaps = np.diff(ordered[starts], prepend=-np.inf, append=np.inf)
            counts = np.diff(starts, append=len(ordered))
            level = np.repeat(np.arange(len(starts)), counts)
            position = (np.arange(len(ordered)) - starts[level] + 0.5) / counts[level] - 0.5
            ordered = ordered + position * np.minimum(gaps[:-1], gaps[1:])[level]
        return _standardize(ordered)[self.ranks]

    @cached_property
    def tamed(self) -> Floats:
        """`standardized`, with its far tails drawn in, so that outliers do not set the scale."""
        ordered = self.standardized[self.order]
        edge = max(2, int(TAIL * len(ordered)))
        low, high = ordered[edge], ordered[-1 - edge]
        room = (high - low) / 4 or 1.0
        inside = ordered.clip(low, high)
        beyond = (ordered - inside) / room
        return _standardize(inside + room * np.arcsinh(np.arcsinh(beyond)))[self.ranks]

    @cached_property
    def is_nearly_normal(self) -> bool:
        """Whether normal scores and standardised values are all but the same."""
        distance = np.mean((self.tamed - self.normal_scores) ** 2)
        return bool(distance < 0.002 + 2 / len(self.values))


def _standardize(values: Floats) -> Floats:
    centred = values - values.mean()
    return centred / (centred.std() or 1.0)
