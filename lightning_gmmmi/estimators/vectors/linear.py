"""Linear maps: whitening, and canonical correlations."""

import math

import torch
from torch import Tensor

from ...mixture.gaussians import TINY
from ...sampling.folds import Folds
from ...significance import critical_z

RIDGE = 1e-6  # a variance of standardised columns that is taken for rounding


def standardized(points: Tensor) -> Tensor:
    centred = points - points.mean(0)
    return centred / centred.square().mean(0).sqrt().clamp_min(TINY)


def whitening(points: Tensor, floor: float = RIDGE) -> Tensor:
    """(d, d), symmetric. Directions with less variance than `floor` are not blown up."""
    return _inverse_root(points.T @ points / len(points), floor)


def canonical(x: Tensor, y: Tensor, folds: Folds) -> tuple[Tensor, Tensor]:
    """(F, N, r) canonical variates of each side (Hotelling 1936), from each fold's training rows.

    Those are kept that beat chance: for p and q independent columns, the largest correlation is
    about (√p + √q) / √n, give or take less than 1 / √n (Davidson and Szarek 2001).
    """
    coarser = x.dtype if x.itemsize < y.itemsize else y.dtype
    both, n_x = torch.cat([x.to(coarser), y.to(coarser)], 1), x.shape[1]
    by_fold = [both.index_select(0, rows) for rows in folds.held]
    parts = [(own.T @ own).double() for own in by_fold]
    n_rows, total, maps, ranks = folds.train.shape[1], sum(parts), [], []
    chance = (math.sqrt(n_x) + math.sqrt(y.shape[1]) + critical_z()) / math.sqrt(n_rows)
    for part, own in zip(parts, by_fold, strict=True):
        n_others = len(both) - len(own)
        mean = -own.sum(0).double() / n_others  # all rows together have mean 0
        covariance = (total - part) / n_others - torch.outer(mean, mean)
        # Where rows are scarce, the faintest directions would fit anything.
        # Needed by test_a_layer_as_wide_as_its_rows.
        ridge = (
            RIDGE + both.shape[1] * torch.finfo(coarser).eps + min(1.0, both.shape[1] / n_rows) ** 2
        )
        left = _inverse_root(covariance[:n_x, :n_x], ridge)
        right = _inverse_root(covariance[n_x:, n_x:], ridge)
        u, correlations, vh = torch.linalg.svd(left @ covariance[:n_x, n_x:] @ right, False)
        maps.append((left @ u, right @ vh.T))
        ranks.append(int((correlations > min(chance, 1 - ridge)).sum()))
    rank = max(1, sorted(ranks)[len(ranks) // 2])
    of_x, of_y = (torch.stack([each[side][:, :rank] for each in maps]) for side in (0, 1))
    return (x @ of_x.to(x)).double(), (y @ of_y.to(y)).double()


def _inverse_root(covariance: Tensor, floor: float) -> Tensor:
    values, vectors = torch.linalg.eigh(covariance)
    return (vectors * (values.clamp_min(0) + floor).rsqrt()) @ vectors.T
