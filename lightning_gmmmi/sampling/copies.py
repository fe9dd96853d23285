"""Exact copies of a row, which count once: in another fold, a copy would be learned by heart."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..array_types import Indices
from ..columns.column import Column
from ..columns.limits import FEWEST_ROWS
from ..results.variables import Variables
from .design import SamplingDesign

COLUMNS_SEEN, COLUMNS_TRIED = 64, 3  # of a vector


def without_copies(
    xs: Sequence[Column], ys: Sequence[Column], design: SamplingDesign
) -> SamplingDesign:
    """The design less its copies, if some pair of these columns of its rows shows any."""
    complete = ([column for column in side if column.valid.all()] for side in (xs, ys))
    for x, y in product(*complete):
        if np.array_equal(x.values, y.values):
            continue
        distinct = _distinct_rows(x, y, design)
        if distinct is not None and len(distinct) >= FEWEST_ROWS:
            # If most rows are copies, they could also be a few codes that match one to one.
            return design.restricted(distinct).flagged(
                "repeated_rows", 2 * len(distinct) <= design.n_rows
            )
    return design


def without_copied_vectors(sides: Sequence[Variables], design: SamplingDesign) -> SamplingDesign:
    """As `without_copies`, for one or two sets of columns of the whole table."""
    rows, seed, x = design.rows, design.seed, sides[0]
    some = [_most_varied(side, rows, (seed, role)) for role, side in enumerate(sides)]
    found = without_copies(some[0], some[-1], design)
    if found is design:
        return design
    # A blend of all columns shows the copies where one column has only zeros.
    weights = np.random.default_rng(seed).uniform(1, 2, len(x))
    blend = sum(weight * x.column(i)[rows] for i, weight in enumerate(weights))
    surer = without_copies([Column(np.asarray(blend), (seed, 0))], some[-1], design)
    return found if surer is design else surer


def _most_varied(side: Variables, rows: Indices, tie_seed: tuple[int, int]) -> list[Column]:
    chosen = np.unique(np.linspace(0, len(side) - 1, COLUMNS_SEEN).astype(int))
    columns = [Column(side.column(i)[rows], tie_seed, side.categorical[i]) for i in chosen]
    return sorted(columns, key=lambda column: -len(np.unique(column.values)))[:COLUMNS_TRIED]


def _distinct_rows(x: Column, y: Column, design: SamplingDesign) -> Indices | None:
    """One of each set of copies, if rows are repeated; None if they are not.

    Copies cannot be seen among rows that lie on point masses, so those are thinned out as much.
    """
    for column, other in ((x, y), (y, x)):
        if (is_copy := _copies(column, other)) is not None:
            hidden = column.levels.is_mass[column.levels.of_row]
            thinned = design.thinned(is_copy[~hidden].mean())
            if (seen_in_other := _copies(other, column)) is not None:
                thinned = np.where(
                    other.levels.is_mass[other.levels.of_row], thinned, seen_in_other
                )
            return np.flatnonzero(~np.where(hidden, thinned, is_copy))
    return None


def _copies(column: Column, other: Column) -> NDArray[np.bool_] | None:
    """The rows that repeat an earlier one, if equal values can only be copies of one row."""
    levels = column.levels
    if column.categorical or not levels.has_ties or levels.are_few:
        return None
    light = ~levels.is_mass[levels.of_row]
    if levels.n_ties < 0.02 * light.sum() or _on_a_lattice(levels.values):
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
