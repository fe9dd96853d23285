"""A column as bin numbers: the work that the first pass does once for each column."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...array_types import Floats, Indices
from ...columns.codes import as_read
from ...columns.column import Column
from ...columns.levels import Levels
from ...columns.limits import FEWEST_ROWS
from ...sampling.design import SamplingDesign
from ...sampling.rows import FEWEST_ROWS_IN_CLASS
from ...significance import FALSE_ALARM_RATE

DEPTHS = 4  # the finest bins, and three halvings of their number
MOST_BINS = 64  # bounds time
MOST_CLASSES = 255  # bin 0 is for missing values, and a bin number takes one byte
ROWS_IN_CELL = 4  # on average; and so no bin has fewer. ψ(n) is then off by E₁(4), or 0.004.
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
    labels: Indices | None = None  # (N,) classes from 1, if there are more classes than bins
    # Of its largest interval, sorted: the rows, and their values less the median.
    ordered: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    values: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))


def binned(column: Column, partners: Iterable[Column], design: SamplingDesign) -> BinnedColumn:
    """Each point mass and each class gets its own bin. `partners` show whether levels are codes."""
    of_row, rows = np.zeros(len(column.values), np.uint8), np.flatnonzero(column.valid)
    n_depths, n_valid = n_depths_for(design), len(rows)
    if n_valid and column.categorical:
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
        labels = np.zeros(len(of_row), np.min_scalar_type(len(by_size)))
        labels[rows] = 1 + by_size[levels.of_row]
        return BinnedColumn(
            of_row, parents, len(by_size), lumped, limits, *details, labels if lumped else None
        )
    groups = design.groups.take(rows)
    n_draws = max(groups.count, len(rows) / groups.design_effect(levels.of_row))
    keys = _keys(levels, _parted_at_gaps(levels, n_draws))
    distinct, bin_of_level = _runs(keys)
    for halvings in range(1, DEPTHS):
        if len(distinct) > MOST_CLASSES:  # many point masses leave less room for bins
            distinct, bin_of_level = _runs(keys >> halvings << halvings)
    of_row[rows] = (1 + np.minimum(bin_of_level, MOST_CLASSES - 1)).astype(np.uint8)[levels.of_row]
    coarser = (distinct[:MOST_CLASSES] >> back for back in range(n_depths))
    parents = np.stack([_runs(each)[1] for each in coarser])
    lumped = levels.counts[bin_of_level >= MOST_CLASSES].sum() / len(rows)
    ordered = _largest_interval(levels)
    values = _in_single_precision(read.values[ordered])
    ordered = compact(rows[ordered])
    return BinnedColumn(of_row, parents, 0, float(lumped), ordered=ordered, values=values)


def compact(numbers: Indices) -> Indices:
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def n_depths_for(design: SamplingDesign) -> int:
    """Groups of m rows may fill only 1 / m as many cells, so the halvings go on for that long."""
    more = math.log2(design.groups.mean_size) / 2
    return DEPTHS + min(math.ceil(more), MOST_BINS.bit_length() - DEPTHS)


def _largest_interval(levels: Levels) -> Indices:
    """Its rows, in order."""
    sizes = np.bincount(levels.intervals, levels.counts * ~levels.is_mass)
    start = levels.starts[levels.intervals.searchsorted(sizes.argmax())]
    return levels.order[start : start + int(sizes.max())]


def _in_single_precision(ordered: Floats) -> NDArray[np.float32]:
    if len(ordered) < 2:
        return np.zeros(len(ordered), np.float32)
    centred = ordered / 2 - ordered[len(ordered) // 2] / 2
    return np.asarray(centred / (max(-centred[0], centred[-1]) or 1), np.float32)


def _parted_at_gaps(levels: Levels, n_draws: float) -> Indices:
    """(L,) its intervals, also parted between clusters, since a bin across a gap would blur them.

    The values are cut into windows of k draws. Under a smooth density, a spacing is over s times
    the width of the two neighbouring windows with the chance (1 + s)^-2k. If one of n is wider than
    chance allows, and its window is wider than those two, it is a gap.
    """
    values, is_first = levels.values / 2, np.diff(levels.intervals, prepend=0) > 0
    n_draws = min(n_draws, len(values))
    n_windows = max(1, min(MOST_BINS, int(n_draws) // FEWEST_ROWS))
    posts = np.arange(n_windows + 1) * (len(values) - 1) // n_windows
    if n_windows >= 3:
        widths, spacings = np.diff(values[posts]), np.diff(values)
        before, after, widest = widths[:-2], widths[2:], np.maximum.reduceat(spacings, posts[:-1])
        by_chance = (n_draws / FALSE_ALARM_RATE) ** (n_windows / n_draws / 2) - 1
        has_gap = widest[1:-1] > by_chance * (before + after)
        for window in 1 + np.flatnonzero(has_gap & (widths[1:-1] > np.maximum(before, after))):
            first, end = posts[window : window + 2]
            is_first[first + 1 + spacings[first:end].argmax()] = True
    return np.asarray(is_first.cumsum())


def _runs(ordered: Indices) -> tuple[Indices, Indices]:
    """As `np.unique` with the inverse, for values that need no sorting."""
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    return ordered[starts], np.arange(len(starts)).repeat(
        np.append(starts[1:], len(ordered)) - starts
    )


def _keys(levels: Levels, interval: Indices) -> Indices:
    """For each level, a number whose last bits tell apart the bins that one coarser bin has.

    An interval of n of the N rows gets min(√n / 2, 64 √(n / N)) bins, in whole coarsest bins.
    """
    n_rows, unit = len(levels.of_row), 2 ** (DEPTHS - 1)
    firsts = interval.searchsorted(np.arange(interval[-1] + 2))
    sizes = np.add.reduceat(levels.counts, firsts[:-1])
    wanted = np.minimum(np.sqrt(sizes / ROWS_IN_CELL), MOST_BINS * np.sqrt(sizes / n_rows))
    n_bins = (wanted / unit).round().clip(1) * unit
    too_fine = np.ceil(np.log2((ROWS_IN_CELL * unit / sizes).clip(1))).astype(np.intp)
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
