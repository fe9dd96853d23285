"""Which rows count: those with nothing missing, that copy no other, and whose class is not tiny."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from ..array_types import Floats, Indices
from ..columns.column import Column
from ..columns.limits import FEWEST_ROWS
from ..errors import InputError
from ..results.variables import Variables
from ..significance import critical_z
from .copies import without_copied_vectors, without_copies
from .design import SamplingDesign

FEWEST_ROWS_IN_CLASS = 3
# Below these, error bars are rough.
ENOUGH_ROWS = 50
ENOUGH_ROWS_IN_CLASS = 10
ENOUGH_EVENTS = 25  # rows on which a column leaves its most common value


def design_for_pair(
    x: Column, y: Column, given: Sequence[Column], table: SamplingDesign
) -> SamplingDesign:
    """From columns of the whole table, and its design."""
    design = table.restricted(np.logical_and.reduce([each.valid for each in (x, y, *given)]))
    _check_size(design, "with no NaN or infinite value")
    design = without_copies([x.restricted(design.rows)], [y.restricted(design.rows)], design)
    return _in_common_classes(y.values if y.categorical else None, design, len(given))


def design_for_vectors(sides: Sequence[Variables], table: SamplingDesign) -> SamplingDesign:
    """From x, or x and y, of the whole table, and its design."""
    design = table.restricted(np.logical_and.reduce([*map(_is_complete, sides)]))
    _check_size(design, "with no NaN or infinite value in any column")
    design, y = without_copied_vectors(sides, design), sides[-1]
    return _in_common_classes(y.column(0) if y.categorical[0] else None, design, 1)


def are_few(n_rows: Indices | int, n_classes: Indices | int, n_more: int = 0) -> np.ndarray:
    """Whether to flag `few_samples`. `n_more` counts the columns beyond a pair."""
    least = np.maximum(ENOUGH_ROWS * (1 + n_more), ENOUGH_ROWS_IN_CLASS * n_classes)
    return np.asarray(n_rows < least)


def has_few_events(
    n_events: Indices | int, mean: Floats | float, error: Floats | float
) -> np.ndarray:
    """No resampling shows an event that these rows lack, and one may be all the difference."""
    return np.asarray((n_events > 0) & (n_events < ENOUGH_EVENTS) & (mean < critical_z() * error))


def _in_common_classes(
    labels: Floats | None, design: SamplingDesign, n_more: int
) -> SamplingDesign:
    n_classes = 1
    if labels is not None:
        classes = labels[design.rows].astype(np.intp)
        is_common = np.bincount(classes) >= FEWEST_ROWS_IN_CLASS
        kept, n_classes = is_common[classes], int(is_common.sum())
        design = design.restricted(kept).flagged("rare_classes", not kept.all())
        _check_size(design, f"in classes of {FEWEST_ROWS_IN_CLASS} rows or more")
    return design.flagged("few_samples", bool(are_few(design.n_rows, n_classes, n_more)))


def _is_complete(variables: Variables) -> NDArray[np.bool_]:
    values = variables.values
    if not issparse(values):
        return np.asarray(np.isfinite(values).all(0))
    return np.bincount(values.indices[~np.isfinite(values.data)], None, variables.n_rows) == 0


def _check_size(design: SamplingDesign, which: str) -> None:
    if design.n_rows < FEWEST_ROWS:
        raise InputError(
            f"An estimate needs at least {FEWEST_ROWS} rows {which}, but there are "
            f"{design.n_rows} of {design.table_size}."
        )
