"""Mixtures of 1, 2, 4, ... components, for as long as held-out rows like them better."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor

from ...config import GMMMIConfig
from ...mixture.em import fit
from ...mixture.gaussians import Mixture, features
from ...mixture.initialisation import split_moments
from ..settings import em_settings

Model = TypeVar("Model")

LEAST_GAIN = 0.003  # nat, for a doubling to go on
PATIENCE = 2  # the first doubling may go to the margins alone
MOST_DIMENSIONS = 12  # of a mixture of several components
ROWS_FOR_EACH_PARAMETER = 3
MOST_COMPONENTS = 32
MOST_STEPS = 45


def doubling(
    points: Tensor,
    weights: Tensor,
    config: GMMMIConfig,
    ridge: float = 0.0,
    most_dims: int = MOST_DIMENSIONS,
) -> Iterator[Mixture]:
    """Ever larger mixtures for each of (B, M, d) sets of points, with (B, M) weights."""
    n_dims, counts = points.shape[2], weights.sum(1)
    means = (weights[..., None] * points).sum(1) / counts[:, None]
    centred = points - means[:, None]
    covariances = (weights[..., None] * centred).mT @ centred / counts[:, None, None]
    ridge = max(ridge, config.reg_covar, 1e-9)
    covariances += ridge * torch.eye(n_dims).double()
    mixture = Mixture(torch.ones_like(counts)[:, None], means[:, None], covariances[:, None])
    yield mixture
    if n_dims > most_dims:
        return
    settings = replace(
        em_settings(config),
        ridge=ridge,
        shrinkage=max(config.shrinkage, n_dims),
        tol=max(config.tol, 3e-4 * n_dims),
        max_iter=MOST_STEPS,
        accelerate=True,
    )
    point_features = features(points.mT)
    affordable = float(counts.mean()) / (ROWS_FOR_EACH_PARAMETER * point_features.shape[1])
    while 2 * (size := mixture.n_components) <= min(
        config.max_components, MOST_COMPONENTS, affordable
    ):
        jitter = torch.ones_like(mixture.weights)
        moments = split_moments(mixture, point_features, weights, size, jitter)
        mixture = fit(settings.maximise(moments), point_features, weights, settings).mixture
        if not mixture.covariances.isfinite().all():
            return
        yield mixture


def log_terms(mixture: Mixture, points: Tensor) -> Tensor:
    """(B, K, M) log of weight times density, at (M, d) points."""
    root = torch.linalg.cholesky_ex(mixture.covariances).L
    inverse = torch.linalg.inv_ex(root).inverse
    distances = (inverse @ points.T).sub_(inverse @ mixture.means[..., None]).square_().sum(-2)
    constants = mixture.weights.log() - root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    return distances.mul_(-0.5).add_(constants[..., None] - math.log(math.tau) * mixture.n_dims / 2)


def while_better(
    models: Iterator[Model], validation_score: Callable[[Model], float]
) -> list[Model]:
    """The models up to the best."""
    tried, best, top = [], 0, -math.inf
    for model in models:
        tried.append(model)
        if (value := validation_score(model)) > top + LEAST_GAIN:
            best, top = len(tried) - 1, value
        elif len(tried) - 1 - best >= PATIENCE:
            break
    return tried[: best + 1]


def bias_and_doubt(gap: float, held: list[Tensor], n_components: int) -> tuple[float, float]:
    """Seen rows read as much too high as held-out ones too low. What the last doubling still
    brought is in systematic, since more components might bring as much again."""
    trend = abs(float((held[-1] - held[-2]).mean())) if n_components > 2 else 0.0
    return max(gap, 0.0) / 2, math.hypot(gap / 4, trend / 2)
