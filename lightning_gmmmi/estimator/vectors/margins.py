"""Monotone maps of each of (N, d) columns. None changes MI."""

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import rankdata
from torch import Tensor

from ...array_types import Floats

LINEAR_WITHIN = 4.0  # robust standard deviations
ROWS_FOR_QUANTILES = 2000


def tamed(values: Floats) -> Tensor:
    """Standardised, and linear but for the far tails, which are drawn in."""
    low, middle, high = np.quantile(_some_rows(values), [0.05, 0.5, 0.95], 0)
    centred = torch.from_numpy(values - middle)
    typical = centred.abs().sum(0) / centred.count_nonzero(0).clamp_min(1)  # of a sparse unit
    scale = torch.where(torch.from_numpy(high > low), torch.from_numpy(high - low) / 3.3, typical)
    scaled = centred / scale.clamp_min(1e-300)
    inside = scaled.clamp(-LINEAR_WITHIN, LINEAR_WITHIN)
    return standardised(inside + (scaled - inside).asinh_())


def normal_scores(values: Floats) -> Tensor:
    """Tied values stay tied."""
    return standardised(torch.from_numpy(ndtri((rankdata(values, axis=0) - 0.5) / len(values))))


def standardised(points: Tensor) -> Tensor:
    centred = points - points.mean(0)
    return centred / centred.square().mean(0).sqrt().clamp_min(1e-300)


def _some_rows(values: Floats) -> Floats:
    return values[:: max(1, len(values) // ROWS_FOR_QUANTILES)]
