"""What a model missed, counted in bins, and the jackknife over folds of both.

As in `residual`, the count is KL(v | strip ‖ uniform). But the bins have equal widths, since a bin
of equal counts could shrink around one group. A part of the rows has no uniform margin either, so
the same count of the margin is taken off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma

from ...array_types import Floats, Indices
from ...sampling.error_budget import ErrorBudget, spread_of_range
from ..jackknife import Jackknife, error_of_unshared, has_enough_groups
from ..pointwise import PointwiseMI
from ..resolution import at_best_depth

MOST_CELLS = 2**14  # bounds time


@dataclass(frozen=True)
class ScoredRows:
    """A model's values at the n rows that it was fitted to. (n,) each."""

    pointwise: Floats
    strips: Floats  # the quantile of x, or the class number
    quantiles: Floats  # v = Q(y | x), or Q(x | class)
    margin: Floats  # the same quantile, not conditioned
    n_classes: int = 0

    def cells(self, depth: int) -> Indices:
        strips = self.strips.astype(np.intp) if self.n_classes else _bins(self.strips, depth)
        return (strips << depth) + _bins(self.quantiles, depth)

    def tables(self, depth: int, parts: Indices | int = 0) -> list[Indices]:
        """(parts, strips, bins) counts at each depth from this one down to 0."""
        shape = int(np.max(parts)) + 1, self.n_classes or 2**depth, 2**depth
        cells = self.cells(depth) + parts * shape[1] * shape[2]
        tables = [np.bincount(cells, minlength=math.prod(shape)).reshape(shape)]
        for _ in range(depth):
            merged = tables[-1][..., ::2] + tables[-1][..., 1::2]
            tables.append(merged if self.n_classes else merged[:, ::2] + merged[:, 1::2])
        return tables

    def missed(self, depth: int) -> Floats:
        """(depth + 1,) the mean of `missed_by_row` at each depth, finest first."""
        margin, sums = np.bincount(_bins(self.margin, depth), minlength=2**depth), []
        for (table,) in self.tables(depth):
            counts = table, table.sum(1), margin.reshape(table.shape[1], -1).sum(1), margin.sum()
            of_cells, of_strips, of_margin, of_all = ((n * _psi(n)).sum() for n in counts)
            sums.append(of_cells - of_strips - of_margin + of_all)
        return np.array(sums) / len(self.margin)

    def missed_by_row(self, depth: int) -> Floats:
        """(n,) ψ(cell) - ψ(strip) - ψ(bin of the margin) + ψ(n), of the counts around each row."""
        cells = self.cells(depth)
        labels = cells, cells >> depth, _bins(self.margin, depth)
        of_cells, of_strips, of_margin = (_psi(np.bincount(each))[each] for each in labels)
        return np.asarray(of_cells - of_strips - of_margin + digamma(len(cells)))


def jackknifed(
    whole: ScoredRows, without: Sequence[ScoredRows], folds: Indices, groups: Indices
) -> tuple[PointwiseMI, float]:
    """The estimate, and how much the model seems to have missed.

    Args:
        whole: Of the model for all N rows.
        without: Of that for the rows outside each fold.
        folds: (N,) fold numbers.
        groups: (N,) group numbers.
    """
    n_rows, kept = len(folds), 1 - np.bincount(folds) / len(folds)
    depth, finest_allowed = _finest_depth(whole, groups)
    by_fold = whole.tables(depth, folds)
    dofs = np.array([[(table.shape[1] - 1) * (table.shape[2] - 1)] for table in by_fold], float)
    missed = np.array([each.missed(depth)[:, None] for each in (whole, *without)])
    jackknife = Jackknife.of(missed[0], missed[1:], kept[:, None, None])
    choice = at_best_depth(
        missed[0],
        np.array([[_error_of_unshared(table)] for table in by_fold]),
        dofs,
        np.array([n_rows], float),
        (finest_allowed, depth - 2),  # four bins
        jackknife,
        float(whole.pointwise.var()),
    )
    bounds = np.array([each.pointwise.mean() for each in (whole, *without)])
    of_model = Jackknife.of(bounds[0], bounds[1:], kept)
    by_row = whole.missed_by_row(depth - choice.depth.item())
    pointwise = whole.pointwise - of_model.bias + by_row - by_row.mean() + choice.value.item()
    errors = ErrorBudget(*(np.asarray(term).item() for term in vars(choice.errors).values()))
    # Few groups leave little that is sure, and a search has a test of its own.
    likely = float((missed[0] - jackknife.bias).max())
    # As much again may be too fine to count, or half as much where only one axis is cut.
    uncounted = max(0.0, choice.value.item()) / (2 if whole.n_classes else 1)
    errors += ErrorBudget(resolution=spread_of_range(uncounted))
    # A model's few parameters make its bias about as noisy as it is large.
    errors += ErrorBudget(overfitting=float(of_model.error(of_model.bias / 2)))
    return PointwiseMI(pointwise, errors), likely


def _finest_depth(whole: ScoredRows, groups: Indices) -> tuple[int, int]:
    """That with a row for each cell and enough groups for each bin, but at least 2.

    With it comes 1 if even that is too fine to be chosen, and else 0.
    """
    n_rows, sides = len(groups), [whole.margin] if whole.n_classes else [whole.margin, whole.strips]
    n_cells = min(n_rows, MOST_CELLS)
    room = n_cells / whole.n_classes if whole.n_classes else math.sqrt(n_cells)
    for depth in range(max(2, int(math.log2(room))), 1, -1):
        if all(has_enough_groups(_bins(quantiles, depth), groups) for quantiles in sides):
            return depth, 0
    return 2, 1


def _error_of_unshared(by_fold: Indices) -> float:
    table = by_fold.sum(0)
    alone = np.where(by_fold.max(0) == table, table, 0) / table.sum()
    pointwise = _psi(table) - _psi(table.sum(1, keepdims=True)) + math.log(table.shape[1])
    return float(error_of_unshared(alone.sum(), (alone * pointwise).sum()))


def _bins(quantiles: Floats, depth: int) -> Indices:
    return (quantiles * 2**depth).astype(np.intp).clip(max=2**depth - 1)


def _psi(counts: Indices) -> Floats:
    return np.asarray(digamma(np.maximum(counts, 1)))
