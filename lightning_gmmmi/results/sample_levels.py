"""Sampled columns in one or two bytes for each value, fine enough for a linear or a rank axis."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .findings import SampledColumns

N_KNOTS = 32
MOST_EXACT_COLUMNS = 64
MOST_CLASSES_IN_A_BYTE = 64  # their numbers then lie at least three levels apart


class Levels(NamedTuple):
    """A value lies between two knots of its column, by equal steps. The top level is missing."""

    levels: NDArray[np.unsignedinteger[Any]]  # (V, N)
    knots: NDArray[np.float32]  # (V, N_KNOTS)


def takes_a_byte(n_columns: int, class_names: dict[str, tuple[str, ...]]) -> bool:
    """Whether these columns are many enough to be stored with one byte for each value."""
    most_classes = max(map(len, class_names.values()), default=0)
    return n_columns > MOST_EXACT_COLUMNS and most_classes <= MOST_CLASSES_IN_A_BYTE


def is_coarse(columns: SampledColumns) -> bool:
    return takes_a_byte(len(columns.names), columns.class_names)


def to_levels(columns: SampledColumns) -> Levels:
    dtype = np.dtype("<u1" if is_coarse(columns) else "<u2")
    levels = np.full(columns.values.shape, np.iinfo(dtype).max, dtype)
    knots = np.zeros((len(levels), N_KNOTS), np.float32)
    for index, values in enumerate(columns.values):
        if (is_known := np.isfinite(values)).any():
            known = values[is_known].astype(np.float64)
            knots[index] = _knots_of(known)
            levels[index, is_known] = np.rint(np.interp(known, knots[index], _knot_levels(dtype)))
    return Levels(levels, knots)


def from_levels(levels: NDArray[Any], knots: NDArray[np.float32]) -> NDArray[np.float32]:
    at_knots = _knot_levels(levels.dtype)
    columns = zip(levels, knots, strict=True)
    return np.array([np.interp(one, at_knots, ends, right=np.nan) for one, ends in columns], "f4")


def _knots_of(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Half are evenly spaced, and half are quantiles, which follow skew and keep point masses."""
    ordered, half = np.sort(values), N_KNOTS // 2
    quantiles = ordered[(2 * np.arange(half) + 1) * len(ordered) // N_KNOTS]
    return np.sort(np.r_[quantiles, np.linspace(ordered[0], ordered[-1], half)])


def _knot_levels(dtype: np.dtype[Any]) -> NDArray[np.int64]:
    return np.arange(N_KNOTS) * ((np.iinfo(dtype).max - 1) // (N_KNOTS - 1))
