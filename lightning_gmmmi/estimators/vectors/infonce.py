"""From any score of pairs to pointwise MI whose mean is a true lower bound (InfoNCE).

van den Oord et al. 2018; Poole et al. 2019.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ...mixture.gaussians import LOWEST_LOG_RATIO

ROWS_IN_BLOCK = 600  # time grows with it, and the ceiling with its logarithm


def infonce(scores: Callable[[Tensor], Tensor], rows: Tensor) -> Tensor:
    """log of exp T(x_i, y_i) over its mean across the y of a block, for `rows` in random order.

    `scores(block)` is T for each x of a block with each y. Whatever a model gets wrong in the
    margins cancels. No value exceeds the log of a block's size.
    """
    parts = []
    for block in rows.tensor_split(math.ceil(len(rows) / ROWS_IN_BLOCK)):
        table = scores(block)
        parts.append(table.diagonal() - log_sum(table, 1) + math.log(len(block)))
    return torch.cat(parts)


def ceiling_of(n_rows: int) -> float:
    """The most that `infonce` can give for so many rows."""
    return math.log(n_rows / math.ceil(n_rows / ROWS_IN_BLOCK))


def log_sum(values: Tensor, dim: int) -> Tensor:
    """logsumexp, without the denormal numbers that make it many times slower."""
    top = values.amax(dim, keepdim=True)
    return (values - top).clamp_min_(LOWEST_LOG_RATIO).exp_().sum(dim).log_().add_(top.squeeze(dim))
