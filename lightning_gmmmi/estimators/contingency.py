"""The MI of two columns of classes, from their contingency table.

With a and b the totals of a cell's row and column, a cell of n rows has the pointwise MI

    ψ(n) - ψ(a) - ψ(b) + ψ(N)

The mean of that has no bias, but for cells so unlikely that they can stay empty (Zhang 2012). A
cell that expects z rows makes N times the MI read z E₁(z) too high. It is empty with the chance
exp(-z), so taking z h(z) off for each empty cell, with h(z) = exp(z) E₁(z), removes that bias.
The full fit and the first pass share this correction. Shapes: P tables of V by W cells.
"""

from functools import cache

import numpy as np
import torch
from scipy.special import digamma, exp1
from torch import Tensor

from ..array_types import Floats, Indices
from ..mixture.gaussians import TINY
from ..sampling.error_budget import ErrorBudget
from ..significance import critical_z
from .pointwise import PointwiseMI

# The look-up table of h, by log z. Its steps keep the error under 0.001, and exp(z) stays finite.
LOWEST_LOG, HIGHEST_LOG, STEPS_IN_UNIT = -20, 6, 512


def pointwise_mi_of_table(x: Indices, y: Indices) -> PointwiseMI:
    """Of (N,) class numbers, none of which is unused."""
    many, few = (x, y) if x.max() >= y.max() else (y, x)
    sizes, totals, n_rows = np.bincount(many), np.bincount(few), len(x)
    cells, cell_of_row, counts = np.unique(many * len(totals) + few, False, True, True)
    rows, columns = np.divmod(cells, len(totals))
    by_cell = digamma(counts) - digamma(sizes)[rows] - digamma(totals)[columns] + digamma(n_rows)

    # Cells with equal totals have equal corrections, so even a huge table needs few of them.
    (a, a_of_row, n_a), (b, b_of_column, n_b) = (
        np.unique(each, False, True, True) for each in (sizes, totals)
    )
    place = a_of_row[rows] * len(b) + b_of_column[columns]
    occupied, singles = (
        np.bincount(place, chosen, len(a) * len(b)).reshape(len(a), len(b))
        for chosen in (counts > 0, counts == 1)
    )
    parts = a[:, None], b[None], [[n_rows]], np.outer(n_a, n_b) - occupied, singles
    bias, error = bias_of_empty_cells(
        *(torch.from_numpy(np.array([part], float)) for part in (*parts, (counts == 2).sum()))
    )
    return PointwiseMI(
        by_cell[cell_of_row] - bias.item() / n_rows, ErrorBudget(rare_rows=error.item() / n_rows)
    )


def bias_of_empty_cells(
    a: Tensor, b: Tensor, n_rows: Tensor, empty: Tensor, singles: Tensor, n_doubles: Tensor
) -> tuple[Tensor, Tensor]:
    """(P,) Σ z h(z) over the empty cells, and its standard error.

    An empty cell is taken to have β times the odds that independence gives it. Together the empty
    cells expect as many rows as there are cells of one row (Good 1953), which gives the mean of β.
    Cells of two rows show by what factor e the β of those single rows exceeds it (Chao, Wang and
    Jost 2013). If rare cells are all alike, as with noisy labels, e is noise and h belongs at the
    mean. If they vary smoothly, it belongs at about √e times the mean. It is taken midway.

    Args:
        a: (P, V, 1) row totals.
        b: (P, 1, W) column totals.
        n_rows: (P, 1, 1).
        empty: (P, V, W) how many cells with these totals are empty.
        singles: (P, V, W) how many hold one row.
        n_doubles: (P,) how many cells hold two rows.
    """

    def total(cells: Tensor, of_rows: Tensor, of_columns: Tensor) -> Tensor:
        return ((of_rows.mT @ cells) * of_columns).sum(2, True)

    odds, recurs = b / (n_rows - b).clamp_min(1), (a > 1).to(a)
    n_singles = (recurs.mT @ singles).sum(2, True)
    expected = total(empty, a * recurs, odds) + TINY
    variance = n_singles * (1 + total(empty, a**2 * recurs, odds**2) / expected)
    mean_ratio = _shrunk(n_singles, expected, variance) / expected
    # As in ψ's own series, a half keeps the logarithm of a small count finite.
    expected = mean_ratio * total(singles, a - 1, odds) / 2 + 0.5
    seen = n_doubles[:, None, None] + 0.5
    midway = (_shrunk(seen, expected, seen.maximum(expected)) / expected).sqrt().sqrt()

    # For a row of the table that holds a of the N rows, z = -exp ψ(a) log(1 - p) is the binomial's
    # counterpart to the Poisson's a p. The share p is on the scale of ψ, as in the pointwise MI.
    draws, totals = (each.clamp_min(1).digamma().exp() for each in (a, b))
    rates = (mean_ratio * midway * odds).log1p() * totals / b.clamp_min(1)
    h = _scaled_exponential_integral(draws, rates).mul_(empty)
    shares = mean_ratio * odds / (1 + mean_ratio * odds).sqrt()
    slope = total(empty, a, shares) - total(h, a * draws, shares * rates)  # -dh / dlog z = 1 - z h
    return total(h, a, shares).flatten(), (slope * (seen / expected).log().abs() / 4).flatten()


def _shrunk(seen: Tensor, expected: Tensor, variance: Tensor) -> Tensor:
    """`expected`, unless `seen` differs by more than chance; then smoothly on to `seen`.

    This is the non-negative garrote (Breiman 1995).
    """
    gap = expected - seen
    return seen + gap * (critical_z() ** 2 * variance / (gap.square() + TINY)).clamp_max(1)


def _scaled_exponential_integral(left: Tensor, right: Tensor) -> Tensor:
    """h(left × right). torch has no E₁, and a look-up is many times as fast as SciPy's."""
    table = torch.from_numpy(_table_of_h()).to(left)
    rows, columns = (each.clamp_min(TINY).log() * STEPS_IN_UNIT for each in (left, right))
    places = (rows + (columns + 0.5 - LOWEST_LOG * STEPS_IN_UNIT)).clamp_(0, len(table) - 1)
    return table.index_select(0, places.int().reshape(-1)).view(places.shape)


@cache
def _table_of_h() -> Floats:
    z = np.exp(np.arange(LOWEST_LOG, HIGHEST_LOG, 1 / STEPS_IN_UNIT))
    return np.asarray(np.exp(z) * exp1(z))
