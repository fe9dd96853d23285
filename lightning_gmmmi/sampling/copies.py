"""Exact copies of a row. They keep their weight, and join one group: they are evidence once.

Equal rows are copies, unless the values show that they recur on their own, as codes and rounded
numbers do. "Repeated values" in docs/groups.md has the reasons.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from ..array_types import Floats, Indices
from ..columns.column import Column
from ..columns.levels import FEWEST_ROWS_IN_MASS, Levels
from ..columns.limits import FEWEST_ROWS
from ..columns.variables import Variables
from ..significance import NEGLIGIBLE
from .design import SamplingDesign
from .error_budget import NOTEWORTHY

Mask = NDArray[np.bool_]

# Each row that speaks for codes lets so many rows be taken for independent draws. With more, a few
# rows would change how all are read; with fewer, a codebook with noisy labels would be copies.
ROWS_FOR_EACH_SIGN = 5
# Two gaps are equal if they agree to this share, and each is compared with so many on either side.
# About 1% of random gaps then find a match, and only the share beyond ten times that counts.
SAME_GAP, GAPS_COMPARED, MATCHED_BY_CHANCE = 1e-3, 8, 0.1
HALF_PRECISION_BITS, SHORT_DIGITS = 11, 4  # a value is rounded if it fits into either


@dataclass(frozen=True)
class _Copies:
    """What one side of the N rows shows."""

    originals: Indices  # (N,) the row that stands for each row's copies
    is_seen: Mask  # (N,) False on a point mass, where copies cannot be told apart
    rate: float  # of copies among the rows
    codes: float  # the share of rows that repeat, and are taken for codes


def with_copies_grouped(
    x: Variables, y: Variables | None, table: SamplingDesign
) -> tuple[SamplingDesign, Indices]:
    """The design of the whole table, flagged if it matters much; and its distinct rows."""
    sides = list(_sides(x, y))
    found = [each for side in sides if (each := _copies(*side, table.table_groups))]
    if not found:
        return table, table.rows
    # Rows on point masses have their copies too, and as many.
    hidden = np.flatnonzero(~np.any([each.is_seen for each in found], 0))
    cells = _cell_numbers(sides[0][0][hidden], sides[0][2][hidden])
    originals = table.rows.copy()
    originals[hidden] = hidden[_first_of_clumps(cells, max(each.rate for each in found))]
    for each in reversed(found):
        originals = each.originals[originals]
    design = replace(table, table_draws=table.table_groups[originals])
    distinct = np.flatnonzero(design.table_draws == table.table_groups)
    if len(distinct) < FEWEST_ROWS or design.groups.count < design.fewest_groups:
        return table, table.rows
    # If hardly a row stands alone, or some are taken for codes, they could all be codes.
    alone, copies = (design.groups.sizes == 1).sum(), table.n_rows - len(distinct)
    could_be_codes = 2 * copies >= table.n_rows and alone < NEGLIGIBLE**2 * table.n_rows
    # A row that is wrongly taken for a code adds about a nat, or more, to its pointwise MI.
    is_unclear = min(copies / table.n_rows, max(each.codes for each in found)) > NOTEWORTHY
    return design.flagged("repeated_rows", bool(could_be_codes or is_unclear)), distinct


def grid_share(values: Floats, counts: Indices) -> float:
    """The share of the rows whose values, (L,) and ascending, are whole, rounded or evenly spaced.

    Such values are equal by chance or by design. Real numbers are equal only if they were copied.
    """
    is_short = (values % 1 == 0) | (np.frexp(values)[0] * 2**HALF_PRECISION_BITS % 1 == 0)
    digits = 10 ** (np.log10(np.abs(values) + (values == 0)) % 1 + SHORT_DIGITS - 1)
    is_short |= np.abs(digits - digits.round()) < digits * np.finfo(np.float32).eps
    gaps, is_matched = np.diff(values), np.zeros(len(values), bool)
    for lag in range(1, min(GAPS_COMPARED + 1, len(gaps))):
        is_equal = np.abs(gaps[lag:] - gaps[:-lag]) < SAME_GAP * gaps[lag:]
        is_matched[: -1 - lag] |= is_equal
        is_matched[1 + lag :] |= is_equal
    return max(0.0, float(np.average(is_short | is_matched, weights=counts)) - MATCHED_BY_CHANCE)


def _sides(x: Variables, y: Variables | None) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Each side as one number a row; what a copy must also repeat; and all else in the row."""
    parts = [_blend(x.values[first::2]) for first in range(min(2, len(x)))]
    parts += [] if y is None else [_blend(y.values)]
    for index, part in enumerate(parts if len(parts) > 1 else ()):
        others = np.stack(parts[:index] + parts[index + 1 :])
        # Equal rows of a layer are copies whatever their factors say.
        yield part, others[0] if index < 2 else _blend(others), _blend(others)


