"""A column as bin numbers: the work that the first pass does once for each column."""

import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ...array_types import Floats, Indices
from ...columns.codes import as_read
from ...columns.column import Column
from ...columns.levels import Levels, lengths_of, runs_of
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

    @cached_property
    def checksum(self) -> int:
        return zlib.crc32(self.of_row.data)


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
    return _in_order(read, rows, len(of_row), design)


def _in_order(column: Column, rows: Indices, n_rows: int, design: SamplingDesign) -> BinnedColumn:
    """Of a column of numbers, which has only these of all `n_rows`."""
    levels, groups = column.levels, design.groups.take(rows)
    centred = cache(lambda: levels.of_row - levels.of_row.mean())  # only groups ask for it
    effect = groups.design_effects(lambda some: centred()[some, None])
    n_draws = max(groups.count, len(rows) / effect.item())
    keys, sizes = _finest_bins(levels, _parted_at_gaps(levels, n_draws))
    for halvings in range(DEPTHS):  # many point masses leave less room for bins
        keys = keys >> halvings << halvings
        if (bins := _numbered(keys))[-1] < MOST_CLASSES:
            break
    distinct = keys[runs_of(bins)[0][:MOST_CLASSES]]
    parents = _numbered(distinct >> np.arange(n_depths_for(design))[:, None])
    lumped = sizes[bins >= MOST_CLASSES].sum() / len(rows)

    of_row, ordered = np.zeros(n_rows, np.uint8), rows[levels.order]
    of_row[ordered] = (1 + np.minimum(bins, MOST_CLASSES - 1)).astype(np.uint8).repeat(sizes)
    largest = _largest_interval(levels)
    values = _in_single_precision(column.values[levels.order[largest]])
    return BinnedColumn(
        of_row, parents, 0, float(lumped), ordered=compact(ordered[largest]), values=values
    )


def compact(numbers: Indices) -> Indices:
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def n_depths_for(design: SamplingDesign) -> int:
    """Groups of m rows may fill only 1 / m as many cells, so the halvings go on for that long."""
    more = math.log2(design.groups.mean_size) / 2
    return DEPTHS + min(math.ceil(more), MOST_BINS.bit_length() - DEPTHS)


def _largest_interval(levels: Levels) -> slice:
    """Its ranks."""
    starts = levels.starts[levels.interval_starts]
    sizes = lengths_of(starts, len(levels.order)) * ~levels.is_mass[levels.interval_starts]
    largest = sizes.argmax()
    return slice(starts[largest], starts[largest] + sizes[largest])


def _in_single_precision(ordered: Floats) -> NDArray[np.float32]:
    if len(ordered) < 2:
        return np.zeros(len(ordered), np.float32)
    centred = ordered * 0.5  # or a difference could overflow
    centred -= centred[len(centred) // 2]
    centred /= max(-centred[0], centred[-1]) or 1
    return centred.astype(np.float32)


def _parted_at_gaps(levels: Levels, n_draws: float) -> Indices:
    """The first levels of its intervals and of its clusters: a bin across a gap would blur them.

    The values are cut into windows of k draws. Under a smooth density, a spacing is over s times
    the width of the two neighbouring windows with the chance (1 + s)^-2k. If one of n is wider than
    chance allows, and its window is wider than those two, it is a gap.
    """
    values, firsts = levels.values * 0.5, set(levels.interval_starts.tolist())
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
            firsts.add(int(first + 1 + spacings[first:end].argmax()))
    return np.array(sorted(firsts))


def _numbered(ordered: Indices) -> Indices:
    """Equal values get one number, from 0 along the last axis."""
    numbers = np.zeros_like(ordered)
    np.cumsum(ordered[..., 1:] != ordered[..., :-1], -1, out=numbers[..., 1:])
    return numbers


def _finest_bins(levels: Levels, firsts: Indices) -> tuple[Indices, Indices]:
    """For each bin a key, whose last bits tell apart the bins of one coarser bin; and its rows.

    An interval of n of the N rows gets min(√n / 2, 64 √(n / N)) bins, in whole coarsest bins.

    Args:
        firsts: The first level of each interval.
    """
    n_rows, starts = len(levels.order), levels.starts[firsts]
    sizes = lengths_of(starts, n_rows).tolist()
    edges, keys = zip(*(_bins_of_interval(size, n_rows) for size in sizes), strict=True)
    interval = np.arange(len(sizes)).repeat([*map(len, keys)])
    ranks = starts[interval] + np.concatenate(edges)
    # A level that an edge cuts goes to the side on which its middle lies.
    cut = levels.starts.searchsorted(ranks.astype(np.intp), "right") - 1
    low, count = levels.starts[cut], levels.counts[cut]
    counts = lengths_of(low + count * (low + count / 2 < ranks), n_rows)
    return (interval * MOST_BINS + np.concatenate(keys))[counts > 0], counts[counts > 0]


@lru_cache(maxsize=256)
def _bins_of_interval(size: int, n_rows: int) -> tuple[Floats, Indices]:
    """The rank at which each starts, and its key."""
    unit = 2 ** (DEPTHS - 1)
    wanted = min(math.sqrt(size / ROWS_IN_CELL), MOST_BINS * math.sqrt(size / n_rows))
    n_bins = max(1, round(wanted / unit)) * unit
    too_fine = math.ceil(math.log2(max(1, ROWS_IN_CELL * unit / size)))
    quantiles = ndtr(ndtri(np.arange(n_bins) / n_bins) * TAIL_STRETCH)
    return size * quantiles, np.arange(n_bins) >> too_fine << too_fine
