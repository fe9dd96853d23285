"""Mixtures in several dimensions, grown for as long as held-out rows like them better."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ...config import GMMMIConfig
from ...mixture.em import SMALLEST_RIDGE, fit
from ...mixture.gaussians import Mixture, features
from ...mixture.initialisation import split_moments
from ...mixture.order_search import OrderSearch
from ...significance import negligible_nats
from ..settings import selection_settings

MOST_DIMENSIONS = 12  # for several components: EM's time grows with their square


@dataclass(frozen=True)
class Candidate:
    """One model's log of p(y | x) / p(y), at each row that it has not seen."""

    pointwise: Tensor  # (N,)
    n_components: int = 0  # 0 for a network or a probe
    logits: Tensor | None = None  # (N, C) of a classifier: the same for each class, but for a shift
    noise: float = 0.0  # the standard error that training adds to the mean

    @property
    def mean(self) -> float:
        return float(self.pointwise.mean())


def searched(
    points: Tensor,
    weights: Tensor,
    score: Callable[[Mixture], Tensor],
    config: GMMMIConfig,
    most_dims: int = MOST_DIMENSIONS,
    to_beat: float = -math.inf,
) -> list[tuple[Mixture, Candidate]]:
    """The model-order search for a batch of training sets: each size up to the best.

    Args:
        points: (B, M, d).
        weights: (B, M), 0 for padding.
        score: From the B mixtures, (N,) held-out values whose mean is to be high.
        most_dims: Beyond these, only one Gaussian is fitted.
        to_beat: The search ends once even its last gain for each component would fall short.
    """
    n_dims, counts, n_rows = points.shape[2], weights.sum(1), int(weights.sum(1).mean())
    means = (weights[..., None] * points).sum(1) / counts[:, None]
    centred = points - means[:, None]
    covariances = (weights[..., None] * centred).mT @ centred / counts[:, None, None]
    covariances += max(config.reg_covar, SMALLEST_RIDGE) * torch.eye(n_dims).double()
    mixture = Mixture(torch.ones_like(counts)[:, None], means[:, None], covariances[:, None])
    found = [(mixture, Candidate(score(mixture), 1))]
    if n_dims > most_dims or (config.n_components or config.max_components) == 1:
        return found

    n_scored = len(found[0][1].pointwise)
    settings = selection_settings(replace(config, init="split"), negligible_nats(n_scored))
    # The log likelihood is a sum over the dimensions, so its tolerance and the widening grow too.
    em = replace(settings.em, shrinkage=max(config.shrinkage, n_dims), accelerate=True)
    em = replace(em, tol=n_dims * max(em.tol, GMMMIConfig.tol))
    search, point_features = OrderSearch(settings, n_rows, n_dims), features(points.mT)
    result = fit(mixture, point_features, weights, em)
    while True:
        # One row far out in a Gaussian's tail must not decide.
        held_out = found[-1][1].pointwise.nan_to_num(-math.inf).clamp_min(-math.log(n_scored))
        search.record(float(held_out.mean()), float(result.log_likelihood @ counts / counts.sum()))
        scores = [candidate.mean for _, candidate in found[-2:]]
        reach = scores[-1] + max(0.0, scores[-1] - scores[0]) * config.max_components
        if search.size is None or (len(found) > 1 and reach < to_beat):
            return [each for each in found if each[1].n_components <= search.best]
        n_splits, jitter = search.size - mixture.n_components, torch.ones_like(mixture.weights)
        moments = split_moments(mixture, point_features, weights, n_splits, jitter)
        result = fit(em.maximise(moments), point_features, weights, em)
        mixture = result.mixture
        found.append((mixture, Candidate(score(mixture), search.size)))


def log_terms(mixture: Mixture, points: Tensor) -> Tensor:
    """(B, K, M) log of weight times density, at (M, d) points."""
    root = torch.linalg.cholesky_ex(mixture.covariances).L
    inverse = torch.linalg.inv_ex(root).inverse
    distances = (inverse @ points.T).sub_(inverse @ mixture.means[..., None]).square_().sum(-2)
    constants = mixture.weights.log() - root.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    return distances.mul_(-0.5).add_(constants[..., None] - math.log(math.tau) * mixture.n_dims / 2)
