"""A small network for each fold, trained together until held-out rows stop improving."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from ...sampling.folds import Folds

HIDDEN = 48
ROWS_IN_STEP = 256
ROWS_TO_JUDGE_BY = 1536  # of each fold
RATE = 0.01
DECAY, DECAY_FOR_EACH_INPUT = 0.1, 0.0012
AVERAGING = 0.95
STEPS_IN_ROUND = 25
MOST_ROUNDS = 40
PATIENCE = 4
LEAST_GAIN = 0.002

# For a list of (F, ...) weights and (F, n) rows: the (F, n) pointwise MI.
Objective = Callable[[Sequence[Tensor], Tensor], Tensor]


def critic_weights(
    n_folds: int, n_inputs: int, n_outputs: int, rng: np.random.Generator, start: float = 0.0
) -> list[Tensor]:
    """`start` scales the last layer."""

    def layer(n_in: int, n_out: int, scale: float) -> list[Tensor]:
        weights = rng.normal(size=(n_folds, n_in, n_out)) * scale / math.sqrt(n_in)
        return [torch.from_numpy(weights).float(), torch.zeros(n_folds, 1, n_out).float()]

    first = layer(n_inputs, 2 * HIDDEN + n_outputs, 0.5)
    first[0][..., 2 * HIDDEN :] *= start
    return [*first, *layer(HIDDEN, HIDDEN, 1.0), *layer(HIDDEN, n_outputs, start)]


def critic(weights: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """A linear map, plus a gated layer and a plain one. The gates make products easy to learn."""
    first, first_bias, second, second_bias, last, last_bias = weights
    sizes = HIDDEN, HIDDEN, last.shape[2]
    values, gates, linear = torch.baddbmm(first_bias, inputs, first).split(sizes, 2)
    hidden = (1 + values) * silu(gates)
    hidden = hidden + silu(torch.baddbmm(second_bias, hidden, second))
    return linear + torch.baddbmm(last_bias, hidden, last)


def train(
    start: Sequence[Tensor], objective: Objective, folds: Folds, rng: np.random.Generator
) -> list[Tensor]:
    """The running average of Adam's weights, at its best round. torch.optim is slow to import."""
    flat = torch.cat([each.flatten() for each in start]).requires_grad_()
    sizes = [each.numel() for each in start]

    def shaped(vector: Tensor) -> list[Tensor]:
        return [
            part.view(like.shape) for part, like in zip(vector.split(sizes), start, strict=True)
        ]

    shortest = min(ROWS_TO_JUDGE_BY, *map(len, folds.held))
    held = torch.stack([rows[:shortest] for rows in folds.held])
    held_parts = held.tensor_split(math.ceil(shortest / ROWS_IN_STEP), 1)
    n_train = folds.train.shape[1]
    momentum, spread, average = (
        torch.zeros_like(flat),
        torch.zeros_like(flat),
        flat.detach().clone(),
    )
    best, top, n_stale, step = average.clone(), -math.inf, 0, 0
    kept = 1 - RATE * (DECAY + DECAY_FOR_EACH_INPUT * start[0].shape[1])
    for _ in range(MOST_ROUNDS):
        for _ in range(STEPS_IN_ROUND):
            step += 1
            rows = folds.train[:, rng.choice(n_train, min(n_train, ROWS_IN_STEP), replace=False)]
            (gradient,) = torch.autograd.grad(objective(shaped(flat), rows).mean(), flat)
            with torch.no_grad():
                momentum.lerp_(gradient.nan_to_num_(0, 0, 0), 0.1)
                spread.lerp_(gradient.square_(), max(0.01, 1 / step))
                flat.mul_(kept).addcdiv_(momentum, spread.sqrt().add_(1e-8), value=RATE)
                average.lerp_(flat, max(1 - AVERAGING, 4 / (step + 3)))
        with torch.no_grad():
            value = float(
                torch.cat([objective(shaped(average), part) for part in held_parts], 1).mean()
            )
        n_stale = 0 if value > top + LEAST_GAIN else n_stale + 1
        if value > top:
            best, top = average.clone(), value
        if n_stale >= PATIENCE:
            break
    return shaped(best)
