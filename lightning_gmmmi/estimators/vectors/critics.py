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
from .linear import Points, standardized
from .network import Trained, critic, critic_weights, held_out

# Of a column that no test singled out. Needed by test_the_columns_that_matter_are_found_and_used.
WEIGHT_OF_UNSURE = 0.3
N_COMPONENTS, REDUCED_DIMENSIONS = 4, 8  # these bound time: more find as much, or more
# A variance for each column. Needed by test_faint_directions_do_not_drown_the_network.
WHITENING_FLOOR = 0.01
# Of all inputs together. Needed by test_the_network_reads_a_trained_layer.
MOST_INPUT_VARIANCE = 16


def network_inputs(points: Points, matters: Tensor, most: int | None = None) -> Tensor:
    """Decorrelated, with the length of each row, which is how heavy tails depend on each other.

    If there are over `most` columns, only the `most` strongest principal components are kept.
    """
    most = most or points.values.shape[1]
    variances, axes = (each[..., -most:] for each in points.principal)
    scaling = axes * (variances + WHITENING_FLOOR * len(axes)).rsqrt()
    if len(axes) <= most:  # turned back, so that each input still stands for its column
        scaling, weights = scaling @ axes.T, matters.float().clamp_min(WEIGHT_OF_UNSURE)
    else:  # mixed at random, or Adam would move the faintest as fast as the strongest
        normal = np.random.default_rng(0).standard_normal((most, most), np.float32)
        scaling, weights = scaling @ torch.linalg.qr(torch.from_numpy(normal)).Q, axes.new_ones(())
    white = points.values.float() @ scaling
    length = standardized(white.square().mean(1, keepdim=True).add(WHITENING_FLOOR).log())
    scaled = torch.cat([white * weights, length], 1)
    return scaled * min(1.0, math.sqrt(MOST_INPUT_VARIANCE / float(scaled.square().mean(0).sum())))


def to_classes(x: Tensor, labels: Tensor, folds: Folds, rng: np.random.Generator) -> Trained:
    """(N, C) log q(c | x) - log P(c), from a softmax over the classes."""
    log_priors = class_shares(labels).log().float().expand(len(x), -1)
    log_chances, noise = chances_of(x, labels, log_priors, folds, rng)
    return Trained(log_chances - log_priors, noise)


def chances_of(
    x: Tensor, labels: Tensor, log_priors: Tensor, folds: Folds, rng: np.random.Generator
) -> Trained:
    """(N, C) log q(c | x), learned as a change to each row's (N, C) `log_priors`."""

    def log_chances(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        logits = critic(weights, embedding(rows, x)) + embedding(rows, log_priors).mT
        return logits.log_softmax(1)

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        return log_chances(weights, rows).gather(1, labels[rows][:, None])[:, 0]

    start = critic_weights(len(folds), x.shape[1], log_priors.shape[1], rng)
    return held_out(start, objective, folds, rng, lambda *args: log_chances(*args).mT)


def mixture_of(x: Tensor, scores: Tensor, folds: Folds, rng: np.random.Generator) -> Trained:
    """(N, 2): log q(y | x) - log φ(y), and the quantile of y under q.

    q is a mixture for y's (N,) normal scores (Bishop 1994).
    """
    scores, narrowest = scores.float(), -math.log(len(scores))  # ranks resolve no less than 1 / N
    # Apart, or they would learn alike.
    centres = torch.linspace(-0.5, 0.5, N_COMPONENTS, dtype=torch.float32).to(scores)[:, None]

    def parts(weights: Sequence[Tensor], rows: Tensor) -> tuple[Tensor, ...]:
        """The log ratio; and each component's log weight, and y's distance from it."""
        logits, means, widths = critic(weights, embedding(rows, x)).chunk(3, 1)
        y, widths, logs = scores[rows][:, None], widths.clamp_min(narrowest), logits.log_softmax(1)
        distances = (y - means - centres) * (-widths).exp()
        ratio = (logs - widths - (distances.square() - y.square()) / 2).logsumexp(1)
        return ratio, logs, distances

    def results(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        ratio, logs, distances = parts(weights, rows)
        return torch.stack([ratio, (logs.exp() * torch.special.ndtr(distances.double())).sum(1)], 2)

    start = critic_weights(len(folds), x.shape[1], 3 * N_COMPONENTS, rng)
    return held_out(start, lambda *args: parts(*args)[0], folds, rng, results)


def mean_of(x: Tensor, values: Tensor, folds: Folds, rng: np.random.Generator) -> Trained:
    """(N,) E(y | x) by least squares, for standardised values of y."""

    def means(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        return critic(weights, embedding(rows, x))[:, 0]

    def objective(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        """The log likelihood under normal noise of the best width, so that gains are in nat."""
        variances = (values[rows] - means(weights, rows)).square().mean(1, keepdim=True)
        return (-variances.log() / 2).expand(rows.shape)

    return held_out(critic_weights(len(folds), x.shape[1], 1, rng), objective, folds, rng, means)


def to_each_other(x: Tensor, y: Tensor, folds: Folds, rng: np.random.Generator) -> Trained:
    """InfoNCE, with maps u of x and v of y such that v given x is a unit Gaussian around u."""

    def scores(weights: Sequence[Tensor], rows: Tensor) -> Tensor:
        u, v = critic(weights[:6], embedding(rows, x)), critic(weights[6:], embedding(rows, y))
        margin = v[:, 0] - v[:, 1:].square().sum(1) / 2
        return torch.baddbmm(margin[:, None], u.mT, v[:, 1:])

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
