"""A Gaussian for each class, all of one shape, in any number of dimensions."""

import torch
from torch import Tensor

from ...sampling.folds import Folds
from .classes import class_means, class_shares
from .linear import whitening

SHARPNESSES = (1.0, 0.7, 0.5, 0.3, 0.15)  # real classes are less tidy than the model is sure


def of_many_classes(points: Tensor, labels: Tensor, folds: Folds) -> Tensor:
    """(N,) held-out pointwise MI, for (N, d) points."""
    log_priors = class_shares(labels).log().float()
    tables = [
        _log_densities(points, labels, train, held)
        for train, held in zip(folds.train, folds.held, strict=True)
    ]

    def pointwise(sharpness: float) -> Tensor:
        ratios = ((sharpness * table + log_priors).log_softmax(1) - log_priors for table in tables)
        return folds.by_row(
            each.gather(1, labels[rows, None])[:, 0]
            for each, rows in zip(ratios, folds.held, strict=True)
        )

    return max(map(pointwise, SHARPNESSES), key=lambda each: float(each.mean()))


def _log_densities(points: Tensor, labels: Tensor, train: Tensor, held: Tensor) -> Tensor:
    """(held, classes), less a constant for each row.

    The means are taken to be draws from a Gaussian too, so those of small classes are drawn in.
    """
    n_classes, n_dims, own = int(labels.max()) + 1, points.shape[1], labels[train]
    counts = own.bincount(minlength=n_classes)[:, None]
    seen = points.index_select(0, train)
    means = class_means(seen, own, n_classes)
    n_free = max(1, len(train) - int(counts.count_nonzero()))
    within = (seen - means.index_select(0, own)) * (len(train) / n_free) ** 0.5
    scaling = whitening(within, float(within.square().mean()) * n_dims / n_free + 1e-6)
    _, spreads, axes = torch.linalg.svd(means @ scaling * counts.sqrt(), full_matrices=False)
    between = ((spreads.square() - n_classes) / len(train)).clamp_min(0)
    doubts = between / (1 + counts * between)
    view = scaling @ axes.T
    centres, precisions, x = counts * doubts * (means @ view), 1 / (1 + doubts), points[held] @ view
    constants = (precisions.log() - centres.square() * precisions).sum(1)
    return (x @ (centres * precisions).T + (constants - x.square() @ precisions.T) / 2).float()
