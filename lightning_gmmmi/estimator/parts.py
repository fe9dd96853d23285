"""Any two columns, taken apart until each part has a method that suits it.

Let A say which point mass of x a row lies on, or which stretch between them. Then, exactly,

    I(x; y) = I(A; y) + Σ P(stretch) I(x; y | stretch)

and likewise for y. What remains are classes with classes, values with classes, or values with
values, and no mixture ever has to fit a point mass.
"""

import math
from dataclasses import replace

import numpy as np

from ..array_types import Indices
from ..config import GMMMIConfig
from .class_fit import read_classes
from .column import Column
from .count_table import read_table
from .joint_fit import read_joint
from .levels import rows_of_classes
from .reading import Reading
from .rows import ENOUGH_ROWS_IN_CLASS, FEWEST_ROWS, FEWEST_ROWS_IN_CLASS
from .ties import is_unordered

# A part's flags are the estimate's only if the part has this share of the rows.
SHARE_THAT_MATTERS = 0.25


def read_pair(x: Column, y: Column, config: GMMMIConfig, seed: int) -> Reading:
    if len(x.values) < FEWEST_ROWS or x.is_constant or y.is_constant:
        return Reading(np.zeros(len(x.values)))
    x, y = (
        a.as_classes() if not a.categorical and is_unordered(a, b) else a
        for a, b in ((x, y), (y, x))
    )
    for column, other in ((x, y), (y, x)):
        if not column.categorical and column.levels.is_mass.any():
            return _read_by_stretches(column, other, config, seed)
    if not (x.categorical or y.categorical):
        return read_joint(x, y, config, seed)
    if x.categorical and y.categorical:
        reading = read_table(x.levels.of_row, y.levels.of_row)
    else:
        reading = _read_common_classes(*((y, x) if x.categorical else (x, y)), config, seed)
    n_classes = max(len(each.levels.counts) for each in (x, y) if each.categorical)
    few = len(x.values) < ENOUGH_ROWS_IN_CLASS * n_classes
    return replace(reading, flags=(*reading.flags, "few_samples")) if few else reading


def _read_by_stretches(column: Column, other: Column, config: GMMMIConfig, seed: int) -> Reading:
    is_mass, level = column.levels.is_mass, column.levels.of_row
    stretch = column.levels.stretches[level]
    whole = read_pair(Column(stretch.astype(float), column.tie_seed, True), other, config, seed)
    for rows in rows_of_classes(stretch):
        if not is_mass[level[rows[0]]]:
            part = read_pair(column.restricted(rows), other.restricted(rows), config, seed)
            whole = _with_part(whole, part, rows)
    return whole


def _with_part(whole: Reading, part: Reading, rows: Indices) -> Reading:
    share = len(rows) / len(whole.pointwise)
    pointwise = whole.pointwise.copy()
    pointwise[rows] += part.pointwise
    return Reading(
        pointwise,
        math.hypot(whole.doubt, share * part.doubt),
        max(whole.n_components, part.n_components),
        whole.flags + (part.flags if share >= SHARE_THAT_MATTERS else ()),
    )


def _read_common_classes(x: Column, classes: Column, config: GMMMIConfig, seed: int) -> Reading:
    """A class that is too small to have a width is taken to be as wide as the others."""
    levels = classes.levels
    common = levels.counts >= FEWEST_ROWS_IN_CLASS
    if common.all():
        return read_classes(x, levels.of_row, config, seed)
    rows = np.flatnonzero(common[levels.of_row])
    if len(rows) < FEWEST_ROWS or common.sum() < 2:
        return Reading(
            np.zeros(len(x.values)), math.sqrt(len(x.values) - len(rows)) / len(x.values)
        )
    labels = (np.cumsum(common) - 1)[levels.of_row[rows]]
    reading = read_classes(x.restricted(rows), labels, config, seed)
    # Where such classes lie far out, they add to the entropy of x.
    widening = math.log(x.normal_scores.std() / x.normal_scores[rows].std())
    pointwise = np.full(len(x.values), reading.mean + widening)
    pointwise[rows] = reading.pointwise + widening
    left_out = 1 - len(rows) / len(x.values)
    doubts = (
        reading.doubt,
        widening / 2,
        left_out * reading.mean,
        reading.error * math.sqrt(left_out),
    )
    return replace(reading, pointwise=pointwise, doubt=math.hypot(*doubts))
