"""A Gaussian for each class, all of one shape, in any number of dimensions."""

import torch
from torch import Tensor

from ...sampling.folds import Folds
from .linear import RIDGE, Points, Whitener


def discriminant_logits(points: Points, labels: Tensor, folds: Folds) -> Tensor:
    """(N, C) held-out log q(x | c), less a constant for each row."""
    values, n_classes = points.values, int(labels.max()) + 1
    by_fold = [values.index_select(0, rows) for rows in folds.held]
    sums = [
        values.new_zeros(n_classes, values.shape[1]).index_add_(0, labels[rows], own).double()
        for rows, own in zip(folds.held, by_fold, strict=True)
    ]
    logits = torch.empty(len(values), n_classes, dtype=torch.float32)
    for f, (rows, scatter) in enumerate(zip(folds.held, points.scatters(folds), strict=True)):
        counts = labels.bincount() - labels[rows].bincount(minlength=n_classes)
        logits[rows] = _log_densities(by_fold[f], counts[:, None], sum(sums) - sums[f], scatter)
    return logits


def _log_densities(points: Tensor, counts: Tensor, sums: Tensor, scatter: Tensor) -> Tensor:
    """(n, C) at new points, from the training rows' (C, 1) counts, (C, d) sums and scatter.

    The means are taken to be draws from a Gaussian too, so those of small classes are drawn in
    (probabilistic linear discriminant analysis; Ioffe 2006).
    """
    n_rows, means = int(counts.sum()), sums / counts.clamp_min(1)
    n_free = max(1, n_rows - int(counts.count_nonzero()))
    within = (scatter - means.T @ sums) / n_free
    whitener = Whitener(within, max(0.0, float(within.trace())) / n_free + RIDGE)
    axes, spreads, _ = torch.linalg.svd(whitener((means * counts.double().sqrt()).T), False)
    between = ((spreads.square() - len(counts)) / n_rows).clamp_min(0)
    uncertainty = between / (1 + counts * between)
    projection = whitener.projection(axes)
    centres, precisions = counts * uncertainty * (means @ projection), 1 / (1 + uncertainty)
    x = (points @ projection.to(points)).double()
    constants = (precisions.log() - centres.square() * precisions).sum(1)
    logits = x @ (centres * precisions).T + (constants - x.square() @ precisions.T) / 2
    return (logits - logits.amax(1, True)).float()
