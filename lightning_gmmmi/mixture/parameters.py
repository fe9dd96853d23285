"""The M step, and a mixture's natural parameters.

These arrays are so small that a call's overhead is all of its cost, and NumPy's is less than
torch's. Shapes: B mixtures, K components, d dimensions, F features. What is no valid Gaussian
becomes NaN, so callers switch off NumPy's warnings.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..array_types import Floats, Indices


class Parameters(NamedTuple):
    weights: Floats  # (B, K)
    means: Floats  # (B, K, d)
    covariances: Floats  # (B, K, d, d)


class _Layout(NamedTuple):
    upper: Indices  # where each product x_i x_j lies in a flattened d × d matrix
    factors: Floats  # its coefficient in -x'Px / 2
    square: Indices  # (d, d) the feature that holds each entry of x x'
    identity: Floats


def products_of(n_dims: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(n_dims) for j in range(i, n_dims)]


def dims_of(n_features: int) -> int:
    return (math.isqrt(8 * n_features + 1) - 3) // 2


@cache
def _layout(n_dims: int) -> _Layout:
    i, j = np.array(products_of(n_dims)).T
    square = np.empty((n_dims, n_dims), np.intp)
    square[i, j] = square[j, i] = 1 + n_dims + np.arange(len(i))
    return _Layout(i * n_dims + j, np.where(i == j, -0.5, -1.0), square, np.eye(n_dims))


def maximised(moments: Floats, ridge: float, shrinkage: float) -> Parameters:
    """The M step, from (B, K, F) sums of features.

    A component of n rows gets ridge + shrinkage / n² added to each variance.
    """
    n_dims = dims_of(moments.shape[-1])
    layout, counts = _layout(n_dims), moments[..., 0]
    averages = moments / counts[..., None]
    means = averages[..., 1 : 1 + n_dims]
    covariances = averages.take(layout.square, -1)
    covariances -= means[..., :, None] * means[..., None, :]
    widening = ridge + shrinkage / (counts * counts)
    covariances += widening[..., None, None] * layout.identity
    return Parameters(counts / counts.sum(1, keepdims=True), means, covariances)


def natural_of(parameters: Parameters) -> Floats:
    """η, (B, K, F): log w - (μ'Pμ + log det 2πΣ) / 2, then Pμ, then the entries of -P / 2."""
    weights, means, covariances = parameters
    n_dims = means.shape[-1]
    layout, (precisions, log_det) = _layout(n_dims), _inverted(covariances)
    linear = np.einsum("bkij,bkj->bki", precisions, means)
    spent = np.einsum("bki,bki->bk", linear, means) + log_det + n_dims * math.log(math.tau)
    constant = np.log(weights) - spent / 2
    quadratic = precisions.reshape(*weights.shape, n_dims**2).take(layout.upper, -1)
    return np.concatenate([constant[..., None], linear, quadratic * layout.factors], -1)


_ADJUGATE, _SIGNS = np.array([[3, 1], [2, 0]]), np.array([[1.0, -1.0], [-1.0, 1.0]])


def _inverted(covariances: Floats) -> tuple[Floats, Floats]:
    """Inverses and log determinants. LAPACK's cost for each matrix dwarfs the 1 and 2-D sums."""
    n_dims = covariances.shape[-1]
    if n_dims == 1:
        return 1 / covariances, np.log(covariances[..., 0, 0])
    if n_dims == 2:
        entries = covariances.reshape(*covariances.shape[:2], 4)
        xx, xy, yy = entries[..., 0], entries[..., 1], entries[..., 3]
        det = np.where(xx > 0, xx * yy - xy * xy, np.nan)
        return entries.take(_ADJUGATE, -1) * _SIGNS / det[..., None, None], np.log(det)
    root = cholesky(torch.from_numpy(covariances))
    inverse_root = torch.linalg.inv_ex(root).inverse
    log_det = 2 * np.log(root.numpy().diagonal(0, -2, -1)).sum(-1)
    return (inverse_root.mT @ inverse_root).numpy(), log_det


def cholesky(covariances: Tensor) -> Tensor:
    """Lower roots; NaN where a matrix is not positive definite."""
    root, failed = torch.linalg.cholesky_ex(covariances)
    return root.masked_fill((failed != 0)[..., None, None], math.nan)
