"""The distinct values of a column, and which of them are point masses."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats, Indices
from ..significance import NEGLIGIBLE
from .limits import FEW_LEVELS

FEWEST_ROWS_IN_MASS = 10
SPARE_BITS = 2**29 - 1  # the last digits of a float64, which a float32 lacks
STANDS_OUT = 3  # times as many rows as a neighbouring value


@dataclass(frozen=True)
class Levels:
    """A column's L distinct values, in order."""

    values: Floats  # (L,)
    starts: Indices  # (L,): the lowest rank of each
    counts: Indices  # (L,)
    order: Indices  # (N,) the rows, sorted
    groups: Indices  # (N,)
    are_codes: bool  # then each level from 0 up is a point mass

    @classmethod
    def of(
        cls, values: Floats, order: Indices, groups: Indices, are_codes: bool = False
    ) -> "Levels":
        ordered = values[order]
        starts, counts = runs_of(ordered)
        return cls(ordered[starts], starts, counts, order, groups, are_codes)

    @cached_property
    def of_row(self) -> Indices:
        """(N,) each row's level."""
        of_row = np.empty_like(self.order)
        of_row[self.order] = np.arange(len(self.starts)).repeat(self.counts)
        return of_row

    @cached_property
    def first_rows(self) -> Indices:
        """(L,) where each first occurs."""
        all_differ = len(self.starts) == len(self.order)
        return self.order if all_differ else np.minimum.reduceat(self.order, self.starts)

    @property
    def middle_quantiles(self) -> Floats:
        """(N,) each row's rank over N. Tied rows share their middle one."""
        return np.asarray((self.starts + self.counts / 2) / len(self.order))[self.of_row]

    @cached_property
    def draws(self) -> Indices:
        """One row for each level in each group: within a group, a value may just be repeated."""
        if len(self.counts) == len(self.order) or (self.groups[1:] > self.groups[:-1]).all():
            return np.arange(len(self.order))
        is_draw = (self.counts == 1)[self.of_row]
        tied = np.flatnonzero(~is_draw)
        keys = self.groups[tied] * len(self.counts) + self.of_row[tied]
        order = np.argsort(keys)  # np.unique would take a stable sort, which is slower
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        is_draw[np.minimum.reduceat(tied[order], starts)] = True
        return np.flatnonzero(is_draw)

    @cached_property
    def support(self) -> Indices:
        """(L,) in how many groups each level occurs."""
        is_whole = len(self.draws) == len(self.order)
        return self.counts if is_whole else np.bincount(self.of_row[self.draws])

    @cached_property
    def is_mass(self) -> NDArray[np.bool_]:
        """(L,): which hold many rows, of far more groups than a neighbour."""
        if self.are_codes:
            return self.values >= 0
        support, is_mass = self.support, self.support >= FEWEST_ROWS_IN_MASS
        large, last = np.flatnonzero(is_mass), len(support) - 1
        if not len(large):
            return is_mass
        below, above = abs(large - 1), last - abs(last - large - 1)  # mirrored at the ends
        rivals = support.take([below, above], mode="clip").min(0)
        has_rows = 2 * self.counts[large] >= len(self.order) ** 0.5
        is_mass[large] = has_rows & (support[large] >= STANDS_OUT * rivals)
        return is_mass

    @cached_property
    def are_few(self) -> bool:
        """Whether they recur so often that their order would be of no help."""
        few = len(self.counts) <= math.sqrt(len(self.draws)) / 2
        return few and bool(3 * (self.support == 1).sum() <= len(self.counts))

    @cached_property
    def is_exception(self) -> NDArray[np.bool_]:
        """(L,): the point masses, unless, like codes, they are many and most recurring levels."""
        most = max(FEW_LEVELS, np.count_nonzero(self.support > 1) / 2)
        return np.asarray(self.is_mass & (np.count_nonzero(self.is_mass) <= most))

    @cached_property
    def has_ties(self) -> bool:
        """Whether the other levels recur on enough rows to move an estimate."""
        n_ties, fewest = len(self.draws) - len(self.counts), NEGLIGIBLE * math.sqrt(len(self.draws))
        return n_ties > fewest and n_ties - (self.support[self.is_exception] - 1).sum() > fewest

    @cached_property
    def interval_starts(self) -> Indices:
        """The first level of each point mass, and of each interval of values between them."""
        return np.append(0, np.flatnonzero(self.is_mass[1:] | self.is_mass[:-1]) + 1)

    @cached_property
    def intervals(self) -> Indices:
        """(L,) the number of each level's point mass or interval."""
        starts = self.interval_starts
        return np.arange(len(starts)).repeat(lengths_of(starts, len(self.counts)))


def runs_of(ordered: np.ndarray) -> tuple[Indices, Indices]:
    """Where each run of equal values starts, and its length."""
    is_new = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    starts = is_new.nonzero()[0]
    return starts, lengths_of(starts, len(ordered))


def lengths_of(starts: Indices, end: int) -> Indices:
    """`np.diff(starts, append=end)`, without the copy that appending makes."""
    lengths = np.empty_like(starts)
    np.subtract(starts[1:], starts[:-1], out=lengths[:-1])
    lengths[-1:] = end - starts[-1:]
    return lengths


def sorted_rows(values: NDArray[np.floating]) -> Indices:
    """An argsort, which takes most of the time that a column of a layer does.

    Zeros need no sorting. And finite values that were float32 carry their rows in their spare
    bits, since NumPy sorts numbers far faster than it sorts rows by them.
    """
    rows = np.flatnonzero(is_set := values != 0)
    own = values[rows].astype(np.float64, copy=False)
    n_below, bits = np.count_nonzero(own < 0), own.view(np.int64)
    has_room = len(values) <= SPARE_BITS and not np.bitwise_or.reduce(bits) & SPARE_BITS
    if has_room and np.isfinite(own).all():
        bits |= rows
        own.sort()
        np.bitwise_and(bits, SPARE_BITS, out=rows)
    else:
        rows = rows[np.argsort(own)]
    if len(rows) == len(values):
        return rows
    return np.concatenate([rows[:n_below], np.flatnonzero(~is_set), rows[n_below:]])


def sorted_by_group(groups: Indices) -> Indices:
    """A stable argsort, which NumPy does in linear time for small integers."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")


def rows_of_classes(labels: Indices) -> list[Indices]:
    return np.split(sorted_by_group(labels), np.bincount(labels).cumsum()[:-1])
