"""The distinct values of a column, and which of them are point masses."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats, Indices

FEWEST_ROWS_IN_MASS = 10
STANDS_OUT = 3  # times as many rows as a neighbouring value
FEWEST_TIES = 20


@dataclass(frozen=True)
class Levels:
    """A column's L distinct values, in order."""

    values: Floats  # (L,)
    starts: Indices  # (L,): the lowest rank of each
    counts: Indices  # (L,)
    first_rows: Indices  # (L,)
    of_row: Indices  # (N,)

    @classmethod
    def of(cls, values: Floats, order: Indices) -> "Levels":
        ordered = values[order]
        is_new = np.append(True, ordered[1:] != ordered[:-1])
        starts, of_row = np.flatnonzero(is_new), np.empty_like(order)
        of_row[order] = is_new.cumsum() - 1
        counts = np.diff(starts, append=len(order))
        first_rows = order if len(starts) == len(order) else np.minimum.reduceat(order, starts)
        return cls(ordered[starts], starts, counts, first_rows, of_row)

    @cached_property
    def is_mass(self) -> NDArray[np.bool_]:
        """(L,): which hold many rows, and far more than a neighbour."""
        padded = np.pad(self.counts, 1, "reflect")
        many = max(FEWEST_ROWS_IN_MASS, math.sqrt(len(self.of_row)) / 2)
        return self.counts >= np.maximum(many, STANDS_OUT * np.minimum(padded[:-2], padded[2:]))

    @cached_property
    def are_few(self) -> bool:
        """Whether they recur so often that their order would be of no help."""
        few = len(self.counts) <= math.sqrt(len(self.of_row)) / 2
        return few and bool(3 * (self.counts == 1).sum() <= len(self.counts))

    @cached_property
    def n_ties(self) -> int:
        """Rows that repeat a value which is no point mass."""
        return int((self.counts[~self.is_mass] - 1).sum())

    @property
    def has_ties(self) -> bool:
        """Enough of them to tell anything by."""
        return self.n_ties >= FEWEST_TIES

    @cached_property
    def intervals(self) -> Indices:
        """(L,): numbers each point mass, and each interval of values between them."""
        return np.cumsum(np.append(False, self.is_mass[1:] | self.is_mass[:-1]))


def sorted_by_group(groups: Indices) -> Indices:
    """A stable argsort, which NumPy does in linear time for small integers."""
    return np.argsort(groups.astype(np.min_scalar_type(groups.max())), kind="stable")


def rows_of_classes(labels: Indices) -> list[Indices]:
    return np.split(sorted_by_group(labels), np.bincount(labels).cumsum()[:-1])
