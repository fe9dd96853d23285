"""A logistic probe, with the penalty that held-out rows like best.

For each fold it minimises mean(-log q(c | x)) + λ ‖W‖² / 2, where log q is log P(c) + W (x, 1) less
a constant. λ falls step by step, and each fit starts from the last (Friedman et al. 2010).
Shapes: F folds, C classes, N rows, and d columns with a 1 added.
"""

import torch
from torch import Tensor

from ...mixture.gaussians import LOWEST_LOG_RATIO, TINY
from ...sampling.folds import Folds
from ...significance import NEGLIGIBLE, negligible_nats
from .classes import class_shares
from .linear import Points

# These bound time. The fits need not converge: to stop early is one more penalty.
FALL, STEPS_FOR_PENALTY, MOST_PENALTIES, MOST_HALVINGS = 3, 3, 16, 8


def probe_logits(points: Points, labels: Tensor, folds: Folds) -> Tensor:
    """(N, C) held-out log q(c | x) - log P(c)."""
    fits = _Fits(points, labels, folds)
    # From here on the strongest direction is worth more than its penalty.
    penalty = float(points.principal[0].max()) / len(fits.log_priors) / FALL**2
    best, top = torch.zeros_like(fits.logits[0]), -torch.inf
    for _ in range(MOST_PENALTIES):
        fits.descend(penalty)
        gain = (score := fits.held_out_likelihood()) - top
        if gain > 0:
            best, top = (fits.log_chances * fits.is_held).sum(0) - fits.log_priors, score
        if not gain > NEGLIGIBLE**4 * negligible_nats(len(labels)):
            break
        penalty /= FALL
    return best.T.contiguous()


class _Fits:
    """All folds' probes as one batch. Each sees all rows, and gives its own the weight 0."""

    def __init__(self, points: Points, labels: Tensor, folds: Folds) -> None:
        variances, axes = points.principal
        one = variances.new_ones(1)
        self._x = torch.cat([points.values.float(), one.expand(len(labels), 1)], 1)
        self._variances, self._axes = torch.cat([variances, one]), torch.block_diag(axes, one)
        self._labels = labels.expand(len(folds), 1, -1)
        self.log_priors = class_shares(labels).log().float()[:, None]
        self.is_held = one.new_zeros(len(folds), 1, len(labels))
        for own, rows in zip(self.is_held, folds.held, strict=True):
            own[0, rows] = 1
        self._shares = (1 - self.is_held) / (1 - self.is_held).sum(2, True)
        self._weights = one.new_zeros(len(folds), len(self.log_priors), self._x.shape[1])
        self.logits = self.log_priors.expand(len(folds), -1, len(labels))  # (F, C, N)
        self.log_chances = self.logits
        self._differentiate()

    def held_out_likelihood(self) -> float:
        return float((self.log_chances.gather(1, self._labels) * self.is_held).sum(0).mean())

    def descend(self, penalty: float) -> None:
        """By conjugate gradients (Polak and Ribière 1969).

        The Hessian of class c is about mean(q (1 - q)) Σ + λ, whose inverse preconditions them.
        """
        spreads = (self._chances * (1 - self._chances) * self._shares).sum(2, True)
        inverse = 1 / (spreads * self._variances + penalty)
        direction = last = torch.zeros_like(self._weights)
        last_size = 1 + _dot(last, last)
        for _ in range(STEPS_FOR_PENALTY):
            gradient = self._gradient + penalty * self._weights
            scaled = (gradient @ self._axes * inverse) @ self._axes.T
            kept = (_dot(scaled, gradient - last) / (last_size + TINY)).clamp_min(0)
            direction = kept * direction - scaled
            last, last_size = gradient, _dot(scaled, gradient)
            self._move(direction, _dot(gradient, direction), penalty)

    def _move(self, direction: Tensor, slope: Tensor, penalty: float) -> None:
        """By Newton's step along the line, halved while it makes the fit worse."""
        change = direction @ self._x.T
        weighted = self._chances * change
        means = weighted.sum(1, True)
        curvature = _dot(weighted.mul_(change).sum(1, True) - means.square(), self._shares)
        length = -slope / (curvature.clamp_min(0) + penalty * _dot(direction, direction) + TINY)
        before = self._loss(self._weights, self.log_chances, penalty)
        for _ in range(MOST_HALVINGS):
            weights, logits = (
                self._weights + length * direction,
                self.logits.addcmul(length, change),
            )
            log_chances = logits.log_softmax(1)
            if not (is_worse := self._loss(weights, log_chances, penalty) > before).any():
                break
            length = torch.where(is_worse, length / 2, length)
        self._weights, self.logits, self.log_chances = weights, logits, log_chances
        self._differentiate()

    def _loss(self, weights: Tensor, log_chances: Tensor, penalty: float) -> Tensor:
        own = log_chances.gather(1, self._labels)
        return penalty / 2 * _dot(weights, weights) - _dot(own, self._shares)

    def _differentiate(self) -> None:
        self._chances = self.log_chances.clamp_min(LOWEST_LOG_RATIO).exp_()
        errors = (self._chances * self._shares).scatter_add_(1, self._labels, -self._shares)
        self._gradient = errors @ self._x


def _dot(a: Tensor, b: Tensor) -> Tensor:
    """(F, 1, 1)."""
    return (a * b).sum((1, 2), True)
