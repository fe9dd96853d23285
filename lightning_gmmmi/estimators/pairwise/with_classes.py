"""The MI of a continuous column with classes, from a mixture for each class.

The mixtures give each row's class probabilities q(c | x), and then

    I = E[log q(c | x) - log mean q(c | x')] + KL(p(x | c) ‖ p(x) q(c | x) / mean q(c | x'))

with x' over all rows. The first term is a lower bound for any q, and the second is counted.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from scipy.special import digamma, softmax

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.levels import rows_of_classes
from ...columns.transforms import MarginalTransform
from ...config import GMMMIConfig
from ...mixture.binning import VARIANCE_FLOOR
from ...mixture.gaussians import BLOCK, LOWEST_LOG_RATIO, Mixture
from ...mixture.order_search import n_parameters
from ...sampling.design import SamplingDesign
from ...sampling.groups import Groups
from ...sampling.rows import ENOUGH_ROWS_IN_CLASS, FEWEST_ROWS_IN_CLASS
from ..class_mixtures import ClassMixture
from ..pointwise import PointwiseMI
from .model_choice import Scored, from_best_mixture
from .residual import Quantiles


@dataclass(frozen=True)
class Components:
    """Those of all classes, (K,) each."""

    labels: Indices
    weights: Floats  # in rows
    means: Floats
    variances: Floats


def pointwise_mi_with_classes(
    x: Column, labels: Indices, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    """For a column without point masses, and (N,) class numbers."""

    def gaussian_likelihood(transform: MarginalTransform) -> float:
        each = one_gaussian_each(x.transformed(transform), labels)
        log_variance = np.average(np.log(each.variances), weights=each.weights)
        return -0.5 * float(log_variance + math.log(math.tau * math.e))

    fewest = 2 * config.n_folds if config.n_components else config.n_folds * ENOUGH_ROWS_IN_CLASS
    classes = zip(rows_of_classes(labels), x.with_classes(labels).levels.support, strict=True)
    searched = [rows for rows, n_groups in classes if n_groups >= fewest]
    score = partial(_score, x, labels, design.groups, config)
    return from_best_mixture([x], searched, design, config, gaussian_likelihood, score)


def one_gaussian_each(values: Floats, labels: Indices) -> Components:
    sizes = np.bincount(labels).astype(np.float64)
    means = np.bincount(labels, values) / sizes
    variances = np.bincount(labels, (values - means[labels]) ** 2) / sizes + VARIANCE_FLOOR
    return Components(np.arange(len(sizes)), sizes, means, variances)


def with_mixtures(plain: Components, mixtures: Mapping[int, Mixture]) -> Components:
    """With these mixtures, by class, in place of their Gaussians."""
    table = np.stack([plain.labels, plain.weights, plain.means, plain.variances], 1)
    by_class = list(table[:, None])
    for label, mixture in mixtures.items():
        parts = mixture.weights * plain.weights[label], mixture.means, mixture.covariances
        columns = [part.flatten().cpu().numpy() for part in parts]
        by_class[label] = np.stack([np.full(mixture.n_components, label), *columns], 1)
    owners, *rest = np.concatenate(by_class).T
    return Components(owners.astype(np.intp), *rest)


def _score(
    x: Column,
    labels: Indices,
    groups: Groups,
    config: GMMMIConfig,
    transform: MarginalTransform,
    fits: list[ClassMixture],
) -> Scored:
    """Both terms, less their over-fitting.

    A Gaussian that is fitted to n rows overrates their mean log density by
    (log(n / 2) - ψ((n - 1) / 2)) / 2, which tends to Akaike's 1 / 2n for each of its two
    parameters. That reaches the posteriors only as far as other classes lie near its rows. Rows
    in groups count as n over the design effect of those parameters.
    """
    plain = one_gaussian_each(x.transformed(transform), labels)
    components = with_mixtures(plain, {labels[fit.rows[0]]: fit.fitted(config) for fit in fits})
    n_components, sizes, n_rows = np.bincount(components.labels), plain.weights, len(labels)
    effects = groups.design_effects(partial(_scores, plain, x.transformed(transform), labels))
    draws = (sizes / np.resize(effects, (2, len(sizes))).mean(0)).clip(FEWEST_ROWS_IN_CLASS)
    labels, n_draws = labels[x.order], n_rows / float(np.mean(sizes / draws))
    posteriors, running, totals = class_posteriors(
        components, x.transformed(transform)[x.order], labels
    )

    overlap = 1 - np.bincount(labels, posteriors) / sizes
    per_gaussian = sizes * (np.log(draws / 2) - digamma((draws - 1) / 2)) / 2
    n_gaussians = n_parameters(n_components, 1) / 2
    optimism = float(n_gaussians @ (overlap * per_gaussian)) / n_rows
    # Each class's share is a parameter too, of both terms.
    share_effects = groups.design_effects(
        partial(_centred_indicators, labels[x.ranks], sizes / n_rows)
    )
    of_shares = (share_effects * (1 - overlap - sizes / n_rows)).sum() / 2 / n_rows
    pointwise = np.log(posteriors * n_rows / totals[labels]) - optimism + of_shares

    residual = Quantiles(
        running / totals[labels], optimism, groups.take(x.order), n_draws, labels=labels
    ).residual(float(pointwise.var()), (1, x.n_modes), n_components.max() > 1)
    by_row = (pointwise + residual.pointwise)[x.ranks]
    found = PointwiseMI(by_row, residual.errors, int(n_components.max()))
    return Scored(found, residual.worth_a_search, n_draws)


def _scores(plain: Components, values: Floats, labels: Indices, rows: Indices) -> Floats:
    """(n, 2 C) the slopes of log q(class | x) by each class's mean, and by its spread."""
    z = (values[rows, None] - plain.means) / np.sqrt(plain.variances)
    posteriors = softmax(np.log(plain.weights / np.sqrt(plain.variances)) - z**2 / 2, 1)
    misses = (labels[rows, None] == plain.labels) - posteriors
    return np.hstack([misses * z, misses * (z**2 - 1)])


