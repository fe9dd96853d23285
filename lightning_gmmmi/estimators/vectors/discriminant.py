"""A Gaussian for each class, all of one shape, in any number of dimensions."""

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor

from ...sampling.folds import Folds
from .classes import class_means, class_shares
from .linear import RIDGE, whitening


def of_many_classes(points: Tensor, labels: Tensor, folds: Folds) -> Tensor:
    """(N,) held-out log q(c | x) - log P(c), for (N, d) points.

    Real classes are less tidy than the model is sure, so its logits are scaled down by the factor
    that scores best (temperature scaling; Guo et al. 2017).
    """
    log_priors, own = class_shares(labels).log().float(), labels[torch.cat(folds.held), None]
    pairs = zip(folds.train, folds.held, strict=True)
    logits = torch.cat([_log_densities(points, labels, *rows) for rows in pairs])

    def pointwise(scale: float) -> Tensor:
        return ((scale * logits + log_priors).log_softmax(1) - log_priors).gather(1, own)[:, 0]

    best = minimize_scalar(lambda scale: -float(pointwise(scale).mean()), bounds=(0, 1))
    return folds.by_row([pointwise(best.x)])


def _log_densities(points: Tensor, labels: Tensor, train: Tensor, held: Tensor) -> Tensor:
    """(held, classes), less a constant for each row.

    The means are taken to be draws from a Gaussian too, so those of small classes are drawn in
    (probabilistic linear discriminant analysis; Ioffe 2006).
    """
    n_classes, n_dims, own = int(labels.max()) + 1, points.shape[1], labels[train]
    counts = own.bincount(minlength=n_classes)[:, None]
    seen = points.index_select(0, train)
    means = class_means(seen, own, n_classes)
    n_free = max(1, len(train) - int(counts.count_nonzero()))
    within = (seen - means.index_select(0, own)) * (len(train) / n_free) ** 0.5
    scaling = whitening(within, float(within.square().mean()) * n_dims / n_free + RIDGE)
    _, spreads, axes = torch.linalg.svd(means @ scaling * counts.sqrt(), full_matrices=False)
    between = ((spreads.square() - n_classes) / len(train)).clamp_min(0)
    uncertainty = between / (1 + counts * between)
    projection = scaling @ axes.T
    centres, precisions, x = (
        counts * uncertainty * (means @ projection),
        1 / (1 + uncertainty),
        points[held] @ projection,
    )
    constants = (precisions.log() - centres.square() * precisions).sum(1)
    return (x @ (centres * precisions).T + (constants - x.square() @ precisions.T) / 2).float()
