"""The density and the quantile of a mixture's last axis, given its first."""

import math

import numpy as np
import torch

from ..array_types import Floats
from .gaussians import BLOCK, LOWEST_LOGIT, Mixture


def conditional_of_last(mixture: Mixture, x: Floats | None, y: Floats) -> tuple[Floats, Floats]:
    """log q(y | x) and Q(y | x) for (N,) rows, under one mixture. In one dimension x is None."""
    log_weights, means, covariances = (
        part[0].cpu() for part in (mixture.weights.log(), mixture.means, mixture.covariances)
    )
    x_mean, y_mean = means[:, :1], means[:, -1:]
    x_variance, variance = covariances[:, 0, :1], covariances[:, -1, -1:]
    slope = covariances[:, 0, -1:] / x_variance
    if x is not None:
        variance = variance - slope**2 * x_variance
    width = variance.sqrt()
    result = np.empty((2, len(y)))
    step = BLOCK // 8 // len(means)
    for rows in (slice(first, first + step) for first in range(0, len(y), step)):
        shares, offsets = log_weights[:, None], torch.from_numpy(y[rows]) - y_mean
        if x is not None:
            along = torch.from_numpy(x[rows]) - x_mean
            offsets.addcmul_(slope, along, value=-1)
            shares = along.square_().div_(-2 * x_variance).add_(shares - x_variance.log() / 2)
            shares = shares.sub_(shares.amax(0)).clamp_min_(LOWEST_LOGIT)
        odds = shares.exp()
        total = odds.sum(0)
        scores = offsets.div_(width)
        logits = torch.addcmul(shares - width.log(), scores, scores, value=-0.5)
        top = logits.amax(0)
        density = logits.sub_(top).clamp_min_(LOWEST_LOGIT).exp_().sum(0).div_(total)
        result[0, rows] = density.log_().add_(top).numpy()
        result[1, rows] = scores.div_(math.sqrt(2)).erf_().mul_(odds).sum(0).div_(total).numpy()
    return result[0] - math.log(math.tau) / 2, (result[1] + 1) / 2
