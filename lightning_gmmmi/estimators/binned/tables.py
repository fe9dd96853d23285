"""The MI of many pairs at once, from tables of counts.

The product of two columns' bins is a mixture for the pair in which only the weights are unknown,
and one count of the rows gives them. Tables at several depths show how much finer bins would add.
With groups, two halves of them are counted apart, for a jackknife.
Shapes: P pairs, N rows, B replicates, and tables of V by W bins.
"""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import digamma
from torch import Tensor

from ...array_types import Floats, Indices
from ...mixture.gaussians import fast_dtype
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget
from ..contingency import bias_of_empty_cells
from ..jackknife import Jackknife, error_of_unshared
from ..resolution import at_best_depth, error_of_fine_structure
from .bins import DEPTHS, BinnedColumn

PAIRS_AT_ONCE = 64  # their tables fit in the cache


@dataclass(frozen=True)
class BinnedEstimates:
    """In nat, and not yet cut to what MI can be."""

    mean: Floats  # (P,)
    offsets: NDArray[np.float32]  # (P, B): of the replicates from the mean
    resolution: Floats  # (P,), as in an `ErrorBudget`
    overfitting: Floats  # (P,), the same
    rare_rows: Floats  # (P,), the same
    n_used: Indices  # (P,)
    n_events: Indices  # (P,): rows on which the sparser column leaves its fullest bin


