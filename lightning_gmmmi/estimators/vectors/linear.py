"""Linear maps: whitening, principal axes, and canonical correlations."""

import math
from functools import cached_property

import torch
from torch import Tensor

from ...mixture.gaussians import TINY
from ...sampling.folds import Folds
from ...significance import critical_z

RIDGE = 1e-6  # a variance of standardised columns that is taken for rounding


class Points:
    """(N, d) values with mean 0, and the second moments that several models share."""

    def __init__(self, values: Tensor) -> None:
        self.values = values
        self._folds: Folds | None = None
        self._scatters: list[Tensor] = []

    @cached_property
    def principal(self) -> tuple[Tensor, Tensor]:
        """(d,) variances, ascending, and their (d, d) axes. No label has a say in them."""
        values = self.values.float()
        variances, axes = torch.linalg.eigh(values.T @ values / len(values))
        return variances.clamp_min(0), axes

    def scatters(self, folds: Folds) -> list[Tensor]:
        """For each fold, the (d, d) sum of x x' over the rows of the other folds."""
        if folds is not self._folds:
            self._folds, self._scatters = folds, _products(self.values, self.values, folds)
        return self._scatters


def standardized(points: Tensor) -> Tensor:
    centred = points - points.mean(0)
    return centred / centred.square().mean(0).sqrt().clamp_min(TINY)


def whitening(points: Tensor, floor: float = RIDGE) -> Tensor:
    """(d, d), symmetric. Directions with less variance than `floor` are not blown up."""
    values, vectors = torch.linalg.eigh(points.T @ points / len(points))
    return (vectors * (values.clamp_min(0) + floor).rsqrt()) @ vectors.T


class Whitener:
    """L⁻¹, where L L' is a covariance plus a ridge. It takes a tenth of the time of `whitening`."""

    def __init__(self, covariance: Tensor, ridge: float) -> None:
        identity = torch.eye(len(covariance), dtype=covariance.dtype)
        root, failed = torch.linalg.cholesky_ex(covariance + ridge * identity)
        if failed:  # sums in single precision can leave a variance below 0
            lowest = torch.linalg.eigvalsh(covariance)[0]
            root = torch.linalg.cholesky(covariance + (ridge - 2 * lowest) * identity)
        self._root = root

    def __call__(self, vectors: Tensor) -> Tensor:
        """(d, k) vectors, in the whitened frame."""
        return torch.linalg.solve_triangular(self._root, vectors, upper=False)

    def projection(self, axes: Tensor) -> Tensor:
        """(d, k), which takes points to their coordinates on these axes of the whitened frame."""
        return torch.linalg.solve_triangular(self._root.T, axes, upper=True)


def canonical(x: Points, y: Points, folds: Folds) -> tuple[Tensor, Tensor]:
    """(F, N, r) canonical variates of each side (Hotelling 1936), from each fold's training rows.

    Those are kept that beat chance: for p and q independent columns, the largest correlation is
    about (√p + √q) / √n, give or take less than 1 / √n (Davidson and Szarek 2001).
    """
    coarser = min(x.values.dtype, y.values.dtype, key=lambda dtype: dtype.itemsize)
    a, b, n_rows = x.values.to(coarser), y.values.to(coarser), folds.train.shape[1]
    chance = (math.sqrt(a.shape[1]) + math.sqrt(b.shape[1]) + critical_z()) / math.sqrt(n_rows)
    # Where rows are scarce, the faintest directions would fit anything.
    # Needed by test_a_layer_as_wide_as_its_rows.
    width, maps, ranks = a.shape[1] + b.shape[1], [], []
    ridge = RIDGE + width * torch.finfo(coarser).eps + min(1.0, width / n_rows) ** 2
    moments = x.scatters(folds), y.scatters(folds), _products(a, b, folds)
    for held, aa, bb, ab in zip(folds.held, *moments, strict=True):
        n_others = len(a) - len(held)
        # All rows together have mean 0.
        mean_a, mean_b = (-each.index_select(0, held).sum(0).double() / n_others for each in (a, b))
        left = Whitener(aa / n_others - mean_a.outer(mean_a), ridge)
        right = Whitener(bb / n_others - mean_b.outer(mean_b), ridge)
        across = left(right((ab / n_others - mean_a.outer(mean_b)).T).T)
        u, correlations, vh = torch.linalg.svd(across, False)
        maps.append((left.projection(u), right.projection(vh.T)))
        ranks.append(int((correlations > min(chance, 1 - ridge)).sum()))
    rank = max(1, sorted(ranks)[len(ranks) // 2])

    def variates(points: Tensor, side: int) -> Tensor:
        projection = torch.cat([each[side][:, :rank] for each in maps], 1).to(points)
        return (points @ projection).unflatten(1, (-1, rank)).transpose(0, 1).double().contiguous()

    return variates(x.values, 0), variates(y.values, 1)


def _products(a: Tensor, b: Tensor, folds: Folds) -> list[Tensor]:
    """For each fold, a' b over the rows of the other folds."""
    parts = [(a.index_select(0, rows).T @ b.index_select(0, rows)).double() for rows in folds.held]
    total = sum(parts)
    return [total - part for part in parts]
