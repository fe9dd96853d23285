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
from ...columns.column import Column
from ...columns.levels import rows_of_classes
from ...columns.limits import FEWEST_ROWS
from ...columns.ties import is_read_as_classes
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget
from ...sampling.rows import ENOUGH_ROWS_IN_CLASS, FEWEST_ROWS_IN_CLASS, has_few_events
from ...significance import NEGLIGIBLE
from ..contingency import pointwise_mi_of_table
from ..interface import RawEstimates
from ..pointwise import PointwiseMI
from .two_continuous import pointwise_mi_of_continuous
from .with_classes import pointwise_mi_with_classes


def estimate(x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig) -> RawEstimates:
    """I(x; y). Its error bar is at least what one more row, of the most telling kind, would add."""
    found = pointwise_mi(x, y, design, config)
    one_row = max(1.0, float(found.pointwise.max() - found.mean)) / design.n_rows
    found = found.widened(ErrorBudget(rare_rows=one_row))
    n_events = design.n_rows - max(each.levels.counts.max() for each in (x, y))
    few = has_few_events(n_events, found.mean, found.error)
    return found.flagged("few_samples", few).bootstrapped(design)


def pointwise_mi(x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig) -> PointwiseMI:
    """Of any part of the rows: split it further, or hand it to the method for its kind."""
    if len(x.values) < FEWEST_ROWS or x.is_constant or y.is_constant:
        return PointwiseMI(np.zeros(len(x.values)))
    x, y = (
        a.as_classes() if not a.categorical and is_read_as_classes(a, [b]) else a
        for a, b in ((x, y), (y, x))
    )
    for column, other in ((x, y), (y, x)):
        if not column.categorical and column.levels.is_mass.any():
            return _by_intervals(column, other, design, config)
    if not (x.categorical or y.categorical):
        return pointwise_mi_of_continuous(x, y, design, config)
    if x.categorical and y.categorical:
        found = pointwise_mi_of_table(x.levels.of_row, y.levels.of_row)
    else:
        found = _with_common_classes(*((y, x) if x.categorical else (x, y)), design, config)
    n_classes = max(len(each.levels.counts) for each in (x, y) if each.categorical)
    return found.flagged("few_samples", len(x.values) < ENOUGH_ROWS_IN_CLASS * n_classes)


def _by_intervals(
    column: Column, other: Column, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    """I(A; other) + Σ P(interval) I(column; other | interval), by the chain rule."""
    is_mass, level = column.levels.is_mass, column.levels.of_row
    interval = column.levels.intervals[level]
    whole = pointwise_mi(
        Column(interval.astype(float), column.tie_seed, True), other, design, config
    )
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
    """A class that is too small to have a width is taken to be as wide as the others."""
    levels = classes.levels
    common = levels.counts >= FEWEST_ROWS_IN_CLASS
    if common.all():
        return pointwise_mi_with_classes(x, levels.of_row, design, config)
    rows = np.flatnonzero(common[levels.of_row])
    n_rows, left_out = design.n_rows, 1 - len(rows) / design.n_rows
    if len(rows) < FEWEST_ROWS or common.sum() < 2:
        return PointwiseMI(np.zeros(n_rows), ErrorBudget(rare_rows=math.sqrt(left_out / n_rows)))
    labels = (np.cumsum(common) - 1)[levels.of_row[rows]]
    found = pointwise_mi_with_classes(x.restricted(rows), labels, design.restricted(rows), config)
    # Where such classes lie far out, they add to the entropy of x.
    # Needed by test_rare_levels_in_the_tails_count.
    widening = math.log(x.normal_scores.std() / x.normal_scores[rows].std())
    pointwise = np.full(n_rows, found.mean + widening)
    pointwise[rows] = found.pointwise + widening
    guessed = math.hypot(left_out * found.mean, math.sqrt(left_out) * found.error)
    return replace(found, pointwise=pointwise).widened(ErrorBudget(rare_rows=guessed))
