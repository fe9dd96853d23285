"""The three kinds of pair, for rows that come in groups.

The formulas are those for independent rows: a model's lower bound, plus a count of what it missed.
But no count of rows or parameters gives their bias. So all of it is done again without each fold,
and a jackknife takes the bias from that. The bins have equal widths, since a bin of equal counts
could shrink around one group.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import digamma, ndtr

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.levels import rows_of_classes
from ...columns.transforms import standardized
from ...config import GMMMIConfig
from ...mixture.conditionals import conditional_of_last
from ...mixture.gaussians import Mixture
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget, dominates
from ...sampling.rows import ENOUGH_ROWS_IN_CLASS
from ...significance import critical_z, negligible_nats
from ..class_mixtures import ClassMixture, fit_class_mixtures, search_flags
from ..contingency import pointwise_mi_of_table
from ..jackknife import Jackknife, error_of_unshared, has_enough_groups
from ..pointwise import PointwiseMI
from ..resolution import at_best_depth
from .model_choice import gain_beside_bins
from .two_continuous import one_gaussian
from .with_classes import class_posteriors, one_gaussian_each, with_mixtures

MOST_HALVINGS = 7  # bounds time


@dataclass(frozen=True)
class _Scored:
    """A model's view of the n rows that it was fitted to. (n,) each."""

    pointwise: Floats
    strips: Floats  # the quantile of x, or the class number
    quantiles: Floats  # v = Q(y | x), or Q(x | class)
    margin: Floats  # the same quantile, not conditioned
    n_classes: int = 0


# From some rows, and the class mixtures that were fitted to just those.
Model = Callable[[Indices, Sequence[tuple[Indices, Mixture]]], _Scored]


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
    errors = ErrorBudget(
        overfitting=jackknife.error(noise).item(),
        rare_rows=_error_of_unshared(cells, folds, found.pointwise),
    )
    found = replace(found, pointwise=found.pointwise - jackknife.bias.item()).widened(errors)
    return found.flagged("few_samples", dominates(errors.total, found.sampling_error(design)))


def of_values(x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig) -> PointwiseMI:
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
    found, missed = _jackknifed(model, [], folds, design, config)
    wanted = missed > negligible_nats(design.n_groups) or not config.screen or config.n_components
    if searched and wanted:
        # A component must not close in on one group, so the prior counts groups for rows.
        shrinkage = config.shrinkage * (design.n_rows / design.n_groups) ** 2
        config, points = replace(config, shrinkage=shrinkage), [a.normal_scores for a in axes]
        gain = gain_beside_bins(design.n_groups, len(axes))
        (fits,) = fit_class_mixtures([np.stack(points)], searched, design, config, gain, folds)
        found = _jackknifed(model, fits, folds, design, config)[0]
        found = replace(found, flags=tuple(search_flags(fits)))
    error = found.sampling_error(design)
    found = found.flagged("few_samples", dominates(found.errors.overfitting, error))
    return found.flagged("underfit", dominates(found.errors.resolution, error))


def _of_continuous(
    x: Column, y: Column, rows: Indices, mixtures: Sequence[tuple[Indices, Mixture]]
) -> _Scored:
    """log q(y | x), less the log density of one Gaussian for these rows' y."""
    points = np.stack([x.normal_scores[rows], y.normal_scores[rows]])
    mixture = mixtures[0][1] if mixtures else one_gaussian(points)
    log_conditional, quantiles = conditional_of_last(mixture, *points)
    scores = standardized(points[1])
    log_margin = -(scores**2 + np.log(math.tau * points[1].var())) / 2
    strips = x.ranks[rows] / len(x.values)
    return _Scored(log_conditional - log_margin, strips, quantiles, ndtr(scores))


def _of_classes(
    x: Column, y: Column, rows: Indices, mixtures: Sequence[tuple[Indices, Mixture]]
) -> _Scored:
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
    return _Scored(pointwise, labels.astype(float), running / totals[labels], margin, len(present))


