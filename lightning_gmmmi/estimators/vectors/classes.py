"""What the models of classes share."""

import torch
from torch import Tensor


def class_shares(labels: Tensor) -> Tensor:
    return labels.bincount().double() / len(labels)


def class_entropy(labels: Tensor) -> float:
    """-Σ P(c) log P(c), in nat."""
    return float(torch.special.entr(class_shares(labels)).sum())


def class_means(points: Tensor, labels: Tensor, n_classes: int) -> Tensor:
    """(n_classes, d), with 0 for a class that has no row."""
    sums = points.new_zeros(n_classes, points.shape[1]).index_add_(0, labels, points)
    return sums / labels.bincount(minlength=n_classes).clamp_min(1)[:, None]
