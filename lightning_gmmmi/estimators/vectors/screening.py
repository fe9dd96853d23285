"""Score tests on (N, d) standardised points. Each gives z-scores, with 0 for what may be chance.

Almost no uninformative column passes, so the tests may see all rows and leak nothing to a fold.
"""

import torch
from torch import Tensor

from ...array_types import Indices
from ...mixture.gaussians import TINY
from ...mixture.initialisation import axes_and_diagonals, gain_beyond_gaussian
from ...sampling.design import SamplingDesign
from ...significance import critical_z, negligible_nats
from .linear import standardized, whitening


def singly(points: Tensor, targets: Tensor, n_columns: int, design: SamplingDesign) -> Tensor:
    """(d,) the most that a column, or its size, goes with one of (N, q) `targets`.

    `n_columns` counts all that are screened, in this call and in others.
    """
    points, targets = _clipped(points), _centred(targets.float())
    scores = []
    for feature in (points, _centred(points.abs())):
        own = feature.square().T @ targets.square()
        expected = torch.outer(feature.square().mean(0), targets.square().sum(0))
        best, target = _z_scores(feature.T @ targets, own, expected).max(1)
        if design.groups is not None:
            best = best.minimum(_by_group(feature * targets[:, target], design.groups))
        scores.append(best)
    return _sure(torch.maximum(*scores), len(scores) * n_columns * targets.shape[1])


def in_twos(points: Tensor, slices: Tensor, design: SamplingDesign) -> Tensor:
    """(d,) the most that a column's product with another differs between (N,) `slices`."""
    points, is_in = _clipped(points), slices[:, None] == slices.unique()
    parts = [points[rows] for rows in is_in.T]
    sums = torch.stack([part.T @ part for part in parts])
    squares = torch.stack([_squared_products(part.square()) for part in parts])
    shares = points.new_tensor([len(part) / len(points) for part in parts])[:, None, None]
    own = (1 - shares) ** 2 * squares + shares**2 * (squares.sum(0) - squares)
    expected = shares * (1 - shares) * squares.sum(0)
    best, place = _z_scores(sums - shares * sums.sum(0), own, expected).flatten(0, 1).max(0)
    if design.groups is not None:
        width = points.shape[1]
        terms = (
            _centred(points * points[:, place % width]) * _centred(is_in.float())[:, place // width]
        )
        best = best.minimum(_by_group(terms, design.groups))
    return _sure(best, sums.numel())


def look_gaussian(points: Tensor) -> bool:
    """Whether no skewness or kurtosis shows along the whitened axes and their diagonals.

    2 N times the gain is Jarque and Bera's (1987) statistic. Its tail is far longer than that of
    χ²(2) on few rows, so twice the critical value is allowed.
    """
    white = (centred := _centred(points.float())) @ whitening(centred)
    along = standardized(white @ white.new_tensor(axes_and_diagonals(points.shape[1])).T)
    squares = along.square()
    gains = gain_beyond_gaussian((squares * along).mean(0), squares.square_().mean(0))
    by_chance = critical_z(len(gains)) ** 2 / len(points)
    return bool(gains.max() < max(negligible_nats(len(points)), by_chance))


def _squared_products(squares: Tensor) -> Tensor:
    """No less than chance gives, since two sparse units may never have fired together."""
    return torch.maximum(squares.T @ squares, torch.outer(squares.sum(0), squares.mean(0)))


def _centred(values: Tensor) -> Tensor:
    return values - values.mean(0)


def _clipped(points: Tensor) -> Tensor:
    return _centred(points.float().clamp(-critical_z(), critical_z()))


def _z_scores(sums: Tensor, own: Tensor, expected: Tensor) -> Tensor:
    """The larger of two variances keeps a few rare rows from making a score."""
    return sums.abs() / torch.maximum(own, expected).clamp_min(TINY).sqrt()


def _by_group(terms: Tensor, groups: Indices) -> Tensor:
    """(d,) z-scores of the sums of (N, d) terms, of which only whole groups are independent."""
    sums = terms.new_zeros(int(groups.max()) + 1, terms.shape[1])
    sums.index_add_(0, torch.from_numpy(groups), terms)
    return sums.sum(0).abs() / sums.square().sum(0).clamp_min(TINY).sqrt()


def _sure(scores: Tensor, n_tests: int) -> Tensor:
    return scores * (scores > critical_z(2 * n_tests))  # on either side of 0
