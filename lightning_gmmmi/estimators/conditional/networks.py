"""The small network of `vectors`, as a model of one column. Each row's result is held out.

A number that comes with a result is the noise of training, as in `Trained`.
"""

import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from ...array_types import Floats, Indices
from ...columns.transforms import standardized
from ..vectors import critics
from ..vectors.network import ROWS_IN_STEP, Trained
from .confounders import Confounders


def has_rows_for_a_network(w: Confounders) -> bool:
    return w.folds.train.shape[1] >= ROWS_IN_STEP


def of_numbers(inputs: Floats, values: Floats, w: Confounders) -> tuple[Floats, float]:
    """(2, N) for standardised t and a mixture q: log q(t) / φ(t), and the quantile of t."""
    results, noise = _trained(critics.mixture_of, w, inputs, values)
    return results.T, noise


def of_mean(inputs: Floats, values: Floats, w: Confounders) -> Floats:
    """(N,) E(t | w)."""
    means, _ = _trained(critics.mean_of, w, inputs, standardized(values).astype(np.float32))
    return values.std() * means


def of_classes(
    inputs: Floats, labels: Indices, log_chances: Floats, w: Confounders
) -> tuple[Floats, float]:
    """(N, C) log chances of the classes, learned as a change to those that are passed."""
    return _trained(critics.chances_of, w, inputs, labels, log_chances.astype(np.float32))


def _trained(
    model: Callable[..., Trained], w: Confounders, inputs: Floats, *targets: Any
) -> tuple[Floats, float]:
    scale = min(1.0, math.sqrt(critics.MOST_INPUT_VARIANCE / (inputs.var(0).sum() or 1)))
    arrays = (scale * (inputs - inputs.mean(0))).astype(np.float32), *targets
    with torch.inference_mode(False), torch.enable_grad():
        # By the ranks of the target, or the networks of x and y would make the same mistakes.
        rng = np.random.default_rng([w.design.seed, zlib.crc32(targets[0][:64].argsort().data)])
        values, noise = model(*map(torch.from_numpy, arrays), w.folds, rng)
    return values.numpy(), noise
