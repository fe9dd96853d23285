"""One variable, and the monotone maps of it that mixtures are fitted to. None changes its MI."""

import math
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, entr, ndtri

from ..array_types import Floats, Indices
from ..mixture.gaussians import TINY
from ..significance import critical_z
from .levels import Levels, sorted_by_group, sorted_rows
from .transforms import MarginalTransform, standardized, tail_compressed


@dataclass(frozen=True, eq=False)
class Column:
    """Float64 values, NaN where missing. The values of a categorical column are class numbers.

    Ties are broken at random, which keeps MI as long as no two variables of one estimate share a
    `tie_seed`. All but `valid`, `restricted` and `levels` expect that no value is missing.

    Attributes:
        groups: (N,) numbers. By default each row has its own.
        has_codes: Whether the values from 0 up are classes, and only those below are numbers.
        singles: The share of rows whose codes occur once, and so were put in one class.
    """

    values: Floats
    tie_seed: tuple[int, int]
    categorical: bool = False
    groups: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    has_codes: bool = False
    singles: float = 0.0

    def __post_init__(self) -> None:
        if not len(self.groups):
            object.__setattr__(self, "groups", np.arange(len(self.values)))

    @cached_property
    def valid(self) -> NDArray[np.bool_]:
        return np.isfinite(self.values)

    def restricted(self, rows: Indices) -> "Column":
        if len(rows) == len(self.values):
            return self
        return replace(self, values=self.values[rows], groups=self.groups[rows])

    def as_classes(self) -> "Column":
        """Numbered in the order in which they first appear, so that no result can depend on it."""
        levels = self.levels
        labels = levels.first_rows.argsort().argsort()[levels.of_row]
        return self.with_classes(labels)

    def with_classes(self, labels: Indices) -> "Column":
        return Column(labels.astype(np.float64), self.tie_seed, True, self.groups)

    @cached_property
    def levels(self) -> Levels:
        return Levels.of(self.values, self._any_order, self.groups, self.has_codes)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """Of classes, their entropy in these rows and the most that it could be."""
        if not self.categorical:
            return math.inf, math.inf
        shares = self.levels.counts / len(self.values)
        return float(entr(shares).sum()), math.log(len(shares))

    @cached_property
    def fingerprint(self) -> int:
        """Of the ranks or, since codes may be renumbered, of which rows share their values."""
        levels = self.levels
        tied = 2 * len(levels.counts) < len(self.values) or levels.is_mass.any()
        return zlib.crc32((levels.first_rows[levels.of_row] if tied else self.ranks).data)

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    @cached_property
    def _any_order(self) -> Indices:
        return sorted_rows(self.values)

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
        """Dithered within each rank, or a tight pair's equal ranks would lie exactly on a line."""
        ranks, n_rows = self.ranks, len(self.ranks)
        return ndtri((ranks + np.random.default_rng([*self.tie_seed, 1]).random(n_rows)) / n_rows)

    @cached_property
    def standardized(self) -> Floats:
        """Mean 0 and variance 1, with tied values scattered towards their nearer neighbour."""
        ordered = self.values[self.order] / np.abs(self.values).max()  # squares must not overflow
        starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
        if 1 < len(starts) < len(ordered):
            gaps = np.diff(ordered[starts], prepend=-np.inf, append=np.inf)
            counts = np.diff(starts, append=len(ordered))
            level = np.repeat(np.arange(len(starts)), counts)
            draws = np.random.default_rng([*self.tie_seed, 2]).random(len(level))
            level = level[tied := np.flatnonzero((counts > 1)[level])]
            position = np.sort(level + draws[tied]) - level - 0.5
            ordered[tied] += position * np.minimum(gaps[level], gaps[level + 1])
        return standardized(ordered)[self.ranks]

    @cached_property
    def tail_compressed(self) -> Floats:
        """`standardized`, with its far tails drawn in, so that outliers do not set the scale."""
        return tail_compressed(self.standardized)

    def transformed(self, name: MarginalTransform) -> Floats:
        values: Floats = getattr(self, name)
        return values

    def entropy(self, transform: MarginalTransform) -> float:
        """The differential entropy of a transform: known for normal scores, else from spacings.

        That is the mean log width of m gaps between sorted values, + ψ(N + 1) - ψ(m) (van Es 1992).
        For clumps of c rows, ψ(m / c) + log c takes the place of ψ(m).
        """
        if transform == "normal_scores":
            return float(np.mean(self.normal_scores**2) + math.log(math.tau)) / 2
        n_rows, spacings = len(self.values), self._log_spacings(transform)
        n_gaps, clump_size = self._window
        # The rows at each end lie in fewer windows than the others.
        total = spacings.sum() + (n_gaps - 1) * (spacings[0] + spacings[-1]) / 2
        log_gaps = digamma(n_gaps / clump_size) + math.log(clump_size)
        return float(total / (n_rows - 1) + digamma(n_rows + 1) - log_gaps)

    @cached_property
    def n_modes(self) -> int:
        """Peaks of the density that are parted by valleys too deep for chance.

        The log width of m gaps has the standard error √(c / m). A walk along these widths turns
        only once it has come back by more than any two of the N / m windows would differ by chance.
        """
        spacings, (n_gaps, clump_size) = self._log_spacings("tail_compressed"), self._window
        n_windows = math.ceil(len(spacings) / n_gaps)
        height = critical_z(n_windows**2) * math.sqrt(2 * clump_size / n_gaps)
        direction, extreme, turns = -1, math.inf, 0
        depths = spacings[:: n_gaps // 2]
        bends = np.flatnonzero(np.diff(depths[1:] > depths[:-1])) + 1  # it can turn nowhere else
        for depth in depths[np.r_[0, bends, -1]].tolist():
            if direction * (depth - extreme) > 0:
                extreme = depth
            elif abs(depth - extreme) > height:
                direction, extreme, turns = -direction, depth, turns + 1
        return 1 + turns // 2

    def _log_spacings(self, transform: MarginalTransform) -> Floats:
        """The log width of each window."""
        ordered, (n_gaps, _) = self.transformed(transform)[self.order], self._window
        return np.log((ordered[n_gaps:] - ordered[:-n_gaps]).clip(TINY))

    @cached_property
    def _window(self) -> tuple[int, float]:
        """Its m gaps, and how many c of its rows share a row's group.

        The cube root of the number of clumps, N / c, balances a window's bias and noise. Since c
        grows with m, the window is widened until it holds that many.
        """
        n_rows, n_gaps, clump_size = len(self.values), 0, 1.0
        while (wanted := min(round(np.cbrt(n_rows * clump_size**2)), n_rows - 1)) > n_gaps:
            n_gaps = wanted
            clumps = self.groups[self.order] * n_rows + np.arange(n_rows) // n_gaps
            sizes = np.unique(clumps, return_counts=True)[1]
            clump_size = float(sizes @ sizes) / n_rows
        return n_gaps, clump_size
