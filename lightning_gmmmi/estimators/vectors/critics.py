"""Pointwise MI from a learned map of x to the distribution of y."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding  # gathers rows many times as fast as indexing

from ...sampling.folds import Folds
from .classes import class_shares
from .infonce import infonce
from .linear import whitening
from .margins import standardised
from .network import Objective, critic, critic_weights, train

N_COMPONENTS = 4
REDUCED_DIMENSIONS = 8
WHITENING_FLOOR = 0.01  # for each column: in a wide layer, faint directions are mostly noise


def network_inputs(points: Tensor, emphasis: Tensor) -> Tensor:
    """Decorrelated, with the length of each row, which is how heavy tails depend on each other."""
    points = points.float()
    white = points @ whitening(points, WHITENING_FLOOR * points.shape[1])
    length = standardised(white.square().mean(1, keepdim=True).add(0.01).log())
    scaled = torch.cat([white * emphasis, length], 1)
    return scaled * min(1.0, math.sqrt(16 / float(scaled.square().mean(0).sum())))


def to_classes(x: Tensor, labels: Tensor, folds: Folds, rng: np.random.Generator) -> Tensor:
    log_priors = class_shares(labels).log().float()

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        posterior = (2 * critic(weights, embedding(rows, x)) + log_priors).log_softmax(2)
        return (posterior - log_priors).gather(2, labels[rows][..., None])[..., 0]

    start = critic_weights(len(folds), x.shape[1], len(log_priors), rng)
    return _held_out(objective, train(start, objective, folds, rng), folds)


def to_mixture(x: Tensor, scores: Tensor, folds: Folds, rng: np.random.Generator) -> Tensor:
    """A Gaussian mixture for y's (N,) normal scores, whose own density is known."""
    scores, centres = scores.float(), torch.linspace(-0.6, 0.6, N_COMPONENTS, dtype=torch.float32)

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        logits, means, widths = critic(weights, embedding(rows, x)).chunk(3, 2)
        y, widths = scores[rows][..., None], widths.clamp(-7, 3)
        distances = ((y - means - centres) * (-widths).exp()).square()
        terms = logits.log_softmax(2) - widths - (distances - y.square()) / 2
        return terms.logsumexp(2)

    start = critic_weights(len(folds), x.shape[1], 3 * N_COMPONENTS, rng)
    return _held_out(objective, train(start, objective, folds, rng), folds)


def to_each_other(x: Tensor, y: Tensor, folds: Folds, rng: np.random.Generator) -> Tensor:
    """Maps u of x and v of y, such that v given x is a unit Gaussian around u."""

    def scores(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        u, v = critic(weights[:6], embedding(rows, x)), critic(weights[6:], embedding(rows, y))
        margin = v[..., 0] - v[..., 1:].square().sum(2) / 2
        return torch.baddbmm(margin[:, None], u, v[..., 1:].mT)

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        table = scores(weights, rows).log_softmax(2)
        return table.diagonal(dim1=1, dim2=2) + math.log(rows.shape[1])

    start = [
        *critic_weights(len(folds), x.shape[1], REDUCED_DIMENSIONS, rng, 0.1),
        *critic_weights(len(folds), y.shape[1], REDUCED_DIMENSIONS + 1, rng, 0.1),
    ]

    def of_fold(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        return infonce(lambda block: scores(weights, block[None])[0], rows[0])[None]

    return _held_out(of_fold, train(start, objective, folds, rng), folds)


def _held_out(objective: Objective, weights: Sequence[Tensor], folds: Folds) -> Tensor:
    return folds.by_row(
        objective([each[fold : fold + 1] for each in weights], rows[None])[0]
        for fold, rows in enumerate(folds.held)
    )
