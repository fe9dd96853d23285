"""Held-out pointwise MI from Gaussian mixtures. Points are (F, N, d): each fold may map its own."""

import math
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from ...columns.levels import rows_of_classes
from ...config import GMMMIConfig
from ...mixture.gaussians import BLOCK, FLOAT32_LIMIT, Mixture, fast_dtype
from ...sampling.folds import Folds
from .classes import class_means, class_shares
from .infonce import infonce, log_sum
from .linear import whitening
from .mixtures import Candidate, log_terms, searched

MOST_NUMBERS = 2**27  # in the features of all classes: 1 GB


def of_pairs(
    x: Tensor, y: Tensor, folds: Folds, config: GMMMIConfig, to_beat: float
) -> list[Candidate]:
    """Mixtures q(x, y), scored by InfoNCE with the critic log q(y | x) - log q(y)."""
    points = torch.cat([x, y], 2)
    training = points[torch.arange(len(folds))[:, None], folds.train]

    def score(mixture: Mixture) -> Tensor:
        return folds.by_row(
            _infonce(mixture[f : f + 1], points[f], x.shape[2], rows)
            for f, rows in enumerate(folds.held)
        )

    found = searched(training, torch.ones_like(training[..., 0]), score, config, to_beat=to_beat)
    return [candidate for _, candidate in found]


def of_classes(
    x: Tensor, labels: Tensor, folds: Folds, config: GMMMIConfig, to_beat: float
) -> list[Candidate]:
    """log q(x | c) - log Σ P(c') q(x | c'): with one covariance for all, then with mixtures."""
    log_priors, n_dims = class_shares(labels).log(), x.shape[2]
    n_classes, whitened, centres, members = len(log_priors), [], [], []
    for points, rows in zip(x, folds.train, strict=True):
        means = class_means(points[rows], labels[rows], n_classes)
        scaling = whitening(points[rows] - means[labels[rows]])
        whitened.append(points @ scaling)
        centres.append(means @ scaling)
        members += [whitened[-1][rows[own]] for own in rows_of_classes(labels[rows].numpy())]

    def score(mixture: Mixture) -> Tensor:
        parts, at_once = [], math.ceil(BLOCK / n_classes / mixture.n_components)
        for f, rows in enumerate(folds.held):
            for part in rows.split(at_once):
                own = mixture[f * n_classes : (f + 1) * n_classes]
                terms = log_sum(log_terms(own, whitened[f][part]), 1)
                pooled = log_sum(terms + log_priors[:, None], 0)
                parts.append(terms.gather(0, labels[None, part])[0] - pooled)
        return folds.by_row(parts)

    means = torch.cat(centres)[:, None]
    identity = torch.eye(n_dims).double().expand(len(means), 1, -1, -1)
    tied = Candidate(score(Mixture(torch.ones_like(means[..., 0]), means, identity)), 1)
    sizes = torch.tensor([*map(len, members)])
    is_huge = len(sizes) * sizes.max() * n_dims**2 > MOST_NUMBERS
    if len(sizes) < len(means) or sizes.min() < 2 or is_huge:
        return [tied]
    # The weakest proper inverse-Wishart prior is worth d rows, here of the common covariance.
    with_prior = replace(config, reg_covar=n_dims / (n_dims + float(sizes.double().mean())))
    weights = (torch.arange(int(sizes.max())) < sizes[:, None]).double()
    found = searched(
        pad_sequence(members, batch_first=True), weights, score, with_prior, to_beat=to_beat
    )
    return [tied, *(candidate for _, candidate in found)]


def _infonce(mixture: Mixture, points: Tensor, n_x: int, rows: Tensor) -> Tensor:
    """For one mixture and (N, d) points, whose first `n_x` columns are x.

    Given a component, y has the mean a + B x, so each term is a distance after whitening, and a
    block's whole table of them is one matrix product.
    """
    of_x, of_y = mixture.marginal(range(n_x)), mixture.marginal(range(n_x, mixture.n_dims))
    root = torch.linalg.cholesky_ex(mixture.covariances[0]).L
    inverse = torch.linalg.inv_ex(root).inverse[:, n_x:]
    scales = root.diagonal(dim1=-2, dim2=-1)[:, n_x:].log().sum(1)

    def scores(block: Tensor) -> Tensor:
        x, y = points[block, :n_x], points[block, n_x:]
        centred = points[block] - mixture.means[0, :, None]
        left = centred[..., :n_x] @ inverse[..., :n_x].mT
        right = centred[..., n_x:] @ inverse[..., n_x:].mT
        shares = log_terms(of_x, x)[0].log_softmax(0) - scales[:, None]
        margin = log_sum(log_terms(of_y, y)[0], 0)
        ones = torch.ones_like(left[..., :1])
        own_x = (shares - left.square().sum(2) / 2)[..., None]
        own_y = (-margin - right.square().sum(2) / 2)[..., None]
        firsts, seconds = torch.cat([-left, own_x, ones], 2), torch.cat([right, ones, own_y], 2)
        dtype = fast_dtype() if -own_y.min() < FLOAT32_LIMIT else torch.float64
        firsts, seconds = firsts.to(dtype), seconds.to(dtype).mT
        parts = firsts.split(math.ceil(BLOCK / len(firsts) / len(block)), 1)
        return torch.cat([log_sum((part @ seconds).float(), 0) for part in parts])

    return infonce(scores, rows)
