"""Expectation-maximisation for a batch of fits. A fold or a bootstrap is only a weight vector.

The E step runs in torch, on the device of the data. Shapes are as in `gaussians`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..array_types import Floats, Indices
from .gaussians import LOG_2, Mixture, blocks, component_densities, in_bits, log2_total
from .parameters import Parameters, maximised, natural_of

# Variances are differences of second moments, so float64 resolves none below this.
SMALLEST_RIDGE = 1e-12
LONGEST_LEAP = 16.0


@dataclass(frozen=True)
class EMSettings:
    tol: float
    max_iter: int
    ridge: float
    shrinkage: float = 0.0
    accelerate: bool = False

    def parameters(self, moments: Floats) -> Parameters:
        return maximised(moments, max(self.ridge, SMALLEST_RIDGE), self.shrinkage)

    @np.errstate(all="ignore")
    def maximise(self, moments: Tensor) -> Mixture:
        return Mixture.of(self.parameters(moments.numpy(force=True)), moments.device)


@dataclass(frozen=True)
class Fit:
    mixture: Mixture
    log_likelihood: Tensor  # (B,), for each row, as of the last E step
    converged: Tensor  # (B,)


class _Block(NamedTuple):
    """Some fits on some of the points."""

    fits: slice
    features: Tensor  # (F, m) or (b, F, m)
    weights: Tensor  # (b, 1, m)


class _Batch:
    """The data of the fits that are still running, in whichever precision a step needs."""

    def __init__(self, features: Tensor, weights: Tensor, n_components: int) -> None:
        self.totals, self.running = weights.sum(-1).numpy(force=True), np.arange(len(weights))
        self._n_components, self._device = n_components, weights.device
        self._originals = {torch.float64: (features, weights)}
        self._blocks: dict[torch.dtype, list[_Block]] = {}

    def keep(self, index: Indices) -> None:
        self.totals, self.running = self.totals[index], self.running[index]
        self._blocks.clear()

    def _blocks_in(self, dtype: torch.dtype) -> list[_Block]:
        if dtype not in self._originals:
            features, weights = self._originals[torch.float64]
            self._originals[dtype] = features.to(dtype), weights.to(dtype)
        features, weights = self._originals[dtype]
        is_shared = features.ndim == 2
        if len(self.running) < len(weights):
            kept = torch.from_numpy(self.running).to(self._device)
            weights = weights.index_select(0, kept)
            features = features if is_shared else features.index_select(0, kept)
        return [
            _Block(
                fits,
                features[:, points] if is_shared else features[fits, :, points],
                weights[fits, None, points],
            )
            for fits, points in blocks(len(weights), self._n_components, weights.shape[1])
        ]

    def expect(self, parameters: Parameters, is_scored: bool = True) -> tuple[Floats, Floats]:
        """The E step: (B, K, F) moments and, if it `is_scored`, (B,) mean log likelihoods."""
        natural = in_bits(natural_of(parameters), self._device)
        if natural.dtype not in self._blocks:
            self._blocks[natural.dtype] = self._blocks_in(natural.dtype)
        moments, log_likelihood = np.zeros(natural.shape), np.zeros(len(self.totals))
        for fits, features, weights in self._blocks[natural.dtype]:
            densities, total, shift = component_densities(natural[fits], features, natural.dtype)
            shares = densities.mul_(weights / total)
            moments[fits] += _sum_features(shares, features).numpy(force=True)
            if is_scored:
                by_point = log2_total(total, shift).mul_(weights)
                log_likelihood[fits] += by_point.sum((1, 2)).numpy(force=True)
        return moments, log_likelihood * LOG_2 / self.totals


def _sum_features(shares: Tensor, features: Tensor) -> Tensor:
    """shares @ features'. BLAS is faster with the few features as rows, if they are shared."""
    if features.ndim == 3:
        return torch.bmm(shares, features.mT)
    return (features @ shares.flatten(0, 1).T).T.unflatten(0, shares.shape[:2])