def _centred_indicators(labels: Indices, shares: Floats, rows: Indices) -> Floats:
    return np.asarray((labels[rows, None] == np.arange(len(shares))) - shares)


def class_posteriors(
    components: Components, values: Floats, labels: Indices
) -> tuple[Floats, Floats, Floats]:
    """For rows in order of x: (N,) q(own class | x), its sum up to each row, and (C,) totals."""
    owners, means, precisions, offsets = map(
        torch.from_numpy,
        (
            components.labels,
            components.means[:, None],
            -0.5 / components.variances[:, None],
            np.log(components.weights / np.sqrt(components.variances))[:, None],
        ),
    )
    totals = means.new_zeros(int(owners[-1]) + 1, 1)
    posteriors, running = np.empty((2, len(values)))
    step = math.ceil(BLOCK / len(owners))
    for rows in (slice(first, first + step) for first in range(0, len(values), step)):
        squares = (torch.from_numpy(values[rows]) - means).float().square_()
        logits = squares.mul_(precisions.float()).add_(offsets.float())
        odds = logits.sub_(logits.amax(0)).clamp_min_(LOWEST_LOG_RATIO).exp_()
        if len(owners) > len(totals):
            odds = odds.new_zeros(len(totals), odds.shape[1]).index_add_(0, owners, odds)
        own = torch.from_numpy(labels[rows])[None]
        posteriors[rows] = odds.div_(odds.sum(0)).gather(0, own)[0].numpy()
        sums = odds.cumsum_(1)
        running[rows] = (sums.gather(0, own)[0] + totals[own[0], 0]).numpy()
        totals += sums[:, -1:]
    return posteriors, running - posteriors / 2, totals[:, 0].numpy()
