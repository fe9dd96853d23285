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
STANDS_OUT = 3  # times as many rows as a neighbouring value


@dataclass(frozen=True)
class Levels:
    """A column's L distinct values, in order."""

    values: Floats  # (L,)
    starts: Indices  # (L,): the lowest rank of each
    counts: Indices  # (L,)
    first_rows: Indices  # (L,)
    of_row: Indices  # (N,)
    groups: Indices | None  # (N,)
    are_codes: bool  # then each level from 0 up is a point mass

    @classmethod
    def of(
        cls, values: Floats, order: Indices, groups: Indices | None = None, are_codes: bool = False
    ) -> "Levels":
        ordered = values[order]
        is_new = np.append(True, ordered[1:] != ordered[:-1])
        starts, of_row = np.flatnonzero(is_new), np.empty_like(order)
        of_row[order] = is_new.cumsum() - 1
        counts = np.diff(starts, append=len(order))
        first_rows = order if len(starts) == len(order) else np.minimum.reduceat(order, starts)
        return cls(ordered[starts], starts, counts, first_rows, of_row, groups, are_codes)

    @cached_property
    def draws(self) -> Indices:
        """One row for each level in each group: within a group, a value may just be repeated."""
        if self.groups is None or len(self.counts) == len(self.of_row):
            return np.arange(len(self.of_row))
        is_draw = (self.counts == 1)[self.of_row]
        tied = np.flatnonzero(~is_draw)
        keys = self.groups[tied] * len(self.counts) + self.of_row[tied]
        order = np.argsort(keys)  # np.unique would take a stable sort, which is slower
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        is_draw[np.minimum.reduceat(tied[order], starts)] = True
        return np.flatnonzero(is_draw)

    @cached_property
    def support(self) -> Indices:
        """(L,) in how many groups each level occurs or, without groups, in how many rows."""
        return self.counts if self.groups is None else np.bincount(self.of_row[self.draws])

    @cached_property
    def is_mass(self) -> NDArray[np.bool_]:
        """(L,): which hold many rows, of far more groups than a neighbour."""
        if self.are_codes:
            return self.values >= 0
        support, is_mass = self.support, self.support >= FEWEST_ROWS_IN_MASS
        large, last = np.flatnonzero(is_mass), len(support) - 1
        below, above = abs(large - 1), last - abs(last - large - 1)  # mirrored at the ends
        rivals = support.take([below, above], mode="clip").min(0)
        has_rows = 2 * self.counts[large] >= len(self.of_row) ** 0.5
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
        return np.asarray(self.is_mass & (self.is_mass.sum() <= most))

    @cached_property
    def has_ties(self) -> bool:
        """Whether the other levels recur on enough rows to move an estimate."""
        n_ties = len(self.draws) - len(self.counts) - (self.support[self.is_exception] - 1).sum()
        return bool(n_ties > NEGLIGIBLE * math.sqrt(len(self.draws)))

    @cached_property
    def intervals(self) -> Indices:
        """(L,): numbers each point mass, and each interval of values between them."""
        return np.cumsum(np.append(False, self.is_mass[1:] | self.is_mass[:-1]))


def sorted_by_group(groups: Indices) -> Indices:
    """A stable argsort, which NumPy does in linear time for small integers."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")


def rows_of_classes(labels: Indices) -> list[Indices]:
    return np.split(sorted_by_group(labels), np.bincount(labels).cumsum()[:-1])
