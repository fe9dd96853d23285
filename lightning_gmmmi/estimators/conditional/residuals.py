"""What is left of one column once a model has predicted it from w.

For numbers, that is the normal score of the quantile F(y | w) (Rosenblatt 1952). For classes, it is
a class that has the same chances whatever w is. Either is independent of w if the model is right.
Each row is predicted by a model that was fitted to the other folds.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax, ndtri

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.transforms import MarginalTransform
from ...mixture.gaussians import TINY
from ...significance import NEGLIGIBLE, critical_z
from . import networks
from .confounders import Confounders, evenly_scaled, kept_for_last_column, leading
from .regression import Ridge

MOST_NETWORKS = 3  # in a row for classes, each on what the last one left. It bounds time.
TRANSFORMS: tuple[MarginalTransform, ...] = ("standardized", "normal_scores")


@dataclass(frozen=True)
class Residuals:
    """Of N rows.

    Attributes:
        left: What is left of the column.
        predictions: (N, 2) the mean and the log scale of numbers, or (N, C) log chances of classes.
        misses: (N,) the error of the mean, in deviations of the column; or 1 for a wrong class.
        is_additive: Whether no network found more than the additive model.
        labels: (N,) the classes themselves.
        contrasts: Within strata, if `left` are ranks within them. These lose less, and serve x.
    """

    left: Column
    predictions: Floats
    misses: Floats
    is_additive: bool
    labels: Indices | None = None
    contrasts: Column | None = None

    @property
    def surprise(self) -> Floats:
        """(N,) of classes: -log q(y | w). Its mean is the entropy that w leaves open."""
        return -self.predictions[np.arange(len(self.misses)), self.labels]

    def restricted(self, rows: Indices) -> "Residuals":
        labels = None if self.labels is None else self.labels[rows]
        arrays = self.predictions[rows], self.misses[rows]
        return Residuals(self.left.restricted(rows), *arrays, self.is_additive, labels)


@kept_for_last_column
def residuals_of(column: Column, w: Confounders, with_networks: bool) -> Residuals:
    """An additive model first. Then networks, where they surely predict better."""
    n_networks = MOST_NETWORKS * (with_networks and networks.has_rows_for_a_network(w))
    return (_of_classes if column.categorical else _of_numbers)(column, w, n_networks)


def _is_sure_gain(gains: Floats, w: Confounders) -> bool:
    """Of (N,) gains of held-out rows."""
    return bool(gains.mean() > critical_z() * w.design.groups.standard_error(gains))


@dataclass(frozen=True)
class _LocationScale:
    """t = mean(w) + scale(w) × noise. (N,) each."""

    values: Floats
    mean: Floats
    log_scale: Floats

    @classmethod
    def of(cls, values: Floats, w: Confounders, known: Floats | float = 0) -> "_LocationScale":
        """With an additive log scale, and a mean that is additive but for its `known` part."""

        def fitted(ridge: Ridge) -> "_LocationScale":
            mean = known + ridge.predict(values - known)
            return cls(values, mean, log_scale(np.abs(values - mean), w))

        # Where the scale varies, noisy rows would set the mean of the quiet ones.
        fit = fitted(w.ridge)
        varies = fit.log_scale.std() > NEGLIGIBLE
        return fitted(w.weighted(np.exp(-2 * fit.log_scale))) if varies else fit

    @property
    def noise(self) -> Floats:
        return (self.values - self.mean) * np.exp(-self.log_scale)

    @property
    def log_density(self) -> Floats:
        """Under Laplace noise, so that no outlier decides between models."""
        return -np.abs(self.noise) - self.log_scale - math.log(2)


def log_scale(sizes: Floats, w: Confounders) -> Floats:
    """log E(size | w): a regression of log sizes, and one step of Fisher scoring from there."""
    sizes = sizes + NEGLIGIBLE**4 * np.median(sizes) + math.sqrt(TINY)  # none may be 0
    start = w.ridge.predict(np.log(sizes))
    ratios = (sizes * np.exp(-start)).clip(max=math.sqrt(len(sizes)))
    found = w.ridge.predict(start + math.log(ratios.mean()) + ratios / ratios.mean() - 1)
    return found.clip(math.log(sizes.min()), math.log(sizes.max()))


def _of_numbers(column: Column, w: Confounders, n_networks: int) -> Residuals:
    """By contrasts, if a model surely misses how the mean or the scale differs by stratum."""
    fit = _in_best_transform(column, w)
    mean_and_size = np.c_[fit.values, abs(fit.values - fit.mean)]
    if w.strata.count == 1 or not w.misses(mean_and_size)[1].any():
        return _by_model(column, fit, w, n_networks)
    values = w.beyond_strata(fit.values[:, None])
    if n_networks and w.n_bent > 1:
        values = _without_interactions(values, w)
    contrasts, rng = w.strata.contrasts(values)[:, 0], np.random.default_rng(column.tie_seed)
    quantiles = w.strata.sequential_quantiles(_like(column, values[:, 0]).ranks, rng)
    left, is_additive = _like(column, ndtri(quantiles)), True
    if w.n_bent:  # the given numbers may still interact, or set the scale
        rest = _by_model(left, _in_best_transform(left, w), w, n_networks)
        left, is_additive = rest.left, rest.is_additive
    predictions = np.c_[fit.mean, fit.log_scale]
    return Residuals(left, predictions, contrasts, is_additive, contrasts=_like(column, contrasts))


def _without_interactions(values: Floats, w: Confounders) -> Floats:
    """(N, 1) values, less what the given numbers do together, if a network surely finds any.

    This must come before the contrasts, which would pass it on from the earlier rows.
    """
    contrasts = w.strata.contrasts(values)[:, 0]
    effect = networks.of_mean(w.inputs[:, : w.n_bent], contrasts, w)[:, None]
    of_effect = w.strata.contrasts(effect)[:, 0]
    slope = contrasts @ of_effect / (of_effect @ of_effect + TINY)  # contrasts shrink it
    gains = contrasts**2 - (contrasts - slope * of_effect) ** 2
    return values - slope * effect if _is_sure_gain(gains, w) else values


def _in_best_transform(column: Column, w: Confounders) -> _LocationScale:
    """As for a pair, the transform with the highest bound on I(column; w) wins."""
    fits = {name: _LocationScale.of(column.transformed(name), w) for name in TRANSFORMS}
    return fits[max(fits, key=lambda name: fits[name].log_density.mean() + column.entropy(name))]


def _by_model(column: Column, fit: _LocationScale, w: Confounders, n_networks: int) -> Residuals:
    quantiles = _reshaped(column, fit, w) if n_networks else None
    is_additive = quantiles is None
    if not is_additive:
        # An interaction in the mean is found more exactly on its own: from the values if it is
        # most of the mean, and else from what the additive model missed.
        means = (
            networks.of_mean(w.inputs, each, w) for each in (fit.values, fit.values - fit.mean)
        )
        rivals = [_LocationScale.of(fit.values, w, known) for known in means]
        best = max(rivals, key=lambda each: each.log_density.mean())
        if _is_sure_gain(best.log_density - fit.log_density, w):
            fit, quantiles = best, _reshaped(column, best, w)
    left = _like(column, fit.noise if quantiles is None else quantiles)
    return Residuals(left, np.c_[fit.mean, fit.log_scale], fit.values - fit.mean, is_additive)


def _reshaped(column: Column, fit: _LocationScale, w: Confounders) -> Floats | None:
    """The quantiles of the noise under a network's mixture, if that surely predicts it better."""
    inputs = np.hstack([w.inputs, fit.mean[:, None]])
    (gains, quantiles), _ = networks.of_numbers(inputs, _like(column, fit.noise).normal_scores, w)
    return quantiles if _is_sure_gain(gains, w) else None