@np.errstate(all="ignore")
def fit(start: Mixture, features: Tensor, weights: Tensor, settings: EMSettings) -> Fit:
    """Run EM from `start` until each fit's mean log likelihood moves by less than `tol`.

    `features` are shared (F, M) or not (B, F, M), `weights` are (B, M) row counts, and all are
    float64. A fit that has finished leaves the batch. One that breaks down keeps an earlier, sound
    state and counts as not converged.
    """
    batch = _Batch(features, weights, start.n_components)
    if start.n_components == 1:
        # In float64, or a resample that holds just one row could get a negative variance.
        moments = _sum_features(weights[:, None], features).numpy(force=True)
        found, converged = settings.parameters(moments), np.ones(len(start), bool)
        log_likelihood = (natural_of(found) * moments).sum((1, 2)) / batch.totals
    else:
        found, log_likelihood, converged = _iterated(start.parameters(), batch, settings)
    scores = (torch.from_numpy(each).to(weights.device) for each in (log_likelihood, converged))
    return Fit(Mixture.of(found, weights.device), *scores)


def _iterated(
    start: Parameters, batch: _Batch, settings: EMSettings
) -> tuple[Parameters, Floats, np.ndarray]:
    moments, log_likelihood = batch.expect(start)
    first_likelihood, converged = log_likelihood, np.zeros(len(moments), bool)
    final_moments, final_likelihood = moments.copy(), log_likelihood.copy()
    advance, cost = (_leap, 3) if settings.accelerate else (_step, 1)
    previous = moments
    for _ in range((settings.max_iter - 1) // cost):
        new_moments, new_likelihood = advance(batch, moments, settings)
        change = np.abs(new_likelihood - log_likelihood)
        moving = change >= settings.tol  # False for NaN too
        if not moving.all():
            sound, running, index = np.isfinite(change), batch.running, moving.nonzero()[0]
            final_moments[running] = np.where(sound[:, None, None], new_moments, previous)
            final_likelihood[running] = np.where(sound, new_likelihood, log_likelihood)
            converged[running] = change < settings.tol
            moments, new_moments = moments[index], new_moments[index]
            new_likelihood = new_likelihood[index]
            batch.keep(index)
        previous, moments, log_likelihood = moments, new_moments, new_likelihood
        if not len(batch.running):
            break
    final_moments[batch.running], final_likelihood[batch.running] = moments, log_likelihood

    # Rounding can ruin the last step too, if it leaves a component on a single row.
    found = settings.parameters(final_moments)
    broken = ~np.isfinite(natural_of(found)).all((1, 2))
    for part, of_start in zip(found, start, strict=True):
        part[broken] = of_start[broken]
    return found, np.where(broken, first_likelihood, final_likelihood), converged & ~broken


def _step(batch: _Batch, moments: Floats, settings: EMSettings) -> tuple[Floats, Floats]:
    return batch.expect(settings.parameters(moments))


def _leap(batch: _Batch, moments: Floats, settings: EMSettings) -> tuple[Floats, Floats]:
    """SQUAREM (Varadhan and Roland 2008): extrapolate two steps, unless that fits worse."""
    once, _ = batch.expect(settings.parameters(moments), is_scored=False)
    twice, plain_likelihood = _step(batch, once, settings)
    velocity = once - moments
    curvature = twice - once - velocity
    squares = np.square(velocity).sum((1, 2)) / np.square(curvature).sum((1, 2))
    length = np.minimum(np.fmax(np.sqrt(squares), 1.0), LONGEST_LEAP)[:, None, None]
    target = moments + length * (2 * velocity + length * curvature)
    leapt, likelihood = _step(batch, target, settings)
    better = likelihood >= plain_likelihood
    return (
        np.where(better[:, None, None], leapt, twice),
        np.where(better, likelihood, plain_likelihood),
    )
