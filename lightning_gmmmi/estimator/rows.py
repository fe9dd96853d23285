"""The rows that an estimate can use."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.sparse import issparse

from ..array_types import Floats, Indices
from ..errors import InputError
from ..results.estimate import Flag
from ..results.variables import Variables
from .column import Column
from .ties import distinct_rows

FEWEST_ROWS = 10
FEWEST_ROWS_IN_CLASS = 3
COLUMNS_SEEN, COLUMNS_TRIED = 64, 3  # for copies of rows
# Below these, error bars are rough.
ENOUGH_ROWS = 50
ENOUGH_ROWS_IN_CLASS = 10
ENOUGH_EVENTS = 25  # rows on which a column leaves its most common value


def usable_rows(
    x: Column, y: Column, given: Sequence[Column], seed: int
) -> tuple[Indices, list[Flag]]:
    """Those with nothing missing, that repeat no other, and whose class is not tiny."""
    rows = np.flatnonzero(np.logical_and.reduce([column.valid for column in (x, y, *given)]))
    flags: list[Flag] = []
    if len(rows) >= FEWEST_ROWS:
        kept, flags = without_copies([x.restricted(rows)], [y.restricted(rows)], seed)
        rows = rows[kept]
    if y.categorical and len(rows) >= FEWEST_ROWS:
        rows, rare = in_common_classes(y.values, rows)
        flags += rare
    if len(rows) < FEWEST_ROWS:
        where = (
            f" in classes of {FEWEST_ROWS_IN_CLASS} rows or more" if "rare_classes" in flags else ""
        )
        raise InputError(
            f"An estimate needs at least {FEWEST_ROWS} rows with no NaN or infinite value{where}, "
            f"but there are {len(rows)} of {len(x.values)}."
        )
    n_classes = len(y.restricted(rows).levels.counts) if y.categorical else 1
    if are_few(len(rows), n_classes, len(given)):
        flags.append("few_samples")
    return rows, flags


def in_common_classes(labels: Floats, rows: Indices) -> tuple[Indices, list[Flag]]:
    classes = labels[rows].astype(np.intp)
    common = np.bincount(classes)[classes] >= FEWEST_ROWS_IN_CLASS
    return rows[common], [] if common.all() else ["rare_classes"]


def distinct_complete_rows(
    x: Variables, y: Variables | None, seed: int
) -> tuple[Indices, list[Flag]]:
    """Of vectors. A copy in another fold would be learned by heart, so none may be left."""
    sides = [x] if y is None else [x, y]
    rows = _complete_rows(*sides)
    some = [_most_varied(side, rows, (seed, role)) for role, side in enumerate(sides)]
    kept, flags = without_copies(some[0], some[-1], seed)
    if len(kept) < len(rows):  # a blend of all columns shows them where one has only zeros
        weights = np.random.default_rng(seed).uniform(1, 2, len(x))
        blend = sum(weight * x.column(i)[rows] for i, weight in enumerate(weights))
        surer = without_copies([Column(np.asarray(blend), (seed, 0))], some[-1], seed)
        kept, flags = surer if len(surer[0]) < len(rows) else (kept, flags)
    return rows[kept], flags


def _most_varied(side: Variables, rows: Indices, tie_seed: tuple[int, int]) -> list[Column]:
    chosen = np.unique(np.linspace(0, len(side) - 1, COLUMNS_SEEN).astype(int))
    columns = [Column(side.column(i)[rows], tie_seed, side.categorical[i]) for i in chosen]
    return sorted(columns, key=lambda column: -len(np.unique(column.values)))[:COLUMNS_TRIED]


def _complete_rows(*sides: Variables) -> Indices:
    """Those with a value in every column."""
    whole = np.ones(sides[0].n_rows, bool)
    for values in (side.values for side in sides):
        if issparse(values):
            whole[values.indices[~np.isfinite(values.data)]] = False
        else:
            whole &= np.isfinite(values).all(0)
    if whole.sum() < FEWEST_ROWS:
        raise InputError(
            f"An estimate needs at least {FEWEST_ROWS} rows with no NaN or infinite value in any "
            f"column, but there are {whole.sum()} of {len(whole)}."
        )
    return np.flatnonzero(whole)


def are_few(n_rows: Indices | int, n_classes: Indices | int, n_given: int = 0) -> np.ndarray:
    least = np.maximum(ENOUGH_ROWS * (1 + n_given), ENOUGH_ROWS_IN_CLASS * n_classes)
    return np.asarray(n_rows < least)


def without_copies(
    xs: Sequence[Column], ys: Sequence[Column], seed: int
) -> tuple[Indices, list[Flag]]:
    """The rows less their copies, if some pair of these columns shows any."""
    n_rows = len(xs[0].values)
    complete = ([column for column in side if column.valid.all()] for side in (xs, ys))
    for x, y in product(*complete):
        if np.array_equal(x.values, y.values):
            continue
        distinct = distinct_rows(x, y, seed)
        if distinct is not None and len(distinct) >= FEWEST_ROWS:
            # If most rows are copies, they could also be a few codes that match one to one.
            return distinct, ["repeated_rows"] if 2 * len(distinct) <= n_rows else []
    return np.arange(n_rows), []
