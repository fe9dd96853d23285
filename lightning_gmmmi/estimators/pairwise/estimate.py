"""Any two columns, taken apart until each part has a method that suits it.

Let A say which point mass of x a row lies on, or which interval between them. Then, exactly,

    I(x; y) = I(A; y) + Σ P(interval) I(x; y | interval)

and likewise for y. What remains are classes with classes, values with classes, or values with
values, and no mixture ever has to fit a point mass.
"""

import math
from dataclasses import replace

import numpy as np

from ...array_types import Indices
from ...columns.codes import as_read, share_of_singles
from ...columns.column import Column
from ...columns.levels import rows_of_classes
from ...columns.limits import FEWEST_ROWS
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget, dominates
from ...sampling.rows import ENOUGH_ROWS_IN_CLASS, FEWEST_ROWS_IN_CLASS, has_few_events
from ...significance import NEGLIGIBLE
from ..contingency import pointwise_mi_of_table
from ..interface import RawEstimates, estimator
from ..pointwise import PointwiseMI
from .two_continuous import pointwise_mi_of_continuous
from .with_classes import pointwise_mi_with_classes


@estimator
def estimate(
    pair: tuple[Column, Column], design: SamplingDesign, config: GMMMIConfig
) -> RawEstimates:
    """I(x; y). Its error bar is at least what one more row, of the most telling kind, would add."""
    x, y = pair
    found = pointwise_mi(x, y, design, config)
    n_draws = design.n_rows / design.groups.design_effect(found.pointwise)
    one_row = max(1.0, float(found.pointwise.max() - found.mean)) / n_draws
    found = found.widened(ErrorBudget(rare_rows=one_row))
    n_events = min(len(each.levels.draws) - each.levels.support.max() for each in (x, y))
    few = has_few_events(n_events, found.mean, found.error(design))
    return found.flagged("few_samples", few).bootstrapped(design)


def pointwise_mi(x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig) -> PointwiseMI:
    """Of any part of the rows: split it further, or hand it to the method for its kind."""
    if len(x.values) < FEWEST_ROWS or x.is_constant or y.is_constant:
        return PointwiseMI(np.zeros(len(x.values)))
    if design.groups.count < design.fewest_groups:
        return PointwiseMI(np.zeros(len(x.values)), ErrorBudget(rare_rows=1 / design.groups.count))
    x, y = as_read(x, [y]), as_read(y, [x])
    if x.singles or y.singles:
        added, error = share_of_singles(max(x.singles, y.singles))
        found = pointwise_mi(replace(x, singles=0.0), replace(y, singles=0.0), design, config)
        found = replace(found, pointwise=found.pointwise * (1 + added))
        return found.widened(ErrorBudget(rare_rows=error * found.mean))
    for column, other in ((x, y), (y, x)):
        if not column.categorical and column.levels.is_mass.any():
            return _by_intervals(column, other, design, config)
    if not (x.categorical or y.categorical):
        return pointwise_mi_of_continuous(x, y, design, config)
    if x.categorical and y.categorical:
        found = _of_two_classes(x.levels.of_row, y.levels.of_row, design)
    else:
        found = _with_common_classes(*((y, x) if x.categorical else (x, y)), design, config)
    support = min(each.levels.support.mean() for each in (x, y) if each.categorical)
    return found.flagged("few_samples", support < ENOUGH_ROWS_IN_CLASS)


def _of_two_classes(x: Indices, y: Indices, design: SamplingDesign) -> PointwiseMI:
    found = pointwise_mi_of_table(x, y, design.groups)
    is_guessed = dominates(found.errors.total, found.sampling_error(design))
    return found.flagged("few_samples", is_guessed)


def _by_intervals(
    column: Column, other: Column, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    """I(A; other) + Σ P(interval) I(column; other | interval), by the chain rule."""
    is_mass, level = column.levels.is_mass, column.levels.of_row
    interval = column.levels.intervals[level]
    whole = pointwise_mi(column.with_classes(interval), other, design, config)
    for rows in rows_of_classes(interval):
        if not is_mass[level[rows[0]]]:
            part = pointwise_mi(
                column.restricted(rows), other.restricted(rows), design.restricted(rows), config
            )
            whole = _with_part(whole, part, rows)
    return whole


def _with_part(whole: PointwiseMI, part: PointwiseMI, rows: Indices) -> PointwiseMI:
    """Add a part on some of the rows. Its flags count unless its share of them is negligible."""
    share = len(rows) / len(whole.pointwise)
    pointwise = whole.pointwise.copy()
    pointwise[rows] += part.pointwise
    return PointwiseMI(
        pointwise,
        whole.errors + part.errors * share,
        max(whole.n_components, part.n_components),
        whole.flags + (part.flags if share > NEGLIGIBLE else ()),
    )


def _with_common_classes(
    x: Column, classes: Column, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    """A class that is too small to have a width is taken to hold as much as the others."""
    levels = classes.levels
    common = levels.support >= FEWEST_ROWS_IN_CLASS
    if common.all():
        return pointwise_mi_with_classes(x, levels.of_row, design, config)
    rows = np.flatnonzero(common[levels.of_row])
    n_rows, left_out, part = design.n_rows, 1 - len(rows) / design.n_rows, design.restricted(rows)
    if len(rows) < FEWEST_ROWS or common.sum() < 2 or part.groups.count < design.fewest_groups:
        unknown = ErrorBudget(rare_rows=math.sqrt(left_out / design.groups.count))
        return PointwiseMI(np.zeros(n_rows), unknown)
    found = _with_common_classes(x.restricted(rows), classes.restricted(rows), part, config)
    pointwise = np.full(n_rows, found.mean)
    pointwise[rows] = found.pointwise
    guessed = math.hypot(left_out * found.mean, math.sqrt(left_out) * found.error(part))
    return replace(found, pointwise=pointwise).widened(ErrorBudget(rare_rows=guessed))
