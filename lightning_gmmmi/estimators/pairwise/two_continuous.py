"""The MI of two continuous columns, from one mixture q:

    I = E[log q(y | x) - log p(y)] + KL(p(y | x) ‖ q(y | x))

The first term is a lower bound for any q, and the second is counted.
"""

import math
from functools import partial

import numpy as np
import torch

from ...array_types import Floats
from ...columns.column import Column, MarginalTransform
from ...config import GMMMIConfig
from ...mixture.binning import VARIANCE_FLOOR
from ...mixture.conditionals import conditional_of_last
from ...mixture.gaussians import Mixture
from ...sampling.design import SamplingDesign
from ..class_mixtures import ClassMixture
from ..pointwise import PointwiseMI
from .model_choice import Result, read_with_mixtures
from .residual import Quantiles


def pointwise_mi_of_continuous(
    x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    def gaussian_likelihood(transform: MarginalTransform) -> float:
        (xx, xy), (_, yy) = _one_gaussian(x, y, transform).covariances[0, 0].tolist()
        return -0.5 * math.log(xx * yy - xy**2) - math.log(math.tau * math.e)

    rows = [np.arange(len(x.values))]
    read = partial(_read, x, y, config)
    return read_with_mixtures([x, y], rows, design, config, gaussian_likelihood, read)


def _one_gaussian(x: Column, y: Column, transform: MarginalTransform) -> Mixture:
    points = np.stack([x.transformed(transform), y.transformed(transform)])
    mean = points.mean(1)
    covariance = points @ points.T / points.shape[1] - np.outer(mean, mean)
    parts = np.ones(()), mean, covariance + VARIANCE_FLOOR * np.eye(2)
    return Mixture(*(torch.from_numpy(part[None, None]) for part in parts))


def _read(
    x: Column,
    y: Column,
    config: GMMMIConfig,
    transform: MarginalTransform,
    class_fits: list[ClassMixture] | None,
) -> Result:
    mixture = class_fits[0].fitted(config) if class_fits else _one_gaussian(x, y, transform)
    n_rows, n_components = len(x.values), mixture.n_components
    log_conditional, quantiles = conditional_of_last(
        mixture, x.transformed(transform), y.transformed(transform)
    )
    ranked = transform == "normal_scores"
    # Of a component's six parameters, about two go into each margin. Ranks fix y's first two.
    optimism = (4 * n_components - 1 - 2 * ranked) / 2 / n_rows
    if ranked:
        log_margin = -0.5 * (y.transformed(transform) ** 2 + math.log(math.tau))
    else:
        log_margin = _log_margin(mixture.marginal([1]), y, transform, log_conditional)
    pointwise = log_conditional - log_margin - optimism
    counted = Quantiles(quantiles, x.ranks, "ranks" if ranked else "values", optimism)
    residual = counted.residual(float(pointwise.var()), (x.n_modes, y.n_modes), n_components > 1)
    # Where cross-validation stops, a misfit up to the size of the over-fitting is left, unseen.
    unseen = 2.4 * (n_components - 1) / n_rows
    # Noise in the ranks blurs a tight relation, by about this much.
    blur = ranked * min(0.5, math.expm1(pointwise.mean().clip(0, 20)) / n_rows)
    pointwise += residual.pointwise + unseen / 2
    return PointwiseMI(pointwise, math.hypot(unseen, blur), n_components), residual


def _log_margin(
    mixture: Mixture, y: Column, transform: MarginalTransform, log_conditional: Floats
) -> Floats:
    """log p(y) for each row: the mixture's margin, and what that missed."""
    log_density, quantiles = conditional_of_last(mixture, None, y.transformed(transform))
    optimism = mixture.n_components / len(quantiles)
    counted = Quantiles(quantiles, np.zeros(len(quantiles), np.intp), "nothing", optimism)
    variance = float(np.var(log_conditional - log_density))
    return (
        log_density
        - optimism
        + counted.residual(variance / 2, (1, y.n_modes), mixture.n_components > 1).pointwise
    )