def _blend(values: Floats) -> Floats:
    """(N,) equal where all (V, N) values are equal, and whole where they all are whole."""
    weights = np.random.default_rng(0).integers(1, 2**20, values.shape[0]).astype(float)
    weights[0] = 1
    with np.errstate(all="ignore"):
        if issparse(values):
            return np.asarray(np.nan_to_num(weights @ values))
        total = np.zeros(values.shape[1])
        for weight, column in zip(weights, values, strict=True):  # BLAS may round two rows apart
            np.add(total, weight * column, out=total, where=np.isfinite(column))
        return np.asarray(np.nan_to_num(total))


def _copies(side: Floats, rest: Floats, others: Floats, groups: Indices) -> _Copies | None:
    """Rows that repeat another group's `side` and `rest`, on levels that are not codes."""
    levels = Column(side, (0, 0), groups=groups).levels
    counts, n_draws = levels.support, len(levels.draws)
    heavy = 2 * max(FEWEST_ROWS_IN_MASS, math.sqrt(n_draws))  # as for levels that `are_few`
    is_light = (counts < heavy) & (levels.values != 0)  # units that are off agree with no copying
    recurs, fewest = is_light & (counts > 1), NEGLIGIBLE * math.sqrt(n_draws)
    if (counts[recurs] - 1).sum() <= fewest:
        return None
    differing = _n_differing(levels, others)
    # Of equal levels, one whose own rows differ is the first to be taken for a code.
    order = np.lexsort((levels.first_rows, differing == 0, -counts))
    by_size = order[recurs[order]]
    are_codes = counts[by_size].cumsum() <= _n_independent(levels, recurs, heavy, differing)
    rows = np.flatnonzero(np.isin(levels.of_row, by_size[~are_codes]))
    originals = np.arange(len(side))
    originals[rows] = rows[_middle_rows(_cell_numbers(side[rows], rest[rows]))]
    n_copies = np.count_nonzero((groups[originals] != groups)[levels.draws])
    if n_copies <= fewest:
        return None
    # Several point masses speak for a discrete column, and so against copies among them.
    rate = n_copies / (counts[is_light].sum() + heavy * max(0, (~is_light).sum() - 1))
    codes = counts[by_size[are_codes]].sum() / n_draws
    return _Copies(originals, is_light[levels.of_row], float(rate), float(codes))


def _cell_numbers(first: Floats, second: Floats) -> Indices:
    """(N,) equal where both are."""
    return np.unique(first + 1j * second, return_inverse=True)[1]


def _middle_rows(cells: Indices) -> Indices:
    """(N,) of each row's cell. With the first, all frequent words would join the first sentence."""
    sizes = np.bincount(cells)
    return np.argsort(cells, kind="stable")[sizes.cumsum() - 1 - sizes // 2][cells]


def _first_of_clumps(cells: Indices, rate: float) -> Indices:
    """(N,) rows, if each cell's rows are cut into clumps, so that this share of them are copies."""
    order, sizes = np.argsort(cells, kind="stable"), np.bincount(cells)
    place = np.arange(len(cells)) - (sizes.cumsum() - sizes)[cells[order]]
    is_first = np.floor(place * (1 - rate)) > np.floor((place - 1) * (1 - rate))
    firsts = np.empty_like(order)
    firsts[order] = order[is_first][is_first.cumsum() - 1]
    return firsts


def _n_differing(levels: Levels, others: Floats) -> Floats:
    """(L,) each level's rows whose other values are not its commonest, and so are no copies.

    Independent rows can also agree, so the count is divided by the chance that they differ.
    """
    level = levels.of_row[levels.draws]
    _, kind, sizes = np.unique(others[levels.draws], return_inverse=True, return_counts=True)
    cells, in_cell = np.unique(level * len(sizes) + kind, return_counts=True)
    most = np.zeros_like(levels.support)
    np.maximum.at(most, cells // len(sizes), in_cell)
    could_differ = max(1 - sizes.max() / len(level), 1 / len(level))
    return np.asarray((levels.support - most) / could_differ)


def _n_independent(levels: Levels, recurs: Mask, heavy: float, differing: Floats) -> float:
    """How many rows of the levels that recur are taken for independent draws of their value."""
    counts = levels.support
    n_singles, n_recurring = (counts == 1).sum(), counts[recurs].sum()
    on_grid = grid_share(levels.values[recurs], counts[recurs]) * n_recurring
    # From half of `heavy` on, more and more of a level's own rows count, so that there is no step.
    frequent = (2 * counts[recurs] - heavy).clip(0).sum()
    # Rows that differ are no copies. But many values that occur once rule out codes (Good 1953).
    room = 2 * (n_singles + n_recurring) - ROWS_FOR_EACH_SIGN * n_singles
    as_codes = np.clip(ROWS_FOR_EACH_SIGN * differing[recurs].sum(), 0, max(0, room))
    return float(as_codes + ROWS_FOR_EACH_SIGN * on_grid + frequent)
