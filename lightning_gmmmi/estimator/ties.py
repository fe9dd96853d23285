"""What it means when values of a column are equal: point masses, codes, or repeated rows."""

import math

import numpy as np
from numpy.typing import NDArray

from ..array_types import Indices
from .column import Column

SURE = 3.5  # standard deviations
WORTH_CLASSES = 0.3
MOST_ODD_COUPLES, LEVELS_FOR_AN_ODD_COUPLE = 8, 100


def is_unordered(x: Column, other: Column) -> bool:
    """Whether to take x's levels as classes: if they are few, or unlike their neighbours.

    Codes are unlike their neighbours in what `other` holds for them, and so are the steps of a
    tight relation. Counts and pixel values are mostly alike, and then their order is of use.
    """
    n_rows, levels = len(x.values), x.levels
    if levels.are_few:
        return True
    if not levels.has_light_ties:
        return False
    rows = np.flatnonzero(~levels.is_mass[levels.of_row])
    level = (np.cumsum(~levels.is_mass) - 1)[levels.of_row[rows]]
    if other.categorical:
        binnings = [other.levels.of_row]
    else:
        place = other.levels.starts[other.levels.of_row]
        binnings = [(place << depth) // n_rows for depth in range(2, n_rows.bit_length() - 2, 2)]
    # What classes gain must count beside the error bar, and outweigh the noise that they bring.
    least = WORTH_CLASSES * (math.sqrt(n_rows) + np.count_nonzero(levels.counts > 1))
    # A few odd levels among a measurement's values must not make classes of all of them.
    n_odd = min(MOST_ODD_COUPLES, len(levels.counts) // LEVELS_FOR_AN_ODD_COUPLE)
    found = (_contrast_of_neighbours(level, bins[rows], n_odd) for bins in binnings)
    return any(excess > max(SURE * error, least) for excess, error in found)


def _contrast_of_neighbours(level: Indices, bins: Indices, n_odd: int) -> tuple[float, float]:
    """Pearson's χ² of level 2i against level 2i + 1: its excess over chance, and the error of that.

    It is summed over all couples but the `n_odd` that differ most.
    """
    couple, side = np.divmod(level, 2)
    sizes, seconds = np.bincount(couple), np.bincount(couple, side)
    width = int(bins.max()) + 1
    keys, cell, counts = np.unique(couple * width + bins, return_inverse=True, return_counts=True)
    owner = keys // width
    share, n_cells = (seconds / sizes)[owner], np.bincount(owner)
    terms = (np.bincount(cell, side) - counts * share) ** 2 / (counts * share * (1 - share) + 1e-9)
    by_chance = (n_cells - 1) * sizes / (sizes - 1).clip(1) * (seconds > 0)
    variance = 2 * (1 - 1 / counts)[n_cells[owner] > 1].sum()
    excess = np.sort(np.bincount(owner, terms) - by_chance)
    return float(excess[: len(excess) - n_odd].sum()), math.sqrt(variance)


def distinct_rows(x: Column, y: Column, seed: int) -> Indices | None:
    """One of each set of copies, if rows are repeated; None if they are not.

    Copies cannot be seen among rows that lie on point masses, so those are thinned out as much.
    """
    for column, other in ((x, y), (y, x)):
        if (is_copy := _copies(column, other)) is not None:
            hidden = column.levels.is_mass[column.levels.of_row]
            thinned = np.random.default_rng(seed).random(len(hidden)) < is_copy[~hidden].mean()
            if (seen_in_other := _copies(other, column)) is not None:
                thinned = np.where(
                    other.levels.is_mass[other.levels.of_row], thinned, seen_in_other
                )
            return np.flatnonzero(~np.where(hidden, thinned, is_copy))
    return None


def _copies(column: Column, other: Column) -> NDArray[np.bool_] | None:
    """The rows that repeat an earlier one, if equal values can only be copies of one row."""
    levels = column.levels
    if column.categorical or not levels.has_light_ties or levels.are_few:
        return None
    light = ~levels.is_mass[levels.of_row]
    if levels.n_light_ties < 0.02 * light.sum() or _on_a_lattice(levels.values):
        return None
    first = levels.first_rows
    is_copy = light & (first[levels.of_row] != np.arange(len(light)))
    agree = (other.values == other.values[first[levels.of_row]])[is_copy].mean()
    neighbours_agree = (np.diff(other.values[first]) == 0).mean()
    return (
        is_copy if 1 - agree < 0.02 * (1 - neighbours_agree) and neighbours_agree < 0.95 else None
    )


def _on_a_lattice(values: np.ndarray) -> bool:
    """Whole and rounded numbers are equal by chance. Most of their gaps come in equal runs."""
    gaps = np.diff(values)
    return bool(
        (values == values.round()).all() or np.isclose(gaps[1:], gaps[:-1], 1e-3, 0).mean() > 0.3
    )
