"""The MI of two columns of classes, from their contingency table.

With a and b the totals of a cell's row and column, a cell of n rows has the pointwise MI

    ψ(n) - ψ(a) - ψ(b) + ψ(N)

The mean of that has no bias, but for cells so unlikely that they can stay empty (Zhang 2012).
Each of the four terms is corrected for groups as `log_counts` says.
"""

import numpy as np

from ..array_types import Indices
from ..sampling.error_budget import ErrorBudget
from ..sampling.groups import Groups
from .empty_cells import COLUMN_BITS, RareCells, bias_of_empty_cells, lookups_for, odds_of
from .log_counts import clumping
from .pointwise import PointwiseMI


def pointwise_mi_of_table(x: Indices, y: Indices, groups: Groups) -> PointwiseMI:
    """Of (N,) class numbers, none of which is unused."""
    many, few = (x, y) if x.max() >= y.max() else (y, x)
    n_columns, psi = int(few.max()) + 1, lookups_for(len(x)).psi
    cells, cell_of_row = _occupied(many * n_columns + few)
    pointwise, clumped = np.zeros((2, len(x)))
    for sign, labels in (1, 0 * few), (-1, many), (-1, few), (1, cell_of_row):
        counts, clump_sizes = np.bincount(labels), groups.clump_sizes(labels)
        pointwise += sign * psi[counts][labels]
        clumped += sign * clumping(counts.astype(float), clump_sizes)[labels]

    n_clumps = np.rint(counts / clump_sizes)  # of the cells, which came last
    # Empty cells lack whole clumps, which are as large as those of the sparsest other cells.
    clump_size = counts[n_clumps <= 2].sum() / max(1, n_clumps[n_clumps <= 2].sum()) or 1
    a, b = (np.rint(np.bincount(each) / clump_size).astype(np.intp) for each in (many, few))
    rows, columns = np.divmod(cells, n_columns)
    bias, error = _of_empty_cells(a, b, rows, columns, n_clumps)
    scale = clump_size / len(x)
    errors = ErrorBudget(overfitting=float(np.mean(clumped**2)), rare_rows=scale * error)
    return PointwiseMI(pointwise - clumped - scale * bias, errors)


def _of_empty_cells(
    row_totals: Indices, column_totals: Indices, rows: Indices, columns: Indices, counts: np.ndarray
) -> tuple[float, float]:
    """N times their bias and its error, from the totals and each occupied cell's place and count.

    Cells with equal totals have equal corrections, so even a huge table needs few of them.
    """
    a, a_of_row, n_a = np.unique(row_totals, return_inverse=True, return_counts=True)
    b, b_of_column, n_b = np.unique(column_totals, return_inverse=True, return_counts=True)
    place = a_of_row[rows] * len(b) + b_of_column[columns]
    occupied, singles = (
        np.bincount(place, chosen, len(a) * len(b)).reshape(len(a), len(b))
        for chosen in (counts > 0, counts == 1)
    )
    empty, odds = np.outer(n_a, n_b) - occupied, odds_of(b, int(column_totals.sum()))
    expected = np.outer(a * (a > 1), odds)
    rare = RareCells(
        of_empty=(empty * expected).sum(),
        squares=(empty * expected**2).sum(),
        n_singles=singles[a > 1].sum(),
        of_singles=float((a - 1) @ singles @ odds),
        n_doubles=int((counts == 2).sum()),
    )
    v, w = empty.nonzero()
    places, repeats = (v << COLUMN_BITS) + w, empty[v, w].astype(float)
    lookups = lookups_for(max(column_totals.sum(), a.max()))
    return bias_of_empty_cells(a, b, odds, places, repeats, rare, is_smooth=False, lookups=lookups)


def _occupied(cells: Indices) -> tuple[Indices, Indices]:
    """As `np.unique` with the inverse, but with no sort for a small table."""
    if cells.max() > len(cells):
        return np.unique(cells, return_inverse=True)
    counts = np.bincount(cells)
    return counts.nonzero()[0], (np.cumsum(counts > 0) - 1)[cells]
