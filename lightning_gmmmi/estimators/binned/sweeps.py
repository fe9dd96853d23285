"""The two sweeps over each pair's rows: one counts its table, and one sums its pointwise MI.

These are plain loops for `compiler.py`. A pair's rows and its table stay in the cache.
Shapes: D columns, N rows, P pairs, and tables of V by W bins. Bin 0 is for missing values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...array_types import Bytes, Counts, Floats, Indices
from ..empty_cells import COLUMN_BITS, Cells, Lookups, bias_of_empty_cells
from .clumps import in_clumps, whole_clumping

# What `count` finds for each depth of each pair. All but DOFS are sums over the rows.
TOTAL, ERROR, DOFS = 0, 1, 2  # of the pointwise MI; of its correction for empty cells
OF_GROUPS, CLUMPING = 3, 4  # what groups add to TOTAL; and to its cells alone
N_SUMS = 5

LANES = 4  # counters for each cell in `tally`


class Side(NamedTuple):
    """Some columns, as arrays."""

    bins: Bytes  # (D, N)
    parents: Bytes  # (D, depths, 255): the coarser bin, from 0, of each of the bins from 1
    steps: Bytes  # the same, but of each bin of the depth before
    n_bins: Indices  # (D, depths)
    in_order: NDArray[np.bool_]  # (D,): False for classes
    clumping: Floats  # (D, depths) room for that of each one's own bins on all rows; NaN at first


class Tables(NamedTuple):
    """Those of pair p are `counts[starts[p] : starts[p + 1]]`, as (1 + V, 1 + W)."""

    pairs: Indices  # (P, 2)
    starts: Indices  # (P + 1,)
    counts: Counts
    spans: Counts  # (S, 2) where each group of several rows starts and ends
    cells: np.ndarray  # (N,) room for the cell of each row; a narrow type is faster


def count(
    xs: Side, ys: Side, tables: Tables, lookups: Lookups, sums: Floats, sizes: Indices
) -> None:
    """Fill the tables, the (N_SUMS, depths, P) `sums`, and the (2, P) rows used and events."""
    cells, spans, rare = tables.cells, tables.spans, np.empty((2, 2**16), np.uint32)
    ones = np.ones(rare.shape[1])
    for p in range(len(tables.pairs)):
        i, j = tables.pairs[p, 0], tables.pairs[p, 1]
        height, width = 1 + xs.n_bins[i, 0], 1 + ys.n_bins[j, 0]
        place_rows(xs.bins[i], ys.bins[j], width, cells)
        counts = tables.counts[tables.starts[p] : tables.starts[p + 1]]
        tally(cells, counts)
        table = without_missing(counts, height, width)
        is_smooth = xs.in_order[i] or ys.in_order[j]
        for depth in range(sums.shape[1]):
            if depth > 0:
                of_x, of_y = xs.steps[i, depth], ys.steps[j, depth]
                table = merged(table, of_x, of_y, xs.n_bins[i, depth], ys.n_bins[j, depth])
            a, b, n_rows = margins(table)
            clumps, clump_size = table, 1.0
            if len(spans):
                of_x, of_y = xs.parents[i, depth], ys.parents[j, depth]
                of_cells, clumps, clump_size = in_clumps(
                    xs.bins[i], ys.bins[j], of_x, of_y, table, spans
                )
                of_margins = (
                    margin_clumping(xs, i, depth, ys.bins[j], a, spans)
                    + margin_clumping(ys, j, depth, xs.bins[i], b, spans)
                    - whole_clumping(xs.bins[i], ys.bins[j], n_rows, spans)
                )
                sums[OF_GROUPS, depth, p] = of_cells - of_margins
                sums[CLUMPING, depth, p] = of_cells
            bias, error = of_empty_cells(clumps, a, b, clump_size, is_smooth, lookups, rare, ones)
            sums[TOTAL, depth, p] = total_of(table, a, b, n_rows, lookups.psi) - bias
            sums[ERROR, depth, p] = error
            sums[DOFS, depth, p] = (np.count_nonzero(a) - 1) * (np.count_nonzero(b) - 1)
            if depth == 0:
                sizes[0, p], sizes[1, p] = n_rows, n_rows - max(a.max(), b.max())


def sum_by_block(
    xs: Side,
    ys: Side,
    tables: Tables,
    psi: Floats,
    depths: Indices,
    block_ends: Counts,
    sums: NDArray[np.float32],
    highest: Floats,
) -> None:
    """Fill the (P, blocks) sums of the pointwise MI less its mean, and its (P,) highest value."""
    cells = tables.cells
    for p in range(len(tables.pairs)):
        i, j, depth = tables.pairs[p, 0], tables.pairs[p, 1], depths[p]
        counts = tables.counts[tables.starts[p] : tables.starts[p + 1]]
        height, width = 1 + xs.n_bins[i, 0], 1 + ys.n_bins[j, 0]
        of_x, of_y = xs.parents[i, depth], ys.parents[j, depth]
        whole = without_missing(counts, height, width)
        if depth > 0:
            whole = merged(whole, of_x, of_y, xs.n_bins[i, depth], ys.n_bins[j, depth])
        by_cell, highest[p] = centred_pointwise(whole, psi)
        scores = np.zeros(height * width, np.float32)
        for v in range(height - 1):
            first, parent = np.uint64((1 + v) * width + 1), of_x[v]
            for w in range(width - 1):
                scores[first + np.uint64(w)] = by_cell[parent, of_y[w]]
        place_rows(xs.bins[i], ys.bins[j], width, cells)
        row = np.uint64(0)
        for block, end in enumerate(block_ends):
            total = np.float32(0)
            while row < end:
                total += scores[cells[row]]
                row += np.uint64(1)
            sums[p, block] = total


def place_rows(x: Bytes, y: Bytes, width: int, cells: np.ndarray) -> None:
    to_bin = np.uint32(width)
    for row in range(len(cells)):
        cells[row] = to_bin * x[row] + y[row]


def tally(cells: np.ndarray, counts: Counts) -> None:
    """Add the number of rows in each cell to `counts`.

    Many rows share the cell of a point mass, and each addition to one counter waits for the one
    before. So successive rows use different counters, which are summed at the end.
    """
    lanes, n_rounds = np.zeros((len(counts), LANES), np.uint32), len(cells) // LANES
    for turn in range(n_rounds):
        for lane in range(LANES):
            lanes[cells[LANES * turn + lane], lane] += 1
    for cell in cells[LANES * n_rounds :]:
        lanes[cell, 0] += 1
    for cell in range(len(counts)):
        for lane in range(LANES):
            counts[cell] += lanes[cell, lane]


def without_missing(counts: Counts, height: int, width: int) -> Counts:
    table = np.empty((height - 1, width - 1), np.uint32)
    for v in range(height - 1):
        first = np.uint64((1 + v) * width + 1)
        for w in range(width - 1):
            table[v, w] = counts[first + np.uint64(w)]
    return table


def merged(table: Counts, of_x: Bytes, of_y: Bytes, height: int, width: int) -> Counts:
    """With the bins of each side added up in their parents."""
    shorter = np.zeros((height, table.shape[1]), np.uint32)
    for v in range(table.shape[0]):
        parent = of_x[v]
        for w in range(table.shape[1]):
            shorter[parent, w] += table[v, w]
    coarser = np.zeros((height, width), np.uint32)
    for w in range(table.shape[1]):
        parent = of_y[w]
        for v in range(height):
            coarser[v, parent] += shorter[v, w]
    return coarser


def margin_clumping(
    side: Side, index: int, depth: int, other: Bytes, totals: Indices, spans: Counts
) -> float:
    """Of one column's bins, on the rows that the other has. That of all rows is kept."""
    is_whole = totals.sum() == len(other)
    if is_whole and not np.isnan(side.clumping[index, depth]):
        return float(side.clumping[index, depth])
    parents, table = side.parents[index, depth], totals.astype(np.uint32).reshape(-1, 1)
    found, _, _ = in_clumps(side.bins[index], other, parents, np.zeros_like(parents), table, spans)
    if is_whole:
        side.clumping[index, depth] = found
    return found


