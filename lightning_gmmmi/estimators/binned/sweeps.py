"""The two sweeps over each pair's rows: one counts its table, and one sums its pointwise MI.

These are plain loops for `compiler.py`. A pair's rows and its table stay in the cache.
Shapes: D columns, N rows, P pairs, and tables of V by W bins. Bin 0 is for missing values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...array_types import Floats, Indices
from ..empty_cells import COLUMN_BITS, Cells, Lookups, bias_of_empty_cells

Counts = NDArray[np.uint32]
Bytes = NDArray[np.uint8]

# What `count` finds for each depth of each pair. All but DOFS are sums over the rows.
TOTAL, ERROR, DOFS = 0, 1, 2  # of the pointwise MI; of its correction for empty cells
HALVES, HALF_SIZES = 3, 5  # two each: TOTAL and the rows of each half of the groups
UNSHARED_ROWS, UNSHARED_TOTAL = 7, 8  # of the cells that only one half has
N_SUMS = 9

LANES = 4  # counters for each cell in `tally`


class Side(NamedTuple):
    """Some columns, as arrays."""

    bins: Bytes  # (D, N)
    halves: Bytes  # (D, N): with groups, the half of them that a row is in, if this column is y
    parents: Bytes  # (D, depths, 255): the coarser bin, from 0, of each of the bins from 1
    steps: Bytes  # the same, but of each bin of the depth before
    n_bins: Indices  # (D, depths)
    has_classes: NDArray[np.bool_]  # (D,)


class Tables(NamedTuple):
    """Those of pair p are `counts[starts[p] : starts[p + 1]]`, as (n_parts, 1 + V, 1 + W)."""

    pairs: Indices  # (P, 2)
    starts: Indices  # (P + 1,)
    counts: Counts
    n_parts: int  # 2 with groups
    cells: np.ndarray  # (N,) room for the cell of each row; a narrow type is faster


def count(
    xs: Side, ys: Side, tables: Tables, lookups: Lookups, sums: Floats, sizes: Indices
) -> None:
    """Fill the tables, the (N_SUMS, depths, P) `sums`, and the (2, P) rows used and events."""
    cells, rare = tables.cells, np.empty((2, 2**16), np.uint32)
    ones = np.ones(rare.shape[1])
    for p in range(len(tables.pairs)):
        i, j = tables.pairs[p, 0], tables.pairs[p, 1]
        height, width = 1 + xs.n_bins[i, 0], 1 + ys.n_bins[j, 0]
        place_rows(xs.bins[i], ys.bins[j], ys.halves[j], height, width, cells)
        counts = tables.counts[tables.starts[p] : tables.starts[p + 1]]
        tally(cells, counts)
        # Under a jackknife, only tables of classes are so sparse that they need their correction.
        may_be_sparse = tables.n_parts == 1 or ys.has_classes[j]
        parts = without_missing(counts, tables.n_parts, height, width)
        for depth in range(sums.shape[1]):
            if depth > 0:
                parts = merged(
                    parts,
                    xs.steps[i, depth],
                    ys.steps[j, depth],
                    xs.n_bins[i, depth],
                    ys.n_bins[j, depth],
                )
            a, b, n_rows = margins(parts[-1])
            total, error = total_of(parts[-1], a, b, n_rows, may_be_sparse, lookups, rare, ones)
            sums[TOTAL, depth, p], sums[ERROR, depth, p] = total, error
            sums[DOFS, depth, p] = (n_occupied(a) - 1) * (n_occupied(b) - 1)
            if depth == 0:
                sizes[0, p], sizes[1, p] = n_rows, n_rows - max(largest(a), largest(b))
            if tables.n_parts > 1:
                rows, total = unshared(parts, a, b, n_rows, lookups.psi)
                sums[UNSHARED_ROWS, depth, p], sums[UNSHARED_TOTAL, depth, p] = rows, total
            for half in range(len(parts) - 1):
                a, b, n_rows = margins(parts[half])
                total, _ = total_of(parts[half], a, b, n_rows, may_be_sparse, lookups, rare, ones)
                sums[HALVES + half, depth, p], sums[HALF_SIZES + half, depth, p] = total, n_rows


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
        whole = without_missing(counts, tables.n_parts, height, width)[-1:]
        if depth > 0:
            whole = merged(whole, of_x, of_y, xs.n_bins[i, depth], ys.n_bins[j, depth])
        by_cell, highest[p] = centred_pointwise(whole[0], psi)
        scores = np.zeros(height * width, np.float32)
        for v in range(height - 1):
            first, parent = np.uint64((1 + v) * width + 1), of_x[v]
            for w in range(width - 1):
                scores[first + np.uint64(w)] = by_cell[parent, of_y[w]]
        place_rows(xs.bins[i], ys.bins[j], ys.halves[j], 0, width, cells)
        row = np.uint64(0)
        for block, end in enumerate(block_ends):
            total = np.float32(0)
            while row < end:
                total += scores[cells[row]]
                row += np.uint64(1)
            sums[p, block] = total


def place_rows(
    x: Bytes, y: Bytes, halves: Bytes, height: int, width: int, cells: np.ndarray
) -> None:
    """Each row's cell, in tables that lie one after another."""
    to_half, to_bin = np.uint32(height * width), np.uint32(width)
    for row in range(len(cells)):
        cells[row] = to_half * halves[row] + to_bin * x[row] + y[row]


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


