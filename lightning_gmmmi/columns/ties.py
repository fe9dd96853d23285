"""Whether the equal values of a column are codes, whose order means nothing."""

import math
from collections.abc import Iterable

import numpy as np

from ..array_types import Indices
from ..mixture.gaussians import TINY
from ..significance import NEGLIGIBLE, critical_z
from .column import Column

MOST_ODD_COUPLES, LEVELS_FOR_AN_ODD_COUPLE = 8, 100


def is_read_as_classes(column: Column, partners: Iterable[Column] = ()) -> bool:
    """The one rule of all estimators: labels, a few levels, or codes that a partner shows."""
    present = column.restricted(np.flatnonzero(column.valid))
    if column.categorical or present.levels.are_few:
        return True
    for other in partners if present.levels.has_ties else ():
        rows = np.flatnonzero(column.valid & other.valid)
        is_itself = np.array_equal(column.values, other.values, equal_nan=True)
        if (
            len(rows)
            and not is_itself
            and _is_unordered(*(c.restricted(rows) for c in (column, other)))
        ):
            return True
    return False


def _is_unordered(x: Column, other: Column) -> bool:
    """Whether x's levels are unlike their neighbours.

    Codes are unlike their neighbours in what `other` holds for them, and so are the steps of a
    tight relation. Counts and pixel values are mostly alike, and then their order is of use.
    """
    n_rows, levels = len(x.values), x.levels
    if not levels.has_ties:
        return False
    rows = np.flatnonzero(~levels.is_mass[levels.of_row])
    level = (np.cumsum(~levels.is_mass) - 1)[levels.of_row[rows]]
    if other.categorical:
        binnings = [other.levels.of_row]
    else:
        place = other.levels.starts[other.levels.of_row]
        binnings = [(place << depth) // n_rows for depth in range(2, n_rows.bit_length() - 2, 2)]
    # What classes gain must count beside the error bar, and outweigh the noise that they bring.
    least = NEGLIGIBLE * (math.sqrt(n_rows) + np.count_nonzero(levels.counts > 1))
    # A few odd levels among a measurement's values must not make classes of all of them.
    n_odd = min(MOST_ODD_COUPLES, len(levels.counts) // LEVELS_FOR_AN_ODD_COUPLE)
    found = (_contrast_of_neighbours(level, bins[rows], n_odd) for bins in binnings)
    return any(excess > max(critical_z(len(binnings)) * error, least) for excess, error in found)


def _contrast_of_neighbours(level: Indices, bins: Indices, n_odd: int) -> tuple[float, float]:
    """Pearson's χ² of level 2i against level 2i + 1: its excess over chance, and the error of that.

    It is summed over all couples but the `n_odd` that differ most.
    """
    couple, side = np.divmod(level, 2)
    sizes, seconds = np.bincount(couple), np.bincount(couple, side)
    width = int(bins.max()) + 1
    keys, cell, counts = np.unique(couple * width + bins, return_inverse=True, return_counts=True)
    owner = keys // width
    share, n_cells = (seconds / sizes)[owner], np.bincount(owner)
    terms = (np.bincount(cell, side) - counts * share) ** 2 / (counts * share * (1 - share) + TINY)
    by_chance = (n_cells - 1) * sizes / (sizes - 1).clip(1) * (seconds > 0)
    variance = 2 * (1 - 1 / counts)[n_cells[owner] > 1].sum()
    excess = np.sort(np.bincount(owner, terms) - by_chance)
    return float(excess[: len(excess) - n_odd].sum()), math.sqrt(variance)
