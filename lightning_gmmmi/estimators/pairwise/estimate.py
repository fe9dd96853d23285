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
from ...columns.ties import is_unordered
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.rows import ENOUGH_ROWS_IN_CLASS, FEWEST_ROWS_IN_CLASS, has_few_events
from ..contingency import pointwise_mi_of_table
from ..interface import RawEstimates
from ..pointwise import PointwiseMI
from .two_continuous import pointwise_mi_of_continuous
from .with_classes import pointwise_mi_with_classes

# A part's flags are the estimate's only if the part has this share of the rows.
SHARE_THAT_MATTERS = 0.25


def estimate(x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig) -> RawEstimates:
    found = pointwise_mi(x, y, design, config)
    one_row = max(1.0, float(found.pointwise.max() - found.mean)) / design.n_rows
    found = replace(found, systematic=math.hypot(found.systematic, one_row))
    n_events = design.n_rows - max(each.levels.counts.max() for each in (x, y))
    few = bool(has_few_events(n_events, found.mean, found.error))
    return found.bootstrapped(design.flagged("few_samples", few))


def pointwise_mi(x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig) -> PointwiseMI:
    if len(x.values) < FEWEST_ROWS or x.is_constant or y.is_constant:
        return PointwiseMI(np.zeros(len(x.values)))
    x, y = (
        a.as_classes() if not a.categorical and is_unordered(a, b) else a
        for a, b in ((x, y), (y, x))
    )
    for column, other in ((x, y), (y, x)):
        if not column.categorical and column.levels.is_mass.any():
            return _read_by_stretches(column, other, design, config)
    if not (x.categorical or y.categorical):
        return pointwise_mi_of_continuous(x, y, design, config)
    if x.categorical and y.categorical:
        found = pointwise_mi_of_table(x.levels.of_row, y.levels.of_row)
    else:
        found = _read_common_classes(*((y, x) if x.categorical else (x, y)), design, config)
    n_classes = max(len(each.levels.counts) for each in (x, y) if each.categorical)
    few = len(x.values) < ENOUGH_ROWS_IN_CLASS * n_classes
    return replace(found, flags=(*found.flags, "few_samples")) if few else found


def _read_by_stretches(
    column: Column, other: Column, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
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
    share = len(rows) / len(whole.pointwise)
    pointwise = whole.pointwise.copy()
    pointwise[rows] += part.pointwise
    return PointwiseMI(
        pointwise,
        math.hypot(whole.systematic, share * part.systematic),
        max(whole.n_components, part.n_components),
        whole.flags + (part.flags if share >= SHARE_THAT_MATTERS else ()),
    )


def _read_common_classes(
    x: Column, classes: Column, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    """A class that is too small to have a width is taken to be as wide as the others."""
    levels = classes.levels
    common = levels.counts >= FEWEST_ROWS_IN_CLASS
    if common.all():
        return pointwise_mi_with_classes(x, levels.of_row, design, config)
    rows = np.flatnonzero(common[levels.of_row])
    if len(rows) < FEWEST_ROWS or common.sum() < 2:
        return PointwiseMI(
            np.zeros(len(x.values)), math.sqrt(len(x.values) - len(rows)) / len(x.values)
        )
    labels = (np.cumsum(common) - 1)[levels.of_row[rows]]
    found = pointwise_mi_with_classes(x.restricted(rows), labels, design.restricted(rows), config)
    # Where such classes lie far out, they add to the entropy of x.
    widening = math.log(x.normal_scores.std() / x.normal_scores[rows].std())
    pointwise = np.full(len(x.values), found.mean + widening)
    pointwise[rows] = found.pointwise + widening
    left_out = 1 - len(rows) / len(x.values)
    doubts = (
        found.systematic,
        widening / 2,
        left_out * found.mean,
        found.error * math.sqrt(left_out),
    )
    return replace(found, pointwise=pointwise, systematic=math.hypot(*doubts))
