"""MI where x or y has several columns: a lower bound, unless it can be shown to be all there is."""

from dataclasses import replace

import numpy as np
import torch

from ...columns.transforms import MarginalTransform
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import NOTEWORTHY, ErrorBudget
from ...significance import critical_z
from ..class_mixtures import TRANSFORMS
from ..interface import RawEstimates
from ..pointwise import PointwiseMI
from .candidates import Models
from .classes import class_entropy, class_means
from .column_set import ColumnSet
from .mixtures import MOST_DIMENSIONS
from .screening import look_gaussian
from .stacking import stacked
from .total_correlation import of_gaussian, without_optimism

MOST_FOR_GAUSSIAN = 64  # columns: the time to test them grows with their cube
# Columns, among which little can hide. Needed by test_what_cannot_be_found_is_a_lower_bound.
NARROW = 4


def estimate(
    x: ColumnSet, y: ColumnSet, design: SamplingDesign, config: GMMMIConfig
) -> RawEstimates:
    """The stacked bound, or the MI of one Gaussian if the rows look like one and it is as high."""
    if not (x.width and y.width):
        return PointwiseMI(np.zeros(design.n_rows)).bootstrapped(design)
    folds = design.folds(None if y.labels is None else y.labels.numpy())
    models = Models(x, y, folds, config, design)
    found = stacked(models.tried())
    gaussians = (_if_gaussian(models, name) for name in reversed(TRANSFORMS[config.transform]))
    # A Gaussian's bias is known only for independent rows.
    may_be_exact = design.groups is None and (config.n_components or 1) == 1
    gaussian = next(filter(None, gaussians), None) if may_be_exact else None
    if gaussian and gaussian.mean > found.mean - found.error(design):
        width = x.width + y.width * (y.labels is None)
        # To find nothing proves little, unless the columns are few.
        is_telling = width <= NARROW or gaussian.mean > critical_z() * gaussian.error(design)
        is_all = is_telling and width <= MOST_DIMENSIONS and x.is_whole and y.is_whole
        found = gaussian.flagged("lower_bound", not is_all)
    if y.labels is not None and found.flags:
        room = max(0.0, class_entropy(y.labels) - found.mean)  # MI cannot exceed the entropy
        if room < max(critical_z() * found.error(design), NOTEWORTHY):
            found = replace(found, flags=()).widened(ErrorBudget(resolution=room))
    return found.bootstrapped(design)


def _if_gaussian(models: Models, transform: MarginalTransform) -> PointwiseMI | None:
    """Free of the bias of held-out rows and of InfoNCE's ceiling, if the rows look Gaussian."""
    labels, n_rows = models.y.labels, models.design.n_rows
    most = MOST_FOR_GAUSSIAN - models.y.width if labels is None else MOST_DIMENSIONS
    if models.x.width > most or 2 * (models.x.width + models.y.width) > n_rows:
        return None
    # Normal scores close the gaps between clusters, and hide what lies within each.
    # Needed by test_clusters_are_never_taken_for_one_gaussian_without_a_flag.
    if transform == "normal_scores" and (models.x.has_clusters or models.y.has_clusters):
        return None
    x, y = models.x.transformed(transform), models.y.transformed(transform)
    if labels is None:
        both = torch.cat([x, y], 1)
        whole, *sides = map(of_gaussian, (both, x, y))  # I = TC(x, y) - TC(x) - TC(y)
        pointwise = whole.pointwise - sum(side.pointwise for side in sides)
        is_usable = not whole.flags and look_gaussian(both)
        return replace(whole, pointwise=pointwise) if is_usable else None
    means = class_means(x, labels, int(labels.max()) + 1)
    if not look_gaussian(x - means[labels]):
        return None
    held_out = models.mixtures(x, y, 1)
    seen = replace(models, folds=models.folds.seen).mixtures(x, y, 1)
    return without_optimism(*max(zip(held_out, seen, strict=True), key=lambda each: each[0].mean))
