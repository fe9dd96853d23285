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
from .linear import standardized, whitening
from .network import critic, critic_weights, held_out

# Of a column that no test singled out. Needed by test_the_columns_that_matter_are_found_and_used.
WEIGHT_OF_UNSURE = 0.3
N_COMPONENTS = 4  # needed by test_the_network_learns_two_modes
REDUCED_DIMENSIONS = 8  # needed by test_the_network_learns_several_products
# A variance for each column. Needed by test_faint_directions_do_not_drown_the_network.
WHITENING_FLOOR = 0.01
MOST_INPUT_VARIANCE = (
    16  # of all inputs together. Needed by test_the_network_reads_a_trained_layer.
)


def network_inputs(points: Tensor, matters: Tensor) -> Tensor:
    """Decorrelated, with the length of each row, which is how heavy tails depend on each other."""
    points = points.float()
    white = points @ whitening(points, WHITENING_FLOOR * points.shape[1])
    length = standardized(white.square().mean(1, keepdim=True).add(WHITENING_FLOOR).log())
    scaled = torch.cat([white * matters.float().clamp_min(WEIGHT_OF_UNSURE), length], 1)
    return scaled * min(1.0, math.sqrt(MOST_INPUT_VARIANCE / float(scaled.square().mean(0).sum())))


def to_classes(x: Tensor, labels: Tensor, folds: Folds, rng: np.random.Generator) -> Tensor:
    """log q(c | x) - log P(c), from a softmax over the classes."""
    log_priors = class_shares(labels).log().float()

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        posterior = (critic(weights, embedding(rows, x)) + log_priors).log_softmax(2)
        return (posterior - log_priors).gather(2, labels[rows][..., None])[..., 0]

    start = critic_weights(len(folds), x.shape[1], len(log_priors), rng)
    return held_out(start, objective, folds, rng)


def to_mixture(x: Tensor, scores: Tensor, folds: Folds, rng: np.random.Generator) -> Tensor:
    """log q(y | x) - log φ(y), from a mixture for y's (N,) normal scores (Bishop 1994)."""
    scores, narrowest = scores.float(), -math.log(len(scores))  # ranks resolve no less than 1 / N
    centres = torch.linspace(-0.5, 0.5, N_COMPONENTS).to(scores)  # apart, or they would learn alike

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        logits, means, widths = critic(weights, embedding(rows, x)).chunk(3, 2)
        y, widths = scores[rows][..., None], widths.clamp_min(narrowest)
        distances = ((y - means - centres) * (-widths).exp()).square()
        terms = logits.log_softmax(2) - widths - (distances - y.square()) / 2
        return terms.logsumexp(2)

    start = critic_weights(len(folds), x.shape[1], 3 * N_COMPONENTS, rng)
    return held_out(start, objective, folds, rng)


def to_each_other(x: Tensor, y: Tensor, folds: Folds, rng: np.random.Generator) -> Tensor:
    """InfoNCE, with maps u of x and v of y such that v given x is a unit Gaussian around u."""

    def scores(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        u, v = critic(weights[:6], embedding(rows, x)), critic(weights[6:], embedding(rows, y))
        margin = v[..., 0] - v[..., 1:].square().sum(2) / 2
        return torch.baddbmm(margin[:, None], u, v[..., 1:].mT)

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        table = scores(weights, rows).log_softmax(2)
        return table.diagonal(dim1=1, dim2=2) + math.log(rows.shape[1])

    start = [
        *critic_weights(len(folds), x.shape[1], REDUCED_DIMENSIONS, rng),
        *critic_weights(len(folds), y.shape[1], REDUCED_DIMENSIONS + 1, rng),
    ]

    def of_fold(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        return infonce(lambda block: scores(weights, block[None])[0], rows[0])[None]

    return held_out(start, objective, folds, rng, of_fold)