class BinnedColumns:
    """Some columns x, ready to be paired with any other."""

    def __init__(self, xs: Sequence[BinnedColumn], design: SamplingDesign) -> None:
        self.columns, self._design = xs, design
        self._width, self._dtype = max(x.parents.shape[1] for x in xs), fast_dtype()
        self._weights = [
            torch.from_numpy(block).to(self._dtype) for block in design.bootstrap_weights()
        ]
        self._batches = [
            self._prepared(xs[first : first + PAIRS_AT_ONCE])
            for first in range(0, len(xs), PAIRS_AT_ONCE)
        ]
        # Allocating these for each batch would cost more than filling them.
        self._cells = torch.empty_like(self._batches[0][0])
        self._by_row = torch.empty_like(self._cells, dtype=self._dtype)

    def _prepared(self, xs: Sequence[BinnedColumn]) -> tuple[Tensor, list[Tensor]]:
        """(P, N) each row's line in a stack of tables, and (P, V', V) merges for each halving."""
        bins = np.stack([x.of_row for x in xs]) + (self._width + 1) * np.arange(len(xs))[:, None]
        parents = np.stack([_padded(x.parents, self._width) for x in xs], 1)
        merges = [self._merge(each).mT.contiguous() for each in parents[1:]]
        return torch.from_numpy(bins.astype(np.int32)), merges

    def _merge(self, parents: Indices) -> Tensor:
        return torch.nn.functional.one_hot(torch.from_numpy(parents)).to(self._dtype)

    def first(self, count: int) -> "BinnedColumns":
        """Only so many of them, which share what was prepared."""
        fewer = copy(self)
        fewer.columns = self.columns[:count]
        return fewer

    def with_column(self, y: BinnedColumn) -> BinnedEstimates:
        """Of each column with y."""
        y_bins, of_y = torch.from_numpy(y.of_row).int(), [*map(self._merge, y.parents[1:])]
        if self._design.groups is not None:
            # Each half of the groups gets a table of its own, beside the other's.
            halves = self._design.dealt(2, y.of_row.astype(np.intp))
            y_bins += torch.from_numpy(halves * (y.parents.shape[1] + 1)).int()
        parts = []
        for first in range(0, len(self.columns), PAIRS_AT_ONCE):
            (lines, of_x), some = (
                self._batches[first // PAIRS_AT_ONCE],
                slice(len(self.columns) - first),
            )
            merges = [(each[some], other) for each, other in zip(of_x, of_y, strict=True)]
            parts.append(
                self._batch(
                    lines[some], y_bins, merges, self.columns[first : first + PAIRS_AT_ONCE], y
                )
            )
        return BinnedEstimates(*map(np.concatenate, zip(*parts, strict=True)))

    def _batch(
        self,
        lines: Tensor,
        y_bins: Tensor,
        merges: Sequence[tuple[Tensor, Tensor]],
        xs: Sequence[BinnedColumn],
        y: BinnedColumn,
    ) -> tuple[np.ndarray, ...]:
        """The fields of `BinnedEstimates`. Replicate b is off by Σ w_ib (pmi_i - mean) / N."""
        n_parts, has_classes = 1 + (self._design.groups is not None), y.n_classes > 0
        shape = len(lines), self._width + 1, n_parts, len(merges[0][1]) + 1
        width = n_parts * shape[3]
        cells = torch.add(y_bins, lines, alpha=width, out=self._cells[: len(lines)]).view(-1)
        counts = cells.bincount(minlength=math.prod(shape)).view(shape)[:, 1:, :, 1:]
        parts = counts.permute(2, 0, 1, 3).to(self._dtype, memory_format=torch.contiguous_format)
        by_depth = [parts, *(of_x @ (parts @ of_y) for of_x, of_y in merges)]
        tables = [each.sum(0) if n_parts > 1 else each[0] for each in by_depth]
        finest, n_used = tables[0], tables[0].sum((1, 2))
        n_rows = n_used.clamp_min(1).double().numpy()

        # Under a jackknife, only tables of classes are so sparse that they need their correction.
        count = partial(_mi_of_tables, may_be_sparse=n_parts == 1 or has_classes)
        pointwise, *totals = zip(*map(count, tables), strict=True)
        values, rare_rows, dofs = (torch.stack(each).double().numpy() for each in totals)
        values, rare_rows, jackknife = values / n_rows, rare_rows / n_rows, None
        if n_parts > 1:
            jackknife, unshared = _of_halves(by_depth, pointwise, values, n_rows, has_classes)
            rare_rows = np.hypot(rare_rows, unshared)
        finest_allowed = np.maximum([x.finest_allowed for x in xs], y.finest_allowed)
        allowed = finest_allowed, len(tables) - 1 - n_parts  # at least about four bins
        choice = at_best_depth(values, rare_rows, dofs, n_rows, allowed, jackknife)
        depth, mean = choice.depth, choice.value
        errors = choice.errors + error_of_fine_structure(choice.surely, values[DEPTHS - 1])

        scores = pointwise[0]
        for coarser, (of_x, of_y) in enumerate(merges, 1):
            if (chosen := torch.from_numpy(depth == coarser)).any():
                scores[chosen] = of_x[chosen].mT @ (pointwise[coarser][chosen] @ of_y.T)
        scores -= ((scores * finest).sum((1, 2)) / n_used.clamp_min(1))[:, None, None]
        by_cell = torch.nn.functional.pad(scores, (1, 0, 1, 0)).repeat(1, 1, n_parts)
        by_row = self._by_row[: len(lines)]
        torch.index_select(by_cell.view(-1), 0, cells, out=by_row.view(-1))
        sums = torch.cat([by_row[:, :0], *(by_row @ block for block in self._weights)], 1)

        n_events = n_used - torch.maximum(finest.sum(1).amax(1), finest.sum(2).amax(1))
        one_row = scores.mul_(finest.sign()).amax((1, 2)).clamp_min(1).numpy() / n_rows
        offsets = (sums.numpy() / n_rows[:, None]).astype(np.float32)
        errors += ErrorBudget(rare_rows=one_row)
        terms = map(np.asarray, (errors.resolution, errors.overfitting, errors.rare_rows))
        return mean, offsets, *terms, n_used.long().numpy(), n_events.long().numpy()


def _padded(parents: Indices, width: int) -> Indices:
    return np.pad(parents, ((0, 0), (0, width - parents.shape[1])))


def _mi_of_tables(tables: Tensor, may_be_sparse: bool) -> tuple[Tensor, ...]:
    """Of (P, V, W) counts: each cell's pointwise MI, and three numbers for each table.

    Those are N times the MI, the standard error of its correction, and its degrees of freedom.
    """
    of_x, of_y = tables.sum(2, True), tables.sum(1, True)
    whole = of_x.sum(1, True)
    psi = torch.from_numpy(_digammas(1 << int(whole.max()).bit_length())).to(tables)
    cells, a, b, n = (
        psi.index_select(0, each.int().view(-1)).view(each.shape)
        for each in (tables, of_x, of_y, whole)
    )
    pointwise = cells.sub_(a - n).sub_(b)
    total = (pointwise * tables).sum((1, 2))
    dofs = (of_x.sign().sum((1, 2)) - 1) * (of_y.sign().sum((1, 2)) - 1)
    if not may_be_sparse:
        return pointwise, total, torch.zeros_like(total), dofs
    empty, singles, doubles = (torch.eq(tables, k, out=torch.empty_like(tables)) for k in (0, 1, 2))
    sides = (of_x, of_y, whole, empty, singles)
    if tables.shape[1] < tables.shape[2]:
        sides = (of_y.mT, of_x.mT, whole, empty.mT, singles.mT)
    bias, error = bias_of_empty_cells(*sides, doubles.sum((1, 2)))
    return pointwise, total - bias, error, dofs


@cache
def _digammas(limit: int) -> Floats:
    return np.asarray(digamma(np.arange(limit).clip(1)))


def _of_halves(
    by_depth: Sequence[Tensor],
    pointwise: Sequence[Tensor],
    whole: Floats,
    n_rows: Floats,
    may_be_sparse: bool,
) -> tuple[Jackknife, Floats]:
    """From each depth's (2, P, V, W) tables: the jackknife, and the error of unshared cells."""
    sums, unshared = [], []
    for halves, by_cell in zip(by_depth, pointwise, strict=True):
        sums.append(_mi_of_tables(halves.flatten(0, 1), may_be_sparse)[1].view(2, -1))
        alone = halves.sum(0).masked_fill_(torch.minimum(*halves).bool(), 0)
        unshared.append(torch.stack([alone.sum((1, 2)), alone.mul_(by_cell).sum((1, 2))]))
    sizes = by_depth[-1].sum((2, 3)).double().numpy()[:, None]
    of_halves = torch.stack(sums, 1).double().numpy() / sizes.clip(1)
    jackknife = Jackknife.of(whole, of_halves, sizes / n_rows)
    return jackknife, error_of_unshared(*torch.stack(unshared, 1).double().numpy() / n_rows)
