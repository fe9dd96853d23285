"""MI where x or y has several columns: a lower bound, unless it can be shown to be all there is."""

import math
from dataclasses import replace

import numpy as np

from ...columns.transforms import MarginalTransform
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import NOTEWORTHY, ErrorBudget
from ...significance import critical_z
from ..class_mixtures import TRANSFORMS
from ..interface import RawEstimates, estimator
from ..pointwise import PointwiseMI
from . import gaussian
from .candidates import Models
from .classes import class_entropy, class_means
from .column_set import ColumnSet
from .infonce import ceiling_of
from .mixtures import MOST_DIMENSIONS
from .stacking import stacked

MOST_FOR_GAUSSIAN = 64  # columns: the time to test them grows with their cube


@estimator
def estimate(
    sides: tuple[ColumnSet, ColumnSet], design: SamplingDesign, config: GMMMIConfig
) -> RawEstimates:
    """The stacked bound, or the MI of one Gaussian if the rows look like one and it is as high."""
    x, y = sides
    if not (x.width and y.width):
        return PointwiseMI(np.zeros(design.n_rows)).bootstrapped(design)
    folds = design.folds(None if y.labels is None else y.labels.numpy())
    models = Models(x, y, folds, config, design)
    found = stacked(models.tried())
    gaussians = (_if_gaussian(models, name) for name in reversed(TRANSFORMS[config.transform]))
    closed = next(filter(None, gaussians), None) if (config.n_components or 1) == 1 else None
    if closed and closed.mean > found.mean - found.error(design):
        found = closed.flagged("lower_bound", not _is_all(closed, x, y, design))
    elif y.labels is None:
        # Most rows are then picked out of their block with a chance of over a half.
        ceiling = ceiling_of(len(folds.held[0]))
        usual = float(np.median(found.pointwise))
        found = found.flagged("at_ceiling", usual > ceiling - math.log(2))
    if y.labels is not None and found.flags:
        room = max(0.0, class_entropy(y.labels) - found.mean)  # MI cannot exceed the entropy
        if room < max(critical_z() * found.sampling_error(design), NOTEWORTHY):
            found = replace(found, flags=()).widened(ErrorBudget(resolution=room))
    return found.bootstrapped(design)


def _is_all(closed: PointwiseMI, x: ColumnSet, y: ColumnSet, design: SamplingDesign) -> bool:
    """Whether there is evidence that the Gaussian leaves nothing out."""
    width = x.width + y.width * (y.labels is None)
    if width > MOST_DIMENSIONS or not (x.is_whole and y.is_whole):
        return False
    return gaussian.checks_are_telling(closed, width, design)


def _if_gaussian(models: Models, transform: MarginalTransform) -> PointwiseMI | None:
    """Free of the bias of held-out rows and of InfoNCE's ceiling, if the rows look Gaussian."""
    labels, folds, groups = models.y.labels, models.folds, models.design.groups
    most = MOST_FOR_GAUSSIAN - models.y.width if labels is None else MOST_DIMENSIONS
    if models.x.width > most or 2 * (models.x.width + models.y.width) > groups.count:
        return None
    # Normal scores close the gaps between clusters, and hide what lies within each.
    if transform == "normal_scores" and (models.x.has_clusters or models.y.has_clusters):
        return None
    x, y = models.x.transformed(transform), models.y.transformed(transform)
    if labels is None:
        if not gaussian.look_gaussian_together(x, y, folds):
            return None
        found = gaussian.mi_of(x, y, groups)
        return None if found.flags else found
    means = class_means(x, labels, int(labels.max()) + 1)
    if not gaussian.look_gaussian_around(x, means[labels], folds):
        return None
    held_out = models.mixtures(x, y, 1)
    seen = replace(models, folds=folds.seen).mixtures(x, y, 1)
    best = max(zip(held_out, seen, strict=True), key=lambda each: each[0].mean)
    return gaussian.without_optimism(*best)
