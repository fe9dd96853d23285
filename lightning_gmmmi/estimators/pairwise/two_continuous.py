"""The MI of two continuous columns, from one mixture q:

    I = E[log q(y | x) - log p(y)] + KL(p(y | x) ‖ q(y | x))

The first term is a lower bound for any q (Barber and Agakov 2003), and the second is counted.
"""

import math
from functools import partial

import numpy as np
import torch

from ...array_types import Floats
from ...columns.column import Column
from ...columns.transforms import MarginalTransform
from ...config import GMMMIConfig
from ...mixture.binning import VARIANCE_FLOOR
from ...mixture.conditionals import conditional_of_last
from ...mixture.gaussians import Mixture
from ...mixture.pausing import Pausing
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget
from ..class_mixtures import ClassMixture
from ..pointwise import PointwiseMI
from .model_choice import Scored, from_best_mixture
from .residual import Quantiles


def pointwise_mi_of_continuous(
    x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig
) -> Pausing[PointwiseMI]:
    """For columns without point masses."""

    def gaussian_likelihood(transform: MarginalTransform) -> float:
        (xx, xy), (_, yy) = _one_gaussian(x, y, transform).covariances[0, 0].tolist()
        return -0.5 * math.log(xx * yy - xy**2) - math.log(math.tau * math.e)

    rows, score = [np.arange(design.n_rows)], partial(_score, x, y, config)
    return from_best_mixture([x, y], rows, design, config, gaussian_likelihood, score)


def _one_gaussian(x: Column, y: Column, transform: MarginalTransform) -> Mixture:
    return one_gaussian(np.stack([x.transformed(transform), y.transformed(transform)]))


def one_gaussian(points: Floats) -> Mixture:
    """Of (2, N) points."""
    mean = points.mean(1)
    covariance = points @ points.T / points.shape[1] - np.outer(mean, mean)
    parts = np.ones(()), mean, covariance + VARIANCE_FLOOR * np.eye(2)
    return Mixture(*(torch.from_numpy(part[None, None]) for part in parts))


def _score(
    x: Column,
    y: Column,
    config: GMMMIConfig,
    transform: MarginalTransform,
    fits: list[ClassMixture],
) -> Scored:
    """Both terms. Each fitted parameter lifts the first by 1 / 2N (Akaike 1974)."""
    mixture = fits[0].fitted(config) if fits else _one_gaussian(x, y, transform)
    n_rows, n_components, values = len(x.values), mixture.n_components, y.transformed(transform)
    log_conditional, quantiles = conditional_of_last(mixture, x.transformed(transform), values)
    # Of a further component's six parameters, about two go into the margin of x.
    of_further = 2 * (n_components - 1) / n_rows
    if transform == "normal_scores":
        optimism = of_further + 0.5 / n_rows  # the slope: ranks fix the mean and the variance
        pointwise = log_conditional + (values**2 + math.log(math.tau)) / 2 - optimism
        # Noise in the ranks adds about 1 / N to a conditional variance of exp(-2 I).
        # Needed by test_a_relation_tighter_than_the_ranks_is_flagged.
        blur = min(0.5, math.expm1(max(0, pointwise.mean())) / n_rows)
    else:
        optimism, blur = of_further + 1.5 / n_rows, 0.0  # a line's slope, height and spread
        log_margin = _log_margin(mixture.marginal([1]), values, y.n_modes, log_conditional)
        pointwise = log_conditional - log_margin - optimism
    residual = Quantiles(quantiles, optimism, ranks=x.ranks).residual(
        float(pointwise.var()), (x.n_modes, y.n_modes), n_components > 1
    )
    # The search stops where more components would over-fit as much as they gain. So a misfit of up
    # to that size is left, which the bins cannot tell from over-fitting. Half of it is added.
    # Needed by test_a_mixture_that_misses_a_board_says_so.
    errors = residual.errors + ErrorBudget(resolution=blur, overfitting=of_further)
    found = PointwiseMI(pointwise + residual.pointwise + of_further / 2, errors, n_components)
    return found, residual.worth_a_search


def _log_margin(mixture: Mixture, y: Floats, n_modes: int, log_conditional: Floats) -> Floats:
    """(N,) log p(y): the mixture's margin, and what that missed."""
    log_density, quantiles = conditional_of_last(mixture, None, y)
    optimism = mixture.n_components / len(y)
    variance = float(np.var(log_conditional - log_density)) / 2
    missed = Quantiles(quantiles, optimism).residual(
        variance, (1, n_modes), mixture.n_components > 1
    )
    return log_density - optimism + missed.pointwise