def margins(table: Counts) -> tuple[Indices, Indices, int]:
    """The totals of its rows, of its columns, and of all."""
    a, b, n_rows = np.zeros(table.shape[0], np.int64), np.zeros(table.shape[1], np.int64), 0
    for v in range(len(a)):
        total = np.int64(0)
        for w in range(len(b)):
            total += np.int64(table[v, w])
            b[w] += np.int64(table[v, w])
        a[v], n_rows = total, n_rows + int(total)
    return a, b, n_rows


def total_of(table: Counts, a: Indices, b: Indices, n_rows: int, psi: Floats) -> float:
    """The sum of the rows' pointwise MI, as in `contingency`."""
    total = n_rows * psi[n_rows]
    for w in range(len(b)):
        total -= b[w] * psi[b[w]]
    for v in range(len(a)):
        total -= a[v] * psi[a[v]]
        for w in range(len(b)):
            total += table[v, w] * psi[table[v, w]]
    return float(total)


def of_empty_cells(
    clumps: Counts,
    a: Indices,
    b: Indices,
    clump_size: float,
    is_smooth: bool,
    lookups: Lookups,
    rare: Counts,
    ones: Floats,
) -> tuple[float, float]:
    """What they add to that sum, and the error of it. The totals a and b are in rows.

    `rare` is room for the places of the empty cells, and of those of one clump.
    """
    empty, singles, is_tall = rare[0], rare[1], len(a) >= len(b)
    down, across = (1 << COLUMN_BITS, 1) if is_tall else (1, 1 << COLUMN_BITS)
    n_empty = n_singles = n_doubles = np.uint64(0)
    for v in range(len(a)):
        for w in range(len(b)):
            n = clumps[v, w]
            # Always written, and only then kept: a branch would often be guessed wrong.
            empty[n_empty] = singles[n_singles] = v * down + w * across
            n_empty += np.uint64(n == 0)
            n_singles += np.uint64(n == 1)
            n_doubles += np.uint64(n == 2)
    if not n_empty:
        return 0.0, 0.0
    longer, shorter = (a, b) if is_tall else (b, a)
    if clump_size > 1:
        longer = (longer / clump_size + 0.5).astype(np.int64)
        shorter = (shorter / clump_size + 0.5).astype(np.int64)
    of_none, of_one = Cells(empty[:n_empty], ones), Cells(singles[:n_singles], ones)
    bias, error = bias_of_empty_cells(
        longer, shorter, int(shorter.sum()), of_none, of_one, int(n_doubles), is_smooth, lookups
    )
    return clump_size * bias, clump_size * error


def centred_pointwise(table: Counts, psi: Floats) -> tuple[NDArray[np.float32], float]:
    """Each cell's pointwise MI less the mean over the rows, and the highest that any row has."""
    (a, b, n_rows), scores = margins(table), np.empty(table.shape, np.float32)
    total = total_of(table, a, b, n_rows, psi) - n_rows * psi[n_rows]
    highest = 0.0
    for v in range(len(a)):
        shift = psi[a[v]] + total / max(1, n_rows)
        for w in range(len(b)):
            scores[v, w] = score = (psi[table[v, w]] - shift - psi[b[w]]) * (table[v, w] > 0)
            highest = max(highest, score)
    return scores, highest
