"""The two sweeps over each pair's rows: one counts its table, and one sums its pointwise MI.

These are plain loops for `compiler.py`. A pair's rows and its table stay in the cache.
Shapes: D columns, N rows, P pairs, and tables of V by W bins. Bin 0 is for missing values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...array_types import Bytes, Counts, Floats, Indices
from ..empty_cells import COLUMN_BITS, Lookups, RareCells, bias_of_empty_cells, odds_of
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
    """Those of pair p are `counts[starts[p] : starts[p + 1]]`, as (V, W)."""

    pairs: Indices  # (P, 2)
    starts: Indices  # (P + 1,)
    counts: Counts
    spans: Counts  # (S, 2) where each group of several rows starts and ends
    cells: np.ndarray  # (N,) room for the cell of each row; a narrow type is faster


def count(
    xs: Side, ys: Side, tables: Tables, lookups: Lookups, sums: Floats, sizes: Indices
) -> None:
    """Fill the tables, the (N_SUMS, depths, P) `sums`, and the (2, P) rows used and events."""
    cells, spans, room = tables.cells, tables.spans, np.empty(2**16, np.uint32)
    for p in range(len(tables.pairs)):
        i, j = tables.pairs[p, 0], tables.pairs[p, 1]
        table = tables.counts[tables.starts[p] : tables.starts[p + 1]].reshape(xs.n_bins[i, 0], -1)
        place_rows(xs.bins[i], ys.bins[j], 1 + table.shape[1], cells)
        tally(cells, table)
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
            bias, error = of_empty_cells(clumps, a, b, clump_size, is_smooth, lookups, room)
            sums[TOTAL, depth, p] = total_of(table, a, b, n_rows, lookups.n_psi) - bias
            sums[ERROR, depth, p] = error
            sums[DOFS, depth, p] = (np.count_nonzero(a) - 1) * (np.count_nonzero(b) - 1)
            if depth == 0:
                sizes[0, p], sizes[1, p] = n_rows, n_rows - max(a.max(), b.max())


def sum_by_block(
    xs: Side,
    ys: Side,
    tables: Tables,
    lookups: Lookups,
    depths: Indices,
    block_ends: Counts,
    sums: NDArray[np.float32],
    highest: Floats,
) -> None:
    """Fill the (P, blocks) sums of the pointwise MI less its mean, and its (P,) highest value."""
    cells = tables.cells
    for p in range(len(tables.pairs)):
        i, j, depth = tables.pairs[p, 0], tables.pairs[p, 1], depths[p]
        height, width = xs.n_bins[i, 0], ys.n_bins[j, 0]
        table = tables.counts[tables.starts[p] : tables.starts[p + 1]].reshape(height, width)
        of_x, of_y = xs.parents[i, depth], ys.parents[j, depth]
        if depth > 0:
            table = merged(table, of_x, of_y, xs.n_bins[i, depth], ys.n_bins[j, depth])
        by_cell, highest[p] = centred_pointwise(table, lookups)
        scores = in_finest_cells(by_cell, of_x[:height], of_y[:width])
        place_rows(xs.bins[i], ys.bins[j], 1 + width, cells)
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


def in_finest_cells(values: NDArray[np.float32], of_x: Bytes, of_y: Bytes) -> NDArray[np.float32]:
    """For each cell of `place_rows`, the value of the coarser cell that holds it; 0 if missing."""
    wide = np.zeros((len(values), 1 + len(of_y)), np.float32)
    for v in range(len(values)):
        for w in range(len(of_y)):
            wide[v, 1 + w] = values[v, of_y[w]]
    finest = np.zeros((1 + len(of_x), 1 + len(of_y)), np.float32)
    for v in range(len(of_x)):
        parent = of_x[v]
        for w in range(1 + len(of_y)):
            finest[1 + v, w] = wide[parent, w]
    return finest.ravel()


def tally(cells: np.ndarray, table: Counts) -> None:
    """Fill the table with the number of rows in each cell, but for those with a missing value.

    Many rows share the cell of a point mass, and each addition to one counter waits for the one
    before. So successive rows use different counters, which are summed at the end.
    """
    height, width = table.shape
    lanes, n_rounds = np.zeros(((1 + height) * (1 + width), LANES), np.uint32), len(cells) // LANES
    for turn in range(n_rounds):
        for lane in range(LANES):
            lanes[cells[LANES * turn + lane], lane] += 1
    for cell in cells[LANES * n_rounds :]:
        lanes[cell, 0] += 1
    for v in range(height):
        first = np.uint64((1 + v) * (1 + width) + 1)
        for w in range(width):
            total = np.uint32(0)
            for lane in range(LANES):
                total += lanes[first + np.uint64(w), lane]
            table[v, w] = total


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


def total_of(table: Counts, a: Indices, b: Indices, n_rows: int, n_psi: Floats) -> float:
    """The sum of the rows' pointwise MI, as in `contingency`."""
    of_cells = sum_at(n_psi, table.ravel())
    return float(of_cells - sum_at(n_psi, a) - sum_at(n_psi, b) + n_psi[n_rows])


