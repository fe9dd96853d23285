"""Exact copies of a row, which count once: in another fold, a copy would be learned by heart.

Equal rows are copies, unless the values show that they recur on their own, as codes and rounded
numbers do. Each row of such evidence vouches for a fixed number of rows, so that changing a few
rows changes the treatment of only a few more. "Repeated values" in docs/groups.md has the reasons.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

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

Mask = NDArray[np.bool_]

# Rows for each row of evidence. More would make a cliff, and fewer would drop the rows of a noisy
# codebook: see test_one_row_in_a_hundred_moves_little and test_a_codebook_is_no_set_of_copies.
VOUCHES = 5
# Two gaps are equal if they agree to this share, and each is compared with so many on either side.
# About 1% of random gaps then find a match, and only the share beyond ten times that counts.
SAME_GAP, GAPS_COMPARED, MATCHED_BY_CHANCE = 1e-3, 8, 0.1
HALF_PRECISION_BITS, SHORT_DIGITS = 11, 4  # a value is rounded if it fits into either


@dataclass(frozen=True)
class _Copies:
    """What one side of the rows shows. Masks are (N,)."""

    is_copy: Mask
    is_seen: Mask  # False on a point mass, where copies cannot be told apart
    rate: float  # of copies among the rows
    vouched: float  # the share of rows that repeat, and are kept


def without_copies(x: Variables, y: Variables | None, table: SamplingDesign) -> SamplingDesign:
    """The design of the whole table, less its copies. It is flagged if that matters much."""
    found = [each for sides in _sides(x, y) if (each := _copies(*sides, table))]
    if not found:
        return table
    is_copy = np.any([each.is_copy for each in found], 0)
    # Rows on point masses have their copies too, and must be thinned out as much.
    is_hidden = ~np.any([each.is_seen for each in found], 0)
    rates = np.full(table.n_rows, max(each.rate for each in found))
    design = table.restricted(~(is_copy | is_hidden & table.thinned(rates)))
    if design.n_rows < FEWEST_ROWS or design.n_groups < design.fewest_groups:
        return table
    # If most rows are copies, or some are vouched for, they could all be codes.
    dropped = 1 - design.n_rows / table.n_rows
    is_unclear = min(dropped, max(each.vouched for each in found)) > NEGLIGIBLE**2
    return design.flagged("repeated_rows", dropped >= 0.5 or is_unclear)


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
            total += weight * np.where(np.isfinite(column), column, 0)
        return np.asarray(np.nan_to_num(total))


def _copies(side: Floats, rest: Floats, others: Floats, table: SamplingDesign) -> _Copies | None:
    """Rows that repeat an earlier group's `side` and `rest`, on levels that nothing vouches for."""
    whole = Column(side, (0, 0), groups=table.table_groups).levels
    draws, counts, level = whole.draws, whole.support, whole.of_row[whole.draws]
    heavy = 2 * max(FEWEST_ROWS_IN_MASS, math.sqrt(len(draws)))  # as for levels that `are_few`
    is_light = (counts < heavy) & (whole.values != 0)  # units that are off agree with no copying
    recurs, fewest = is_light & (counts > 1), NEGLIGIBLE * math.sqrt(len(draws))
    if (counts[recurs] - 1).sum() <= fewest:
        return None
    _, firsts, of_row, sizes = np.unique(level + 1j * rest[draws], True, True, True)
    is_repeat = is_light[level]
    is_repeat[firsts] = False

    # Beside rows that each stand for many copies, the few that stand alone must not gain weight.
    n_light, is_alone = counts[is_light].sum(), is_light[level] & (sizes[of_row] == 1)
    n_copied, room = (
        (is_light[level[firsts]] & (sizes > 1)).sum(),
        n_light - VOUCHES * is_alone.sum(),
    )
    if n_copied and room > 0:
        is_repeat |= table.thinned(is_alone * (1 - VOUCHES * n_copied / room))

    # The rows of the fullest levels are kept, until they make up the vouched share of what is left.
    order = np.flatnonzero(recurs[level])
    order = order[np.lexsort((whole.first_rows[level[order]], -counts[level[order]]))]
    left = n_light - is_repeat.sum() + is_repeat[order].cumsum()
    vouched = _vouched(whole, recurs, heavy, others)
    kept = order[np.arange(1, len(order) + 1) * n_light <= vouched * left]
    is_repeat[kept] = False
    if is_repeat.sum() <= fewest:
        return None

    groups = np.arange(len(side)) if whole.groups is None else whole.groups
    keys = groups * len(counts) + whole.of_row
    # Several point masses speak for a discrete column, and so against copies among them.
    rate = is_repeat.sum() / (n_light + heavy * max(0, (~is_light).sum() - 1))
    is_copy, share = np.isin(keys, keys[draws[is_repeat]]), len(kept) / len(draws)
    return _Copies(is_copy, is_light[whole.of_row], float(rate), float(share))


def _vouched(levels: Levels, recurs: Mask, heavy: float, others: Floats) -> float:
    """How many rows are taken for independent draws of their value, by three kinds of evidence."""
    counts, level = levels.support, levels.of_row[levels.draws]
    n_singles, n_recurring = (counts == 1).sum(), counts[recurs].sum()
    on_grid = grid_share(levels.values[recurs], counts[recurs]) * n_recurring
    # From half of `heavy` on, a level vouches for more and more of its own rows.
    frequent = (2 * counts[recurs] - heavy).clip(0).sum()

    # Rows that differ elsewhere from the most of their level are no copies of those.
    _, kind, sizes = np.unique(others[levels.draws], return_inverse=True, return_counts=True)
    cells, in_cell = np.unique(level * len(sizes) + kind, return_counts=True)
    most = np.zeros_like(counts)
    np.maximum.at(most, cells // len(sizes), in_cell)
    could_differ = max(1 - sizes.max() / len(level), 1 / len(level))
    differing = (counts - most)[recurs].sum() / could_differ
    # But where many values occur only once, the column is no codebook.
    as_codes = min(VOUCHES * differing, 2 * (n_singles + n_recurring) - VOUCHES * n_singles)
    return float(max(0, as_codes) + VOUCHES * on_grid + frequent)
