"""Expectation-maximisation for a batch of fits. A fold or a bootstrap is only a weight vector."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .gaussians import (
    LOG_2,
    Mixture,
    blocks,
    component_densities,
    concatenate,
    from_moments,
    in_bits,
)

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

    def maximise(self, moments: Tensor) -> Mixture:
        return from_moments(moments, max(self.ridge, SMALLEST_RIDGE), self.shrinkage)


@dataclass(frozen=True)
class Fit:
    mixture: Mixture
    log_likelihood: Tensor  # (B,), for each row, as of the last E step
    converged: Tensor  # (B,)


class _Batch:
    """The data of the fits that are still running, in whichever precision a step needs."""

    def __init__(self, features: Tensor, weights: Tensor) -> None:
        self.totals = weights.sum(-1)
        self._originals = {torch.float64: (features, weights)}
        self._copies: dict[torch.dtype, tuple[Tensor, Tensor]] = {}
        self._kept = torch.arange(len(weights), device=weights.device)

    def keep(self, index: Tensor) -> None:
        self.totals = self.totals[index]
        self._kept = self._kept[index]
        self._copies.clear()

    def _data(self, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        if dtype not in self._originals:
            features, weights = self._originals[torch.float64]
            self._originals[dtype] = features.to(dtype), weights.to(dtype)
        if dtype not in self._copies:
            features, weights = self._originals[dtype]
            if len(self._kept) < len(weights):
                weights = weights.index_select(0, self._kept)
                features = features.index_select(0, self._kept) if features.ndim == 3 else features
            self._copies[dtype] = features, weights
        return self._copies[dtype]

    def expect(self, mixture: Mixture) -> tuple[Tensor, Tensor]:
        """The E step: (B, K, F) moments and (B,) mean log likelihoods."""
        natural = in_bits(mixture.natural())
        features, weights = self._data(natural.dtype)
        moments = torch.zeros_like(natural, dtype=torch.float64)
        log_likelihood = torch.zeros_like(self.totals)
        for batch, points in blocks(len(mixture), mixture.n_components, weights.shape[1]):
            block = features[batch, :, points] if features.ndim == 3 else features[:, points]
            weight = weights[batch, None, points]
            densities, total, log_total = component_densities(natural[batch], block, block.dtype)
            moments[batch].add_(_sum_features(densities.mul_(weight / total), block))
            log_likelihood[batch].add_(log_total.mul_(weight).sum((1, 2)))
        return moments, log_likelihood.mul_(LOG_2).div_(self.totals)


def _sum_features(shares: Tensor, features: Tensor) -> Tensor:
    """shares @ features', transposed twice: BLAS is faster with the few features as rows."""
    if features.ndim == 3:
        return (features @ shares.mT).mT
    return (features @ shares.flatten(0, 1).T).T.unflatten(0, shares.shape[:2])


def fit(start: Mixture, features: Tensor, weights: Tensor, settings: EMSettings) -> Fit:
    """Run EM from `start` until each fit's mean log likelihood moves by less than `tol`.

    `features` are shared (F, M) or not (B, F, M), `weights` are (B, M) row counts, and all are
    float64. A fit that has finished leaves the batch. One that breaks down keeps an earlier, sound
    state and counts as not converged.
    """
    batch = _Batch(features, weights)
    converged = torch.full_like(batch.totals, start.n_components == 1, dtype=torch.bool)
    if start.n_components == 1:
        # In float64, or a resample that holds just one row could get a negative variance.
        moments = _sum_features(weights[:, None], features)
        best = settings.maximise(moments)
        return Fit(best, (best.natural() * moments).sum((1, 2)) / batch.totals, converged)

    moments, log_likelihood = batch.expect(start)
    first_likelihood = log_likelihood
    final_moments, final_likelihood = moments.clone(), log_likelihood.clone()
    running = torch.arange(len(start), device=weights.device)
    advance, cost = (_leap, 3) if settings.accelerate else (_step, 1)
    previous = moments
    for _ in range((settings.max_iter - 1) // cost):
        new_moments, new_likelihood = advance(batch, moments, settings)
        change = (new_likelihood - log_likelihood).abs_()
        moving = change >= settings.tol  # False for NaN too
        if not moving.all():
            sound = change.isfinite()
            final_moments[running] = torch.where(sound[:, None, None], new_moments, previous)
            final_likelihood[running] = torch.where(sound, new_likelihood, log_likelihood)
            converged[running] = change < settings.tol
            index = moving.nonzero().squeeze(1)
            running, moments = running[index], moments[index]
            new_moments, new_likelihood = new_moments[index], new_likelihood[index]
            batch.keep(index)
        previous, moments, log_likelihood = moments, new_moments, new_likelihood
        if not len(running):
            break
    final_moments[running], final_likelihood[running] = moments, log_likelihood
    final = Fit(settings.maximise(final_moments), final_likelihood, converged)
    return _or_start(final, start, first_likelihood)


def _or_start(found: Fit, start: Mixture, log_likelihood: Tensor) -> Fit:
    """Rounding can ruin the last step too, if it leaves a component on a single row."""
    broken = ~found.mixture.natural().isfinite().flatten(1).all(1)
    if not broken.any():
        return found
    source = torch.arange(len(start), device=broken.device) + len(start) * broken
    return Fit(
        concatenate([found.mixture, start])[source],
        torch.where(broken, log_likelihood, found.log_likelihood),
        found.converged & ~broken,
    )


def _step(batch: _Batch, moments: Tensor, settings: EMSettings) -> tuple[Tensor, Tensor]:
    return batch.expect(settings.maximise(moments))


def _leap(batch: _Batch, moments: Tensor, settings: EMSettings) -> tuple[Tensor, Tensor]:
    """SQUAREM (Varadhan and Roland 2008): extrapolate two steps, unless that fits worse."""
    once, _ = _step(batch, moments, settings)
    twice, plain_likelihood = _step(batch, once, settings)
    velocity = once - moments
    curvature = twice - once - velocity
    length = velocity.norm(dim=(1, 2), keepdim=True) / curvature.norm(dim=(1, 2), keepdim=True)
    length = length.nan_to_num_(1.0).clamp_(1.0, LONGEST_LEAP)
    target = moments + length * (2 * velocity + length * curvature)
    leapt, likelihood = _step(batch, target, settings)
    better = likelihood >= plain_likelihood
    return (
        torch.where(better[:, None, None], leapt, twice),
        torch.where(better, likelihood, plain_likelihood),
    )
