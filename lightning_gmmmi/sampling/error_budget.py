"""Systematic errors."""

import numpy as np

from ..array_types import Floats

UNDERFIT_DOUBT = 0.02  # nat


def is_underfit(systematic: Floats | float, error: Floats | float) -> np.ndarray:
    """Whether a guess at what the rows cannot show makes up most of a wide error bar."""
    return np.asarray(systematic > np.maximum(UNDERFIT_DOUBT, 1.5 * error))