def _jackknifed(
    model: Model,
    fits: Sequence[ClassMixture],
    folds: Indices,
    design: SamplingDesign,
    config: GMMMIConfig,
) -> tuple[PointwiseMI, float]:
    """The estimate, and how much the model seems to have missed."""
    groups = design.groups
    assert groups is not None
    n_rows, subsets = design.n_rows, [np.flatnonzero(folds != f) for f in range(design.n_folds)]
    scored = [model(np.arange(n_rows), [(fit.rows, fit.fitted(config)) for fit in fits])]
    for fold, rows in enumerate(subsets):
        scored.append(model(rows, [(fit.rows, fit.without(fold)) for fit in fits]))
    whole = scored[0]
    # The finest table has about one row for each cell.
    room = math.log2(n_rows / whole.n_classes) if whole.n_classes else math.log2(n_rows) / 2
    most = max(2, min(MOST_HALVINGS, int(room)))
    sides = [whole.margin] if whole.n_classes else [whole.margin, whole.strips]

    def has_enough(depth: int) -> bool:
        return all(has_enough_groups(_bins(quantiles, depth), groups) for quantiles in sides)

    while most > 2 and not has_enough(most):
        most -= 1
    halvings = range(most, -1, -1)
    counted = [[_counted(each, depth) for depth in halvings] for each in scored]

    kept = np.array([len(rows) / n_rows for rows in subsets])
    bounds = np.array([each.pointwise.mean() for each in scored])
    values = np.array([[[missed.mean()] for missed, _ in each] for each in counted])
    of_model = Jackknife.of(bounds[0], bounds[1:], kept)
    n_strips = [whole.n_classes or 2**depth for depth in halvings]
    dofs = (np.array(n_strips) - 1) * (2.0 ** np.array(halvings) - 1)
    unshared = [[_error_of_unshared(cells, folds, missed)] for missed, cells in counted[0]]
    choice = at_best_depth(
        values[0],
        np.array(unshared),
        dofs[:, None],
        np.array([n_rows], float),
        (int(not has_enough(most)), most - 2),  # four bins at least, or with very few groups two
        Jackknife.of(values[0], values[1:], kept[:, None, None]),
        float(whole.pointwise.var()),
    )
    missed = counted[0][choice.depth.item()][0]
    pointwise = whole.pointwise + missed - missed.mean() + choice.value.item() - of_model.bias
    # A mixture's few parameters leave the jackknife little to average over.
    errors = choice.errors + ErrorBudget(overfitting=of_model.error(of_model.bias / 2))
    errors = ErrorBudget(*(np.asarray(term).item() for term in vars(errors).values()))
    n_components = max((fit.selection.mixture.n_components for fit in fits), default=1)
    # Few groups leave little that is sure, and the search has a test of its own.
    likely = choice.value.item() - np.asarray(choice.errors.overfitting).item() * critical_z()
    return PointwiseMI(pointwise, errors, n_components), max(choice.surely.item(), likely)


def _counted(scored: _Scored, depth: int) -> tuple[Floats, Indices]:
    """(n,) the log density of v in its strip, less that of the margin; and (n,) cells."""

    def log_counts(labels: Indices) -> Floats:
        return np.asarray(digamma(np.bincount(labels).clip(1))[labels])

    strips = scored.strips.astype(np.intp) if scored.n_classes else _bins(scored.strips, depth)
    cells = (strips << depth) + _bins(scored.quantiles, depth)
    missed = log_counts(cells) - log_counts(strips) - log_counts(_bins(scored.margin, depth))
    return missed + digamma(len(cells)), cells


def _bins(quantiles: Floats, depth: int) -> Indices:
    return (quantiles * 2**depth).astype(np.intp).clip(max=2**depth - 1)


def _error_of_unshared(cells: Indices, folds: Indices, pointwise: Floats) -> float:
    with_part = cells * (folds.max() + 1) + folds
    is_unshared = np.bincount(with_part)[with_part] == np.bincount(cells)[cells]
    return float(error_of_unshared(is_unshared.mean(), (pointwise * is_unshared).mean()))


def _renumbered(labels: Indices) -> Indices:
    return np.unique(labels, return_inverse=True)[1]
