"""A column as bin numbers: the work that the first pass does once for each column."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...array_types import Floats, Indices
from ...columns.codes import as_read
from ...columns.column import Column
from ...columns.levels import Levels
from ...sampling.rows import FEWEST_ROWS_IN_CLASS
from ..jackknife import has_enough_groups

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
    parents: Indices  # (depths, W): the coarser bin of each of bins 1 to W; the first row is 0..W-1
    n_classes: int  # 0 if its bins are in order
    lumped: float  # the share of rows whose classes had to share a bin
    limits: tuple[float, float] = (math.inf, math.inf)  # as a `Column` has them
    singles: float = 0.0  # the same
    n_draws: int = 0  # of classes: the sum of their support
    has_rare_classes: bool = False
    finest_allowed: int = 0  # the first depth whose bins hold enough groups


def binned(column: Column, partners: Iterable[Column], n_depths: int = 0) -> BinnedColumn:
    """Each point mass and each class gets its own bin. `partners` show whether levels are codes."""
    of_row, rows = np.zeros(len(column.values), np.uint8), np.flatnonzero(column.valid)
    n_depths, n_valid = n_depths or _depths(column), len(rows)
    if n_valid and column.categorical and column.groups is not None:
        levels = column.restricted(rows).levels  # a class of one group says nothing of new ones
        rows = rows[levels.support[levels.of_row] >= FEWEST_ROWS_IN_CLASS]
    if not len(rows):
        return BinnedColumn(of_row, np.zeros((n_depths, 1), np.intp), 0, 0.0)
    read = as_read(
        column.restricted(rows),
        (each.restricted(rows) for each in partners),
        MOST_CLASSES - MOST_BINS - 2,
    )
    levels = read.levels
    if read.categorical:
        by_size = np.argsort(np.lexsort((levels.first_rows, -levels.counts)))
        of_row[rows] = 1 + by_size.clip(max=MOST_CLASSES - 1)[levels.of_row]
        lumped = levels.counts[by_size >= MOST_CLASSES].sum() / len(rows)
        parents = np.tile(np.arange(min(len(by_size), MOST_CLASSES)), (n_depths, 1))
        limits = read.limits if column.categorical else column.limits
        details = read.singles, len(levels.draws), len(rows) < n_valid
        return BinnedColumn(of_row, parents, len(by_size), lumped, limits, *details)
    keys = _keys(levels)
    distinct, bin_of_level = _runs(keys)
    for halvings in range(1, DEPTHS):
        if len(distinct) > MOST_CLASSES:  # many point masses leave less room for bins
            distinct, bin_of_level = _runs(keys >> halvings << halvings)
    of_row[rows] = (1 + np.minimum(bin_of_level, MOST_CLASSES - 1)).astype(np.uint8)[levels.of_row]
    coarser = (distinct[:MOST_CLASSES] >> back for back in range(n_depths))
    parents = np.stack([_runs(each)[1] for each in coarser])
    lumped = levels.counts[bin_of_level >= MOST_CLASSES].sum() / len(rows)
    return with_bins(BinnedColumn(of_row, parents, 0, float(lumped)), of_row, column.groups)


def with_bins(
    like: BinnedColumn, of_row: NDArray[np.uint8], groups: Indices | None
) -> BinnedColumn:
    """Bins in order, for these rows. Only those with enough groups may be chosen."""
    finest, rows = 0, of_row > 0
    while groups is not None and finest < len(like.parents) - 1:
        if has_enough_groups(like.parents[finest][of_row[rows] - 1], groups[rows]):
            break
        finest += 1
    return replace(like, of_row=of_row, finest_allowed=finest)


def _runs(ordered: Indices) -> tuple[Indices, Indices]:
    """As `np.unique` with the inverse, for values that need no sorting."""
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    return ordered[starts], np.arange(len(starts)).repeat(
        np.append(starts[1:], len(ordered)) - starts
    )


def _depths(column: Column) -> int:
    """A few groups may fill only a few bins, so with groups the halvings go on to the end."""
    finest = min(MOST_BINS, math.sqrt(len(column.values)) / 2)
    return DEPTHS if column.groups is None else max(DEPTHS, round(math.log2(finest)) + 1)


def _keys(levels: Levels) -> Indices:
    """For each level, a number whose last bits tell apart the bins that one coarser bin has.

    An interval of n of the N rows gets min(√n / 2, 64 √(n / N)) bins, in whole coarsest bins.
    """
    interval, n_rows, unit = levels.intervals, len(levels.of_row), 2 ** (DEPTHS - 1)
    firsts = interval.searchsorted(np.arange(interval[-1] + 2))
    sizes = np.add.reduceat(levels.counts, firsts[:-1])
    # A table then has about four rows in a cell.
    wanted = np.minimum(np.sqrt(sizes) / 2, MOST_BINS * np.sqrt(sizes / n_rows))
    n_bins = (wanted / unit).round().clip(1) * unit
    too_fine = np.ceil(np.log2((ROWS_IN_BIN * unit / sizes).clip(1))).astype(np.intp)
    keys = interval << math.ceil(math.log2(MOST_BINS))
    for index, (first, end) in enumerate(pairwise(firsts)):
        ranks = levels.starts[first:end] - levels.starts[first] + levels.counts[first:end] / 2
        cuts = (ranks / sizes[index]).searchsorted(_edges(n_bins[index]))
        fine = np.arange(len(cuts) + 1) >> too_fine[index] << too_fine[index]
        keys[first:end] += fine.repeat(np.diff([0, *cuts, end - first]))
    return keys


@cache
def _edges(n_bins: float) -> Floats:
    """The quantiles between so many bins."""
    return np.asarray(ndtr(ndtri(np.arange(1, n_bins) / n_bins) * TAIL_STRETCH))
