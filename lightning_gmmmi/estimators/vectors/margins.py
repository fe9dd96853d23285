"""Monotone maps of each of (N, d) columns. None changes MI."""

import numpy as np
import torch
from scipy.special import ndtri
from scipy.stats import rankdata
from torch import Tensor

from ...array_types import Floats

LINEAR_WITHIN = 4.0  # robust standard deviations
ROWS_FOR_QUANTILES = 2000


def tail_compressed(values: Floats, dtype: torch.dtype) -> Tensor:
    """Standardised, and linear but for the far tails, which are drawn in."""
    low, middle, high = np.quantile(_some_rows(values), [0.05, 0.5, 0.95], 0)
    centred = torch.from_numpy(values - middle)
    scale = torch.from_numpy(high - low) / 3.3
    sparse = centred[:, scale == 0]
    scale[scale == 0] = sparse.abs().sum(0) / sparse.count_nonzero(0).clamp_min(1)
    scaled = centred.div_(scale.clamp_min(1e-300)).clamp_(-1e30, 1e30).to(dtype)
    inside = scaled.clamp(-LINEAR_WITHIN, LINEAR_WITHIN)
    beyond = scaled.sub_(inside)
    return standardised(inside.addcmul_(beyond.sign(), beyond.abs_().log1p_()))


def normal_scores(values: Floats) -> Tensor:
    """Tied values stay tied."""
    return standardised(torch.from_numpy(ndtri((rankdata(values, axis=0) - 0.5) / len(values))))


def standardised(points: Tensor) -> Tensor:
    centred = points - points.mean(0)
    return centred / centred.square().mean(0).sqrt().clamp_min(1e-30)


def _some_rows(values: Floats) -> Floats:
    return values[:: max(1, len(values) // ROWS_FOR_QUANTILES)]
