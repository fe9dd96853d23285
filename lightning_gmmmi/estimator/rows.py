"""The rows that an estimate can use."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ..array_types import Indices
from ..errors import InputError
from ..results.estimate import Flag
from .column import Column
from .ties import distinct_rows

FEWEST_ROWS = 10
FEWEST_ROWS_IN_CLASS = 3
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
        labels = y.values[rows].astype(np.intp)
        common = np.bincount(labels)[labels] >= FEWEST_ROWS_IN_CLASS
        if not common.all():
            rows = rows[common]
            flags.append("rare_classes")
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
