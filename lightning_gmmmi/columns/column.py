"""One variable, and the monotone maps of it that mixtures are fitted to. None changes its MI."""

import math
import zlib
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, entr, ndtri

from ..array_types import Floats, Indices
from .levels import Levels, sorted_by_group

MarginalTransform = Literal["normal_scores", "standardized", "tail_compressed"]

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
        self._entropies: dict[MarginalTransform, float] = {}

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        return np.isfinite(self.values)

    def restricted(self, rows: Indices) -> "Column":
        if len(rows) == len(self.values):
            return self
        return Column(self.values[rows], self.tie_seed, self.categorical)

    def as_classes(self) -> "Column":
        """Numbered in the order in which they first appear, so that no result can depend on it."""
        levels = self.levels
        labels = levels.first_rows.argsort().argsort()[levels.of_row]
        return Column(labels.astype(np.float64), self.tie_seed, True)

    @cached_property
    def levels(self) -> Levels:
        return Levels.of(self.values, self._any_order)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """Of classes, their entropy in these rows and the most that it could be."""
        if not self.categorical:
            return math.inf, math.inf
        shares = self.levels.counts / len(self.values)
        return float(entr(shares).sum()), math.log(len(shares))

    @cached_property
    def fingerprint(self) -> int:
        """Of the ranks or, if most rows share their values, of which rows do."""
        levels = self.levels
        mostly_tied = len(levels.counts) < 0.9 * len(self.values)
        return zlib.crc32((levels.first_rows[levels.of_row] if mostly_tied else self.ranks).data)

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    @cached_property
    def _any_order(self) -> Indices:
        return np.argsort(self.values)

    @cached_property
    def order(self) -> Indices:
        levels = self.levels
        if len(levels.counts) == len(self.values):
            return self._any_order
        shuffled = np.random.default_rng(self.tie_seed).permutation(len(self.values))
        return shuffled[sorted_by_group(levels.of_row[shuffled])]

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
        """Mean 0 and variance 1, with tied values scattered towards their nearer neighbour."""
        ordered = self.values[self.order] / np.abs(self.values).max()  # squares must not overflow
        starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
        if 1 < len(starts) < len(ordered):
            gaps = np.diff(ordered[starts], prepend=-np.inf, append=np.inf)
            counts = np.diff(starts, append=len(ordered))
            level = np.repeat(np.arange(len(starts)), counts)
            draws = np.random.default_rng([*self.tie_seed, 2]).random(len(level))
            position = (np.sort(level + draws) - level - 0.5) * (counts > 1)[level]
            ordered = ordered + position * np.minimum(gaps[:-1], gaps[1:])[level]
        return _standardize(ordered)[self.ranks]

    @cached_property
    def tail_compressed(self) -> Floats:
        """`standardized`, with its far tails drawn in, so that outliers do not set the scale."""
        ordered = self.standardized[self.order]
        edge = max(2, int(TAIL * len(ordered)))
        low, high = ordered[edge], ordered[-1 - edge]
        room = (high - low) / 4 or 1.0
        inside = ordered.clip(low, high)
        beyond = (ordered - inside) / room
        return _standardize(inside + room * np.arcsinh(np.arcsinh(beyond)))[self.ranks]

    def transformed(self, name: MarginalTransform) -> Floats:
        values: Floats = getattr(self, name)
        return values

    def entropy(self, transform: MarginalTransform) -> float:
        """The differential entropy of a transform: known for normal scores, else from spacings."""
        if transform == "normal_scores":
            return float(np.mean(self.normal_scores**2) + math.log(math.tau)) / 2
        if transform not in self._entropies:
            ordered, step = self.transformed(transform)[self.order], round(len(self.values) ** 0.25)
            spacings = np.log((ordered[step:] - ordered[:-step]).clip(1e-300))
            # The rows at each end lie in fewer windows than the others.
            total = spacings.sum() + (step - 1) * (spacings[0] + spacings[-1]) / 2
            offset = digamma(len(ordered) + 1) - digamma(step)
            self._entropies[transform] = float(total / (len(ordered) - 1) + offset)
        return self._entropies[transform]

    @cached_property
    def n_modes(self) -> int:
        """Peaks of the density that are parted by valleys too deep for chance."""
        ordered, step = (
            self.tail_compressed[self.order],
            max(4, round(math.sqrt(len(self.values)) / 3)),
        )
        depths = np.log((ordered[step:] - ordered[:-step]).clip(1e-300))[:: step // 2]
        # A walk over the log spacings, which turns only once it has come back by a clear height.
        height, direction, extreme, turns = 6.5 / math.sqrt(step), -1, math.inf, 0
        for depth in depths.tolist():
            if direction * (depth - extreme) > 0:
                extreme = depth
            elif abs(depth - extreme) > height:
                direction, extreme, turns = -direction, depth, turns + 1
        return 1 + turns // 2


def _standardize(values: Floats) -> Floats:
    centred = values - values.mean()
    return centred / (centred.std() or 1.0)
