"""Which columns surely depend on the other side, alone or in twos, as in an exclusive or.

The threshold lets almost none through by chance, so it may look at all rows.
"""

import math

import torch
from torch import Tensor

from .linear import whitening
from .margins import standardised

CLIP = 3.0
HARMLESS = 0.002  # nat
FALSE_ALARMS = 0.01


def singly(points: Tensor, targets: Tensor) -> Tensor:
    """(d,) z-scores: the most that a column, or its size, goes with one of (N, q) `targets`."""
    points, targets = points.float().clamp(-CLIP, CLIP), _centred(targets.float())
    scores = []
    for feature in (_centred(points), _centred(points.abs())):
        own = feature.square().T @ targets.square()
        expected = torch.outer(feature.square().mean(0), targets.square().sum(0))
        scores.append(_z_scores(feature.T @ targets, own, expected).amax(1))
    return torch.maximum(*scores)


def in_twos(points: Tensor, slices: Tensor) -> Tensor:
    """(d,) z-scores: the most that a column's product with another differs between `slices`."""
    points = _centred(points.float().clamp(-CLIP, CLIP))
    parts = [points[slices == each] for each in slices.unique()]
    sums = torch.stack([part.T @ part for part in parts])
    squares = torch.stack([_squared_products(part.square()) for part in parts])
    shares = points.new_tensor([len(part) / len(points) for part in parts])[:, None, None]
    own = (1 - shares) ** 2 * squares + shares**2 * (squares.sum(0) - squares)
    expected = shares * (1 - shares) * squares.sum(0)
    return _z_scores(sums - shares * sums.sum(0), own, expected).amax((0, 1))


def look_gaussian(points: Tensor) -> bool:
    """Whether no skewness or kurtosis shows along the whitened axes and their diagonals."""
    white, axes = (centred := _centred(points)) @ whitening(centred), torch.eye(points.shape[1])
    first, second = torch.triu_indices(len(axes), len(axes), 1)
    directions = torch.cat([axes, axes[first] + axes[second], axes[first] - axes[second]])
    along = standardised(white @ directions.T.to(white))
    # What a better model of that direction would gain in log likelihood, for each row.
    gains = along.pow(3).mean(0).square() / 12 + (along.pow(4).mean(0) - 3).square() / 48
    return bool(gains.max() < HARMLESS + threshold(len(gains)) ** 2 / len(points))


def threshold(n_tests: int) -> float:
    return math.sqrt(2 * math.log(n_tests / FALSE_ALARMS))


def _squared_products(squares: Tensor) -> Tensor:
    """No less than chance gives, since two sparse units may never have fired together."""
    return torch.maximum(squares.T @ squares, torch.outer(squares.sum(0), squares.mean(0)))


def _centred(values: Tensor) -> Tensor:
    return values - values.mean(0)


def _z_scores(sums: Tensor, own: Tensor, expected: Tensor) -> Tensor:
    """The larger of two variances keeps a few rare rows from making a score."""
    return sums.abs() / torch.maximum(own, expected).clamp_min(1e-12).sqrt()