def without_missing(counts: Counts, n_parts: int, height: int, width: int) -> Counts:
    """(1 or 3, V, W): any halves, and last the whole."""
    tables = np.empty((2 * n_parts - 1, height - 1, width - 1), np.uint32)
    for part in range(n_parts):
        for v in range(height - 1):
            first = np.uint64((part * height + 1 + v) * width + 1)
            for w in range(width - 1):
                tables[part, v, w] = counts[first + np.uint64(w)]
    for v in range((height - 1) * (n_parts - 1)):
        for w in range(width - 1):
            tables[2, v, w] = tables[0, v, w] + tables[1, v, w]
    return tables


def merged(tables: Counts, of_x: Bytes, of_y: Bytes, height: int, width: int) -> Counts:
    """With the bins of each side added up in their parents."""
    coarser = np.zeros((len(tables), height, width), np.uint32)
    for part in range(len(tables)):
        shorter = np.zeros((height, tables.shape[2]), np.uint32)
        for v in range(tables.shape[1]):
            parent = of_x[v]
            for w in range(tables.shape[2]):
                shorter[parent, w] += tables[part, v, w]
        for w in range(tables.shape[2]):
            parent = of_y[w]
            for v in range(len(shorter)):
                coarser[part, v, parent] += shorter[v, w]
    return coarser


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


def total_of(
    table: Counts,
    a: Indices,
    b: Indices,
    n_rows: int,
    may_be_sparse: bool,
    lookups: Lookups,
    rare: Counts,
    ones: Floats,
) -> tuple[float, float]:
    """N times the MI, as in `contingency`, and the error of its correction.

    `rare` is room for the places of the empty cells, and of those of one row.
    """
    psi, empty, singles = lookups.psi, rare[0], rare[1]
    total = n_rows * psi[n_rows] - sum_of_n_psi(a, psi) - sum_of_n_psi(b, psi)
    is_tall = len(a) >= len(b)
    down, across = (1 << COLUMN_BITS, 1) if is_tall else (1, 1 << COLUMN_BITS)
    n_empty = n_singles = n_doubles = np.uint64(0)
    for v in range(len(a)):
        for w in range(len(b)):
            n = table[v, w]
            total += n * psi[n]
            # Always written, and only then kept: a branch would often be guessed wrong.
            empty[n_empty] = singles[n_singles] = v * down + w * across
            n_empty += np.uint64(n == 0)
            n_singles += np.uint64(n == 1)
            n_doubles += np.uint64(n == 2)
    if not may_be_sparse:
        return total, 0.0
    longer, shorter = (a, b) if is_tall else (b, a)
    listed = Cells(empty[:n_empty], ones), Cells(singles[:n_singles], ones)
    bias, error = bias_of_empty_cells(
        longer, shorter, n_rows, listed[0], listed[1], int(n_doubles), lookups
    )
    return total - bias, error


def unshared(
    parts: Counts, a: Indices, b: Indices, n_rows: int, psi: Floats
) -> tuple[float, float]:
    """The rows in cells that only one half has, and the sum of their pointwise MI."""
    rows = total = 0.0
    for v in range(len(a)):
        for w in range(len(b)):
            n = parts[2, v, w]
            alone = float(n) * (min(parts[0, v, w], parts[1, v, w]) == 0)
            rows += alone
            total += alone * (psi[n] - psi[a[v]] - psi[b[w]] + psi[n_rows])
    return rows, total


def centred_pointwise(table: Counts, psi: Floats) -> tuple[NDArray[np.float32], float]:
    """Each cell's pointwise MI less the mean over the rows, and the highest that any row has."""
    (a, b, n_rows), scores = margins(table), np.empty(table.shape, np.float32)
    total = -sum_of_n_psi(a, psi) - sum_of_n_psi(b, psi)
    for v in range(len(a)):
        for w in range(len(b)):
            total += table[v, w] * psi[table[v, w]]
    highest = 0.0
    for v in range(len(a)):
        shift = psi[a[v]] + total / max(1, n_rows)
        for w in range(len(b)):
            scores[v, w] = score = (psi[table[v, w]] - shift - psi[b[w]]) * (table[v, w] > 0)
            highest = max(highest, score)
    return scores, highest


def sum_of_n_psi(counts: Indices, psi: Floats) -> float:
    total = 0.0
    for n in counts:
        total += n * psi[n]
    return total


def n_occupied(counts: Indices) -> int:
    found = 0
    for n in counts:
        found += n > 0
    return found


def largest(counts: Indices) -> int:
    found = 0
    for n in counts:
        found = max(found, n)
    return found
