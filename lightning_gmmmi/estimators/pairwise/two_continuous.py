"""The MI of two continuous columns, from one mixture q:

    I = E[log q(y | x) - log p(y)] + KL(p(y | x) ‖ q(y | x))

The first term is a lower bound for any q (Barber and Agakov 2003), and the second is counted.
"""

import math
from functools import partial

import numpy as np
import torch
from scipy.special import ndtri

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.transforms import MarginalTransform
from ...config import GMMMIConfig
from ...mixture.binning import VARIANCE_FLOOR
from ...mixture.conditionals import conditional_of_last
from ...mixture.gaussians import Mixture
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget, error_of_ranks
from ...sampling.groups import Groups
from ..class_mixtures import ClassMixture
from ..pointwise import PointwiseMI
from .model_choice import Scored, from_best_mixture
from .residual import Quantiles


def pointwise_mi_of_continuous(
    x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    """For columns without point masses."""

    def gaussian_likelihood(transform: MarginalTransform) -> float:
        (xx, xy), (_, yy) = _one_gaussian(x, y, transform).covariances[0, 0].tolist()
        return -0.5 * math.log(xx * yy - xy**2) - math.log(math.tau * math.e)

    rows, score = [np.arange(design.n_rows)], partial(_score, x, y, design.groups, config)
    return from_best_mixture([x, y], rows, design, config, gaussian_likelihood, score)


def _one_gaussian(x: Column, y: Column, transform: MarginalTransform) -> Mixture:
    points = np.stack([x.transformed(transform), y.transformed(transform)])
    mean = points.mean(1)
    covariance = points @ points.T / points.shape[1] - np.outer(mean, mean)
    parts = np.ones(()), mean, covariance + VARIANCE_FLOOR * np.eye(2)
    return Mixture(*(torch.from_numpy(part[None, None]) for part in parts))


def _score(
    x: Column,
    y: Column,
    groups: Groups,
    config: GMMMIConfig,
    transform: MarginalTransform,
    fits: list[ClassMixture],
) -> Scored:
    """Both terms. Each fitted parameter lifts the first by its design effect over 2N."""
    mixture = fits[0].fitted(config) if fits else _one_gaussian(x, y, transform)
    n_rows, n_components, values = len(x.values), mixture.n_components, y.transformed(transform)
    log_conditional, quantiles = conditional_of_last(mixture, x.transformed(transform), values)
    effects = groups.design_effects(partial(_scores, x, quantiles)) * np.ones(6)
    of_height, of_spread, of_slope = effects[:3] / 2 / n_rows
    n_draws = n_rows / float(effects[2:].mean())
    # Of a further component's six parameters, about two go into the margin of x.
    of_further = 2 * (n_components - 1) / n_draws
    if transform == "normal_scores":
        optimism = of_further + of_slope  # ranks fix the mean and the variance
        pointwise = log_conditional + (values**2 + math.log(math.tau)) / 2 - optimism
        n_ranks = min(
            n_rows / groups.design_effect(x.normal_scores), n_rows / groups.design_effect(values)
        )
        blur = error_of_ranks(float(pointwise.mean()), n_ranks)
    else:
        optimism, blur = of_further + of_slope + of_height + of_spread, 0.0
        log_margin = _log_margin(mixture.marginal([1]), values, y.n_modes, log_conditional, groups)
        pointwise = log_conditional - log_margin - optimism
    residual = Quantiles(quantiles, optimism, groups, n_draws, ranks=x.ranks).residual(
        float(pointwise.var()), (x.n_modes, y.n_modes), n_components > 1
    )
    # The search stops where more components would over-fit as much as they gain. So a misfit of up
    # to that size is left, which the bins cannot tell from over-fitting. Half of it is added.
    # Needed by test_a_mixture_that_misses_a_board_says_so.
    errors = residual.errors + ErrorBudget(resolution=blur, overfitting=of_further)
    found = PointwiseMI(pointwise + residual.pointwise + of_further / 2, errors, n_components)
    return Scored(found, residual.worth_a_search, n_draws)


def _scores(x: Column, quantiles: Floats, rows: Indices) -> Floats:
    """(n, 6) the slopes of log q(y | x) by its height and spread, and by their changes along x."""
    half_row = 0.5 / len(quantiles)
    u, e = x.normal_scores[rows], ndtri(quantiles[rows].clip(half_row, 1 - half_row))
    return np.stack([f * g for f in (1, u, u**2 - 1) for g in (e, e**2 - 1)], 1)


def _log_margin(
    mixture: Mixture, y: Floats, n_modes: int, log_conditional: Floats, groups: Groups
) -> Floats:
    """(N,) log p(y): the mixture's margin, and what that missed."""
    log_density, quantiles = conditional_of_last(mixture, None, y)
    n_draws = 2 * len(y) / (groups.design_effect(y) + groups.design_effect(y**2))
    optimism = mixture.n_components / n_draws
    variance = float(np.var(log_conditional - log_density)) / 2
    missed = Quantiles(quantiles, optimism, groups, n_draws).residual(
        variance, (1, n_modes), mixture.n_components > 1
    )
    return log_density - optimism + missed.pointwise