def sum_at(values: Floats, places: np.ndarray) -> float:
    """In four sums, so that no addition waits for the one before."""
    first = second = third = fourth = 0.0
    for turn in range(len(places) // 4):
        first += values[places[4 * turn]]
        second += values[places[4 * turn + 1]]
        third += values[places[4 * turn + 2]]
        fourth += values[places[4 * turn + 3]]
    for index in range(len(places) // 4 * 4, len(places)):
        first += values[places[index]]
    return first + second + third + fourth


def of_empty_cells(
    clumps: Counts,
    a: Indices,
    b: Indices,
    clump_size: float,
    is_smooth: bool,
    lookups: Lookups,
    room: Counts,
) -> tuple[float, float]:
    """What they add to that sum, and the error of it. The totals a and b are in rows.

    `room` is for the places of the empty cells.
    """
    if len(a) < len(b):
        clumps, a, b = clumps.T.copy(), b, a
    n_empty = np.uint64(0)
    for v in range(len(a)):
        for w in range(len(b)):
            room[n_empty] = (v << COLUMN_BITS) + w
            n_empty += np.uint64(clumps[v, w] == 0)
    if not n_empty:
        return 0.0, 0.0
    if clump_size > 1:
        a, b = (a / clump_size + 0.5).astype(np.int64), (b / clump_size + 0.5).astype(np.int64)
    odds = odds_of(b, int(b.sum()))
    rare, repeats = rare_cells(clumps, a, odds), np.ones(int(n_empty))
    bias, error = bias_of_empty_cells(a, b, odds, room[:n_empty], repeats, rare, is_smooth, lookups)
    return clump_size * bias, clump_size * error


def rare_cells(clumps: Counts, a: Indices, odds: Floats) -> RareCells:
    of_empty = squares = n_singles = of_singles = n_doubles = 0.0
    for v in range(len(a)):
        empty = squared = singles = single_odds = 0.0
        for w in range(len(odds)):
            is_empty, is_single = 1.0 * (clumps[v, w] == 0), 1.0 * (clumps[v, w] == 1)
            empty += is_empty * odds[w]
            squared += is_empty * odds[w] * odds[w]
            singles += is_single
            single_odds += is_single * odds[w]
            n_doubles += 1.0 * (clumps[v, w] == 2)
        if a[v] > 1:
            of_empty += a[v] * empty
            squares += a[v] * a[v] * squared
            n_singles += singles
        of_singles += (a[v] - 1) * single_odds
    return RareCells(of_empty, squares, n_singles, of_singles, n_doubles)


def centred_pointwise(table: Counts, lookups: Lookups) -> tuple[NDArray[np.float32], float]:
    """Each cell's pointwise MI less the mean over the rows, and the highest that any row has."""
    (a, b, n_rows), scores = margins(table), np.empty(table.shape, np.float32)
    total = total_of(table, a, b, n_rows, lookups.n_psi) - lookups.n_psi[n_rows]
    psi, highest = lookups.psi, 0.0
    for v in range(len(a)):
        shift = psi[a[v]] + total / max(1, n_rows)
        for w in range(len(b)):
            scores[v, w] = score = (psi[table[v, w]] - shift - psi[b[w]]) * (table[v, w] > 0)
            highest = max(highest, score)
    return scores, highest
