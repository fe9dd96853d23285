"""The bias that a contingency table has from its empty cells.

A cell that expects z rows makes N times the MI read z E₁(z) too high. It is empty with the chance
exp(-z), so taking z h(z) off for each empty cell, with h(z) = exp(z) E₁(z), removes that bias.

These are plain loops, so that a full fit can run them as they are, and the first pass compiled.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, exp1

from ..array_types import Floats, Indices
from ..mixture.gaussians import TINY
from ..significance import critical_z

# The look-up table of h, by log z. Its steps keep the error under 0.001, and exp(z) stays finite.
LOWEST_LOG, HIGHEST_LOG, STEPS_IN_UNIT = -20, 6, 512
COLUMN_BITS = 16  # a cell's place is its row, followed by so many bits for its column
COLUMN_MASK, CRITICAL_SQUARE = 2**COLUMN_BITS - 1, critical_z() ** 2


class Lookups(NamedTuple):
    psi: Floats  # ψ(n), by the count n; ψ(1) for 0
    n_psi: Floats  # n ψ(n)
    exp_psi: Floats
    h: Floats


class RareCells(NamedTuple):
    """Sums over a table's cells. Each has the total a of its row, and the odds o of its column."""

    of_empty: float  # Σ a o over the empty ones with a > 1
    squares: float  # Σ (a o)² over those
    n_singles: float  # cells of one row, with a > 1
    of_singles: float  # Σ (a - 1) o over those
    n_doubles: float  # cells of two rows


def lookups_for(n_rows: int) -> Lookups:
    return _lookups(1 << int(n_rows).bit_length())


@cache
def _lookups(limit: int) -> Lookups:
    psi = digamma(np.arange(limit).clip(1))
    z = np.exp(np.arange(LOWEST_LOG, HIGHEST_LOG, 1 / STEPS_IN_UNIT))
    return Lookups(psi, np.arange(limit) * psi, np.exp(psi), np.exp(z) * exp1(z))


def odds_of(b: Indices, n_rows: int) -> Floats:
    return b / np.maximum(1, n_rows - b)


def bias_of_empty_cells(
    a: Indices,
    b: Indices,
    odds: Floats,
    places: np.ndarray,
    repeats: Floats,
    rare: RareCells,
    is_smooth: bool,
    lookups: Lookups,
) -> tuple[float, float]:
    """Σ z h(z) over the empty cells, and its standard error.

    Args:
        a: The totals of the table's rows. It has no fewer rows than columns.
        b: Those of its columns, which have these `odds`.
        places: Of the empty cells. Each stands for so many `repeats` with the same totals.
        is_smooth: Whether a side has bins in order, along which the cells' chances vary smoothly.
    """
    room = np.empty((3, len(b)))
    shares, rates, log_rates = room[0], room[1], room[2]
    mean_ratio, excess, log_error = ratios_to_independence(rare)
    lift = math.sqrt(excess if is_smooth else math.sqrt(excess))  # classes may be of either kind

    # For a row of the table that holds a of the N rows, z = -exp ψ(a) log(1 - p) is the binomial's
    # counterpart to the Poisson's a p. The share p is on the scale of ψ, as in the pointwise MI.
    for column in range(len(b)):
        own, total = mean_ratio * odds[column], b[column]
        shares[column] = own / math.sqrt(1 + own)
        rates[column] = math.log1p(lift * own) * lookups.exp_psi[total] / max(1, total)
        log_rates[column] = math.log(rates[column] + TINY)
    bias = slope = 0.0
    for index, place in enumerate(places):
        total, column = a[place >> COLUMN_BITS], place & COLUMN_MASK
        step = (lookups.psi[total] + log_rates[column] - LOWEST_LOG) * STEPS_IN_UNIT + 0.5
        h = lookups.h[min(max(0, int(step)), len(lookups.h) - 1)]
        expected = repeats[index] * total * shares[column]
        bias += expected * h
        slope += expected * (1 - lookups.exp_psi[total] * rates[column] * h)  # -dh / dlog z
    return bias, slope * log_error


def ratios_to_independence(rare: RareCells) -> tuple[float, float, float]:
    """An empty cell is taken to have β times the odds that independence gives it.

    Together the empty cells expect as many rows as there are cells of one row (Good 1953), which
    gives the mean of β. Cells of two rows show by what factor e the β of those single rows exceeds
    it (Chao, Wang and Jost 2013). If rare cells are all alike, as with noisy labels, e is noise and
    h belongs at the mean. If they vary smoothly, it belongs at about √e times the mean.

    Returns:
        The mean of β; e; and the error of where h belongs, as a logarithm: half of that range.
    """
    of_empty, squares, n_singles, of_singles, n_doubles = rare
    mean_ratio = 1.0
    if of_empty > 0:
        mean_ratio = shrunk(n_singles, of_empty, n_singles * (1 + squares / of_empty)) / of_empty
    # As in ψ's own series, a half keeps the logarithm of a small count finite.
    seen, expected = n_doubles + 0.5, mean_ratio * of_singles / 2 + 0.5
    excess = shrunk(seen, expected, max(seen, expected)) / expected
    return mean_ratio, excess, abs(math.log(seen / expected)) / 4


def shrunk(seen: float, expected: float, variance: float) -> float:
    """`expected`, unless `seen` differs by more than chance; then smoothly on to `seen`.

    This is the non-negative garrote (Breiman 1995).
    """
    gap = expected - seen
    return seen + gap * min(1.0, CRITICAL_SQUARE * variance / (gap * gap + TINY))
