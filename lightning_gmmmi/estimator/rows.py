"""The rows that an estimate can use."""

from collections.abc import Sequence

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
        distinct = distinct_rows(x.restricted(rows), y.restricted(rows), seed)
        if distinct is not None and len(distinct) >= FEWEST_ROWS:
            # If most rows are copies, they could also be a few codes that match one to one.
            flags += ["repeated_rows"] if 2 * len(distinct) <= len(rows) else []
            rows = rows[distinct]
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
    n_classes = (
        np.count_nonzero(np.bincount(y.values[rows].astype(np.intp))) if y.categorical else 1
    )
    if len(rows) < max(ENOUGH_ROWS * (1 + len(given)), ENOUGH_ROWS_IN_CLASS * n_classes):
        flags.append("few_samples")
    return rows, flags
