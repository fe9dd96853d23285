"""A column as bin numbers: the work that the first pass does once for each column."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...array_types import Indices
from ...columns.column import Column
from ...columns.levels import Levels
from ...columns.ties import is_read_as_classes

DEPTHS = 4  # the finest bins, and three halvings of their number
MOST_BINS = 64  # bounds time
MOST_CLASSES = 255  # bin 0 is for missing values, and a bin number takes one byte
ROWS_IN_BIN = 4  # at least. Needed by test_the_first_pass_on_a_unit_that_seldom_fires.
# Bins have equal shares of a normal this much wider than the scores: finer in the tails, where
# bins of equal count would lose the most. Needed by test_the_first_pass_resolves_the_tails.
TAIL_STRETCH = 1.4


@dataclass(frozen=True)
class BinnedColumn:
    of_row: NDArray[np.uint8]  # (N,): 0 where the value is missing
    parents: Indices  # (DEPTHS, W): the coarser bin of each of bins 1 to W; the first row is 0..W-1
    n_classes: int  # 0 if its bins are in order
    lumped: float  # the share of rows whose classes had to share a bin
    limits: tuple[float, float] = (math.inf, math.inf)  # as a `Column` has them


def binned(column: Column, partners: Iterable[Column]) -> BinnedColumn:
    """Each point mass and each class gets its own bin. `partners` show whether levels are codes."""
    of_row = np.zeros(len(column.values), np.uint8)
    rows = np.flatnonzero(column.valid)
    if not len(rows):
        return BinnedColumn(of_row, np.zeros((DEPTHS, 1), np.intp), 0, 0.0)
    present = column.restricted(rows)
    levels = present.levels
    if is_read_as_classes(column, partners):
        by_size = np.argsort(np.lexsort((levels.first_rows, -levels.counts)))
        of_row[rows] = 1 + by_size.clip(max=MOST_CLASSES - 1)[levels.of_row]
        width = min(len(by_size), MOST_CLASSES)
        lumped = levels.counts[by_size >= MOST_CLASSES].sum() / len(rows)
        parents = np.tile(np.arange(width), (DEPTHS, 1))
        return BinnedColumn(of_row, parents, len(by_size), lumped, present.limits)
    keys = _keys(levels)
    distinct, bin_of_level = np.unique(keys, return_inverse=True)
    of_row[rows] = 1 + bin_of_level.clip(max=MOST_CLASSES - 1)[levels.of_row]
    coarser = (distinct[:MOST_CLASSES] >> back for back in range(DEPTHS))
    parents = np.stack([np.unique(each, return_inverse=True)[1] for each in coarser])
    return BinnedColumn(of_row, parents, 0, float((bin_of_level >= MOST_CLASSES).mean()))


def _keys(levels: Levels) -> Indices:
    """For each level, a number whose last bits tell apart the bins that one coarser bin has.

    An interval of n of the N rows gets min(√n / 2, 64 √(n / N)) bins, in whole coarsest bins.
    """
    interval, n_rows = levels.intervals, len(levels.of_row)
    sizes = np.bincount(interval, levels.counts)
    # A table then has about four rows in a cell.
    wanted = np.minimum(np.sqrt(sizes) / 2, MOST_BINS * np.sqrt(sizes / n_rows))
    unit = 2 ** (DEPTHS - 1)
    n_bins = (wanted / unit).round().clip(1) * unit
    place = (levels.starts + levels.counts / 2 - (sizes.cumsum() - sizes)[interval]) / sizes[
        interval
    ]
    fine = (ndtr(ndtri(place) / TAIL_STRETCH) * n_bins[interval]).astype(np.intp)
    too_fine = np.ceil(np.log2((ROWS_IN_BIN * unit / sizes).clip(1))).astype(np.intp)[interval]
    return (interval << math.ceil(math.log2(MOST_BINS))) + (fine >> too_fine << too_fine)
