"""The MI of two columns of classes, from their contingency table.

With a and b the totals of a cell's row and column, a cell of n rows has the pointwise MI

    ψ(n) - ψ(a) - ψ(b) + ψ(N)

The mean of that has no bias, but for cells so unlikely that they can stay empty (Zhang 2012).
"""

import numpy as np

from ..array_types import Indices
from ..sampling.error_budget import ErrorBudget
from .empty_cells import COLUMN_BITS, Cells, bias_of_empty_cells, lookups_for
from .pointwise import PointwiseMI


def pointwise_mi_of_table(x: Indices, y: Indices) -> PointwiseMI:
    """Of (N,) class numbers, none of which is unused."""
    many, few = (x, y) if x.max() >= y.max() else (y, x)
    sizes, totals, n_rows = np.bincount(many), np.bincount(few), len(x)
    cells, cell_of_row, counts = _occupied(many * len(totals) + few)
    (rows, columns), lookups = np.divmod(cells, len(totals)), lookups_for(n_rows)
    psi = lookups.psi
    by_cell = psi[counts] - psi[sizes][rows] - psi[totals][columns] + psi[n_rows]

    # Cells with equal totals have equal corrections, so even a huge table needs few of them.
    (a, a_of_row, n_a), (b, b_of_column, n_b) = (
        np.unique(each, False, True, True) for each in (sizes, totals)
    )
    place = a_of_row[rows] * len(b) + b_of_column[columns]
    occupied, singles = (
        np.bincount(place, chosen, len(a) * len(b)).reshape(len(a), len(b))
        for chosen in (counts > 0, counts == 1)
    )
    rare = _listed(np.outer(n_a, n_b) - occupied), _listed(singles)
    bias, error = bias_of_empty_cells(a, b, n_rows, *rare, int((counts == 2).sum()), lookups)
    return PointwiseMI(by_cell[cell_of_row] - bias / n_rows, ErrorBudget(rare_rows=error / n_rows))


def _occupied(cells: Indices) -> tuple[Indices, Indices, Indices]:
    """As `np.unique` with the inverse and the counts, but with no sort for a small table."""
    if cells.max() > len(cells):
        return np.unique(cells, False, True, True)
    counts = np.bincount(cells)
    return counts.nonzero()[0], (np.cumsum(counts > 0) - 1)[cells], counts[counts > 0]


def _listed(repeats: np.ndarray) -> Cells:
    rows, columns = repeats.nonzero()
    return Cells((rows << COLUMN_BITS) + columns, repeats[rows, columns])