def _like(column: Column, values: Floats) -> Column:
    return Column(values, (column.tie_seed[0], column.tie_seed[1] + 2), False, column.groups)


def _of_classes(column: Column, w: Confounders, n_networks: int) -> Residuals:
    column = column.as_classes()
    labels, shares = column.levels.of_row, column.levels.counts / len(column.values)
    indicators = np.eye(len(shares))[labels]
    linear = w.ridge.predict(indicators)
    # A linear model can fall below 0, and is not to be trusted near it.
    chances = log_softmax(np.log(linear.clip(NEGLIGIBLE**2 * shares)), 1)
    found = Residuals(column, chances, np.zeros(len(labels)), True, labels)
    for _ in range(n_networks):
        inputs = np.hstack([w.inputs, evenly_scaled(leading(found.predictions))])
        log_chances, _ = networks.of_classes(inputs, labels, found.predictions, w)
        better = replace(found, predictions=log_chances)
        if not _is_sure_gain(found.surprise - better.surprise, w):
            break
        found = replace(better, is_additive=False)
    left = _evened(
        labels, _calibrated(np.exp(found.predictions), indicators, w), shares, column.tie_seed
    )
    misses = 1.0 * (found.predictions.argmax(1) != labels)
    return replace(found, left=column.with_classes(left), misses=misses)


def _calibrated(chances: Floats, indicators: Floats, w: Confounders) -> Floats:
    """The (N, C) chances or, if they surely miss how strata differ, the shares so far in each."""
    if w.strata.count == 1:
        return chances
    values = w.beyond_strata(indicators)
    contrasts, misses = w.strata.contrasts(values), indicators - chances
    sizes = (np.linalg.norm(each, axis=1, keepdims=True) for each in (contrasts, misses))
    if not w.strata.beat(*sizes).item():
        return chances
    shares = (indicators - values + w.strata.running_means(values)).clip(0)
    return np.asarray(shares / shares.sum(1, keepdims=True))


def _evened(labels: Indices, chances: Floats, shares: Floats, seed: tuple[int, int]) -> Indices:
    """Classes with the chances P(c) for every w, which are the true ones as often as can be.

    A row keeps its class with the chance P(c) / q(c | w), and otherwise gets one of those that
    its w makes rarer than usual. This is the maximal coupling of q and P (Thorisson 2000).
    """
    keep, pick = np.random.default_rng([*seed, 3]).random((2, len(labels)))
    lacking = (shares - chances).clip(0).cumsum(1)
    drawn = (lacking < pick[:, None] * lacking[:, -1:]).sum(1)
    return np.where(keep * chances[np.arange(len(labels)), labels] <= shares[labels], labels, drawn)
