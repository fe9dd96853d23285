"""Bounds from a model of y given both x and w: the held-out mean of log q(y | x, w) / q(y | w).

They find a dependence that changes with w, and what is lost in the residuals of a discrete column.
x enters only by its residuals, so that it cannot stand in for w where q(y | w) is poor.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_softmax

from ...array_types import Floats
from ...mixture.gaussians import TINY
from ...sampling.error_budget import ErrorBudget
from ..pointwise import PointwiseMI
from . import networks
from .censored import CensoredNoise
from .confounders import Confounders, evenly_scaled, leading
from .regression import tree_means
from .residuals import Residuals, log_scale


def of_local_correlation(x: Residuals, y: Residuals, w: Confounders) -> Iterator[PointwiseMI]:
    """For what is left of numbers, under a Gaussian copula whose correlation r varies with w.

    u + v and u - v have the variances 2 (1 ± r). So r is tanh of the gap between their log scales.
    One bound takes those scales to be smooth in w, and one to change in steps.
    """
    a, b = x.left.normal_scores, y.left.normal_scores
    sizes = np.c_[abs(a + b), abs(a - b)]
    smooth = np.stack([log_scale(each, w) for each in sizes.T], 1)
    in_steps = np.log(tree_means(w.inputs, sizes + 1 / len(sizes), w.folds, w.design.seed))
    for log_scales in smooth, in_steps:
        z = log_scales[:, 0] - log_scales[:, 1]
        r, rest = np.tanh(z), 1 / np.cosh(z)  # √(1 - r²)
        pointwise = (b**2 - ((b - r * a) / rest) ** 2) / 2 - np.log(rest)
        yield PointwiseMI(_floored(pointwise), n_components=1)


def of_clipped(x: CensoredNoise, y: Residuals, w: Confounders) -> PointwiseMI:
    """For numbers y, under a Gaussian copula of their normal scores b and the hidden noise a of x.

    By Bayes' rule, q(b | x, w) / q(b) is the row's likelihood under a ~ N(r b, 1 - r²) over that
    under a ~ N(0, 1). Since E(b | row) = r E(a | row), r is a regression's slope.
    """
    a, b = x.mean, y.left.normal_scores
    r, most = np.empty_like(b), 1 - 1 / len(b)
    for train, held in zip(w.folds.train.numpy(), map(np.asarray, w.folds.held), strict=True):
        r[held] = np.clip(a[train] @ b[train] / (a[train] @ a[train] + TINY), -most, most)
    pointwise = x.log_likelihood(r * b, np.sqrt(1 - r**2)) - x.log_likelihood()
    return PointwiseMI(_floored(pointwise), n_components=1)


def of_shifts(of_x: Floats, y: Residuals, w: Confounders) -> PointwiseMI:
    """For classes y and (N,) residuals of x, under the model x = h(w) + shift(y) + normal noise.

    The shifts come from regressing the residuals of x on those of y's indicators (Robinson 1988).
    Bayes' rule then gives q(y | x, w).
    """
    chances, log_chances = np.exp(y.predictions), np.empty_like(y.predictions)
    of_y = np.eye(chances.shape[1])[y.labels] - chances
    for train, held in zip(w.folds.train.numpy(), map(np.asarray, w.folds.held), strict=True):
        known = of_y[train]
        # A ridge of one row, since the indicators sum to 1.
        shifts = np.linalg.solve(known.T @ known + np.eye(of_y.shape[1]), known.T @ of_x[train])
        variance = np.mean((of_x[train] - known @ shifts) ** 2) + TINY
        misses = (of_x[held] + chances[held] @ shifts)[:, None] - shifts
        log_chances[held] = log_softmax(y.predictions[held] - misses**2 / 2 / variance, 1)
    return PointwiseMI(_gains(log_chances, y), n_components=1)


def of_network(
    residuals: Floats, means: Floats, y: Residuals, w: Confounders, to_beat: float
) -> PointwiseMI:
    """For x of any kind, as (N, d) residuals and the (N, s) means that w predicts.

    What the same network gains without the residuals is about w alone, and is taken off. That
    is not worth the time if another bound, `to_beat`, is higher anyway.
    """

    def gains(inputs: Floats) -> PointwiseMI:
        if y.labels is None:
            (pointwise, _), noise = networks.of_numbers(inputs, y.left.normal_scores, w)
        else:
            log_chances, noise = networks.of_classes(inputs, y.labels, y.predictions, w)
            pointwise = _gains(log_chances, y)
        return PointwiseMI(pointwise, ErrorBudget(training=noise))

    predicted = (evenly_scaled(leading(each)) for each in (means, y.predictions) if each.size)
    of_w = np.hstack([w.inputs, *predicted]) / 2
    found = gains(np.hstack([residuals, of_w]))
    if found.mean <= to_beat or (without := gains(of_w)).mean <= 0:
        return found
    errors = found.errors + ErrorBudget(confounding=without.mean)
    return PointwiseMI(found.pointwise - without.pointwise, errors)


def _gains(log_chances: Floats, y: Residuals) -> Floats:
    return _floored(log_chances[np.arange(len(log_chances)), y.labels] + y.surprise)


def _floored(gains: Floats) -> Floats:
    """(N,) of a model that is mixed with 1 / N of q(y | w), so that no one row decides the mean."""
    return np.asarray(np.logaddexp(gains, -np.log(len(gains))) - np.log1p(1 / len(gains)))
