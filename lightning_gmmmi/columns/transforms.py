"""Monotone maps of each of (N,) or (N, d) columns. None changes MI."""

from typing import Literal

import numpy as np

from ..array_types import Floats
from ..significance import FALSE_ALARM_RATE

MarginalTransform = Literal["normal_scores", "standardized", "tail_compressed"]

TAIL = FALSE_ALARM_RATE / 2  # of the rows at each end: those that a test would call outliers


def standardized(values: Floats) -> Floats:
    """Mean 0 and variance 1, or 0 for a constant."""
    centred = values - values.mean(0)
    centred /= _or_one(np.abs(centred).max(0))  # squares must not overflow
    return centred / _or_one(centred.std(0))


def tail_compressed(values: Floats) -> Floats:
    """Standardised, and linear but for the far tails, so that outliers do not set the scale.

    A distance t beyond the quantiles becomes s asinh(asinh(t / s)), with s a quarter of their
    range, or about one standard deviation. That is smooth, and brings even 10³⁰⁰ s within 8 s.
    """
    edge = max(2, int(TAIL * len(values)))
    low, high = np.sort(values, 0)[[edge, -1 - edge]]
    inside, scale = values.clip(low, high), _or_one((high - low) / 4)
    beyond = (values - inside) / scale
    for _ in range(2):
        np.arcsinh(beyond, out=beyond, where=beyond != 0)
    return standardized(inside + scale * beyond)


def _or_one(scale: Floats) -> Floats:
    return np.where(scale > 0, scale, 1).astype(scale.dtype)
