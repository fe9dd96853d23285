"""The three kinds of pair, for rows that come in groups.

The formulas are those for independent rows: a model's lower bound, plus a count of what it missed.
But no count of rows or parameters gives their bias. So all of it is done again without each fold,
and a jackknife takes the bias from that.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from ...array_types import Indices
from ...columns.column import Column
from ...columns.levels import rows_of_classes
from ...columns.transforms import standardized
from ...config import GMMMIConfig
from ...mixture.conditionals import conditional_of_last
from ...mixture.gaussians import TINY, Mixture
from ...mixture.pausing import Pausing
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget, dominates
from ...sampling.rows import ENOUGH_ROWS_IN_CLASS
from ...significance import negligible_nats
from ..class_mixtures import ClassMixture, fit_class_mixtures, search_flags
from ..contingency import pointwise_mi_of_table
from ..jackknife import Jackknife, error_of_unshared
from ..pointwise import PointwiseMI
from .grouped_residual import ScoredRows, jackknifed
from .model_choice import gain_beside_bins
from .two_continuous import one_gaussian
from .with_classes import class_posteriors, one_gaussian_each, with_mixtures

# From some rows, and the class mixtures that were fitted to just those.
Model = Callable[[Indices, Sequence[tuple[Indices, Mixture]]], ScoredRows]


def of_two_classes(x: Indices, y: Indices, design: SamplingDesign) -> PointwiseMI:
    """Of (N,) class numbers."""
    found, folds = pointwise_mi_of_table(x, y), design.fold_numbers(y)
    subsets = [folds != fold for fold in range(design.n_folds)]
    without = [pointwise_mi_of_table(*(_renumbered(a[rows]) for a in (x, y))) for rows in subsets]
    means = np.array([[[each.mean]] for each in (found, *without)])
    jackknife = Jackknife.of(means[0], means[1:], np.mean(subsets, 1)[:, None, None])
    cells, dofs = _renumbered(x * (y.max() + 1) + y), np.array([[x.max() * y.max()]])
    dofs = dofs.clip(max=cells.max())
    noise = jackknife.inflation(dofs, len(x)) * np.sqrt(dofs / 2) / len(x)
    of_part = cells * design.n_folds + folds
    is_alone = np.bincount(of_part)[of_part] == np.bincount(cells)[cells]
    errors = ErrorBudget(
        overfitting=jackknife.error(noise).item(),
        rare_rows=float(error_of_unshared(is_alone.mean(), (found.pointwise * is_alone).mean())),
    )
    found = replace(found, pointwise=found.pointwise - jackknife.bias.item()).widened(errors)
    return found.flagged("few_samples", dominates(errors.total, found.sampling_error(design)))


def of_values(
    x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig
) -> Pausing[PointwiseMI]:
    """For x without point masses, and y the same or classes. Mixtures are in normal scores."""
    if y.categorical:
        labels, model = y.levels.of_row, partial(_of_classes, x, y)
        least = config.n_folds * ENOUGH_ROWS_IN_CLASS
        classes = zip(rows_of_classes(labels), y.levels.support, strict=True)
        axes, searched = [x], [rows for rows, n_groups in classes if n_groups >= least]
    else:
        labels, model = y.ranks, partial(_of_continuous, x, y)
        axes, searched = [x, y], [np.arange(design.n_rows)]
    folds = design.fold_numbers(labels)
    found, missed = _estimate(model, [], folds, design, config)
    wanted = missed > negligible_nats(design.n_groups) or not config.screen or config.n_components
    if searched and wanted:
        # A component must not close in on one group, so the prior counts groups for rows.
        shrinkage = config.shrinkage * (design.n_rows / design.n_groups) ** 2
        config, points = replace(config, shrinkage=shrinkage), [a.normal_scores for a in axes]
        gain = gain_beside_bins(design.n_groups, len(axes))
        (fits,) = yield from fit_class_mixtures(
            [np.stack(points)], searched, design, config, gain, folds
        )
        found = _estimate(model, fits, folds, design, config)[0]
    error = found.sampling_error(design)
    if found.n_components > 1:
        # The misfit that a search leaves, as in `two_continuous`, for the rows' effective number.
        left = 2 * (found.n_components - 1) * error**2 / (found.pointwise.var() + TINY)
        found = replace(found, pointwise=found.pointwise + left / 2)
        found = found.widened(ErrorBudget(overfitting=left))
    found = found.flagged("few_samples", dominates(found.errors.overfitting, error))
    return found.flagged("underfit", dominates(found.errors.resolution, error))


def _of_continuous(
    x: Column, y: Column, rows: Indices, mixtures: Sequence[tuple[Indices, Mixture]]
) -> ScoredRows:
    """log q(y | x), less the log density of one Gaussian for these rows' y."""
    points = np.stack([x.normal_scores[rows], y.normal_scores[rows]])
    mixture = mixtures[0][1] if mixtures else one_gaussian(points)
    log_conditional, quantiles = conditional_of_last(mixture, *points)
    scores = standardized(points[1])
    log_margin = -(scores**2 + np.log(math.tau * points[1].var())) / 2
    strips = x.ranks[rows] / len(x.values)
    return ScoredRows(log_conditional - log_margin, strips, quantiles, ndtr(scores))


def _of_classes(
    x: Column, y: Column, rows: Indices, mixtures: Sequence[tuple[Indices, Mixture]]
) -> ScoredRows:
    """As in `with_classes`. Each class's variance gets a prior of one group, at the pooled one."""
    values, (present, labels) = x.normal_scores[rows], np.unique(y.levels.of_row[rows], False, True)
    plain, n_groups = one_gaussian_each(values, labels), y.levels.support[present]
    pooled = np.average(plain.variances, weights=plain.weights)
    plain = replace(plain, variances=(n_groups * plain.variances + pooled) / (n_groups + 1))
    by_class = {y.levels.of_row[own[0]]: mixture for own, mixture in mixtures}
    fitted = {label: by_class[each] for label, each in enumerate(present) if each in by_class}
    order, (posteriors, running) = np.argsort(x.ranks[rows]), np.empty((2, len(rows)))
    posteriors[order], running[order], totals = class_posteriors(
        with_mixtures(plain, fitted), values[order], labels[order]
    )
    pointwise, margin = np.log(posteriors * len(rows) / totals[labels]), np.empty(len(rows))
    margin[order] = (np.arange(len(rows)) + 0.5) / len(rows)
    return ScoredRows(
        pointwise, labels.astype(float), running / totals[labels], margin, len(present)
    )


def _estimate(
    model: Model,
    fits: Sequence[ClassMixture],
    folds: Indices,
    design: SamplingDesign,
    config: GMMMIConfig,
) -> tuple[PointwiseMI, float]:
    assert design.groups is not None
    whole = model(np.arange(design.n_rows), [(fit.rows, fit.fitted(config)) for fit in fits])
    without = [
        model(np.flatnonzero(folds != fold), [(fit.rows, fit.without(fold)) for fit in fits])
        for fold in range(design.n_folds)
    ]
    found, missed = jackknifed(whole, without, folds, design.groups)
    n_components = max((fit.selection.mixture.n_components for fit in fits), default=1)
    return replace(found, n_components=n_components, flags=tuple(search_flags(fits))), missed


def _renumbered(labels: Indices) -> Indices:
    return np.unique(labels, return_inverse=True)[1]
