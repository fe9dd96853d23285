"""A small network for each fold, trained together until held-out rows stop improving."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from ...mixture.gaussians import TINY
from ...sampling.folds import Folds
from ...significance import negligible_nats

# These bound time.
HIDDEN, ROWS_IN_STEP, STEPS_IN_ROUND, MOST_ROUNDS, MOST_ROWS_TO_JUDGE_BY = 48, 256, 25, 40, 1024
RATE, PATIENCE = 0.01, 3  # needed by test_the_network_learns_a_parity
DECAY_FOR_EACH_INPUT = 0.0012  # needed by test_the_network_reads_a_trained_layer
BETAS = 0.9, 0.99  # Adam's usual memory of the gradient and of its square

# For a list of (F, ...) weights and (F, n) rows: the (F, n) pointwise MI.
Objective = Callable[[Sequence[Tensor], Tensor], Tensor]


class Trained(NamedTuple):
    values: Tensor  # (N, ...) of held-out rows
    noise: float  # the standard error that training adds to the objective's mean


def critic_weights(
    n_folds: int, n_inputs: int, n_outputs: int, rng: np.random.Generator
) -> list[Tensor]:
    """Those of `critic`. Its outputs start near 0, which stands for independence."""

    def layer(n_in: int, n_out: int, scale: float) -> list[Tensor]:
        weights = rng.normal(size=(n_folds, n_in, n_out)) * scale / math.sqrt(n_in)
        return [torch.from_numpy(weights).float().mT, torch.zeros(n_folds, n_out, 1).float()]

    first, small = layer(n_inputs, 2 * HIDDEN + n_outputs, 0.5), 1 / math.sqrt(HIDDEN)
    first[0][:, 2 * HIDDEN :] *= small
    return [*first, *layer(HIDDEN, HIDDEN, 1.0), *layer(HIDDEN, n_outputs, small)]


def critic(weights: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """A linear map, plus a gated layer and a plain one. The gates make products easy to learn.

    Of (F, n, d) inputs it gives (F, outputs, n): torch is slow along a short last axis.
    """
    first, first_bias, second, second_bias, last, last_bias = weights
    sizes = HIDDEN, HIDDEN, last.shape[1]
    values, gates, linear = torch.baddbmm(first_bias, first, inputs.mT).split(sizes, 1)
    hidden = (1 + values) * silu(gates)
    hidden = hidden + silu(torch.baddbmm(second_bias, second, hidden))
    return linear + torch.baddbmm(last_bias, last, hidden)


def held_out(
    start: Sequence[Tensor],
    objective: Objective,
    folds: Folds,
    rng: np.random.Generator,
    score: Objective | None = None,
) -> Trained:
    """`score`, by default the objective, of networks that maximise it on the other folds.

    Each half of a fold is scored at the round that was best for its other half. So no row has
    any say in the network that scores it.
    """
    shortest = min(MOST_ROWS_TO_JUDGE_BY, *(len(rows) for fold in folds.halves for rows in fold))
    judges = [torch.stack([fold[half][:shortest] for fold in folds.halves]) for half in (1, 0)]
    tops = torch.full((2, len(folds)), -math.inf, dtype=torch.float32)
    n_stale = torch.zeros(2, len(folds), dtype=torch.int64)
    best = {(half, f): list(start) for half in (0, 1) for f in range(len(folds))}
    gain = negligible_nats(sum(map(len, folds.held)))
    for weights in _rounds(start, objective, folds.train, rng):
        parts = (
            [objective(weights, part) for part in rows.split(ROWS_IN_STEP, 1)] for rows in judges
        )
        values = torch.stack([torch.cat(each, 1).mean(1) for each in parts])
        is_better = (values > tops) & (n_stale < PATIENCE)
        best |= dict.fromkeys(map(tuple, is_better.nonzero().tolist()), weights)
        n_stale = (n_stale + 1) * ~(is_better & (values > tops + gain))
        tops = torch.where(is_better, values, tops)
        if n_stale.min() >= PATIENCE:
            break
    with torch.no_grad():
        by_row = folds.by_row(
            (score or objective)([each[f : f + 1] for each in best[half, f]], rows[None])[0]
            for f, fold in enumerate(folds.halves)
            for half, rows in enumerate(fold)
        )
        by_fold = [[each[f] for each in best[0, f]] for f in range(len(folds))]
        networks = [torch.stack(each) for each in zip(*by_fold, strict=True)]
        return Trained(by_row, _noise_of_training(networks, objective, folds))


def _noise_of_training(networks: Sequence[Tensor], objective: Objective, folds: Folds) -> float:
    """The standard error of the mean of F networks, from how they differ on the same rows.

    A fold's rows have trained all networks but one, and so compare those. But networks also differ
    in how much they learned by heart, so no more is taken than their held-out scores differ.
    """
    n_folds, by_fold = len(folds), []
    for rows in folds.held:
        parts = rows[:MOST_ROWS_TO_JUDGE_BY].expand(n_folds, -1).split(ROWS_IN_STEP, 1)
        by_fold.append(torch.cat([objective(networks, part) for part in parts], 1).mean(1))
    means = torch.stack(by_fold).nan_to_num(0, 0, 0)
    variance = means.diagonal().var()
    if n_folds > 2:
        on_seen_rows = means[~torch.eye(n_folds, dtype=torch.bool)].view(n_folds, -1)
        variance = variance.minimum(on_seen_rows.var(1).mean())
    return math.sqrt(float(variance) / n_folds)


def _rounds(
    start: Sequence[Tensor], objective: Objective, train: Tensor, rng: np.random.Generator
) -> Iterator[list[Tensor]]:
    """Each round's mean weights under AdamW (Loshchilov and Hutter 2019).

    It is written out since torch.optim takes seconds to load in each worker.
    """
    flat = torch.cat([each.flatten() for each in start]).requires_grad_()
    momentum, spread, total = torch.zeros(3, len(flat), dtype=flat.dtype)

    def shaped(vector: Tensor) -> list[Tensor]:
        parts = vector.split([each.numel() for each in start])
        return [part.view(like.shape) for part, like in zip(parts, start, strict=True)]

    kept = 1 - RATE * DECAY_FOR_EACH_INPUT * start[0].shape[2]
    for step in range(1, MOST_ROUNDS * STEPS_IN_ROUND + 1):
        rows = train[:, rng.choice(train.shape[1], ROWS_IN_STEP, replace=False)]
        (gradient,) = torch.autograd.grad(objective(shaped(flat), rows).mean(), flat)
        with torch.no_grad():
            momentum.lerp_(gradient.nan_to_num_(0, 0, 0), 1 - BETAS[0])
            spread.lerp_(gradient.square_(), max(1 - BETAS[1], 1 / step))
            total += flat.mul_(kept).addcdiv_(momentum, spread.add(TINY).sqrt_(), value=RATE)
        if step % STEPS_IN_ROUND == 0:
            yield shaped(total / STEPS_IN_ROUND)
            total.zero_()
