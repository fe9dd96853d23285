"""Which latents `top_k` keeps."""

from typing import Any

import numpy as np

from ..array_types import Floats
from .variables import densely


def most_informative(values: Any, top_k: int | None) -> list[int]:
    """The `top_k` rows of (V, N) values, dense or sparse, that spread most, in order."""
    if top_k is None or top_k >= values.shape[0]:
        return list(range(values.shape[0]))
    rows = (densely(values[index : index + 1])[0] for index in range(values.shape[0]))
    spreads = np.array([_spread(row[np.isfinite(row)]) for row in rows])
    return sorted(np.argsort(-spreads, kind="stable")[:top_k].tolist())


def _spread(values: Floats) -> float:
    """The median absolute deviation of the rows that differ from the median, times their share.

    For continuous values that is the plain one, which would be 0 for any sparse unit.
    """
    if not len(values):
        return -1.0
    deviations = np.abs(values - np.median(values))
    moved = deviations[deviations > 0]
    return float(np.median(moved)) * len(moved) / len(values) if len(moved) else 0.0
