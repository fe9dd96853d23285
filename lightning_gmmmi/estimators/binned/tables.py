"""The MI of many pairs at once, from tables of counts.

The product of two columns' bins is a mixture for the pair in which only the weights are unknown,
and one count of the rows gives them. Tables at several depths show how much finer bins would add.
Shapes: P pairs, N rows, B replicates.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...array_types import Floats, Indices
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget
from ..empty_cells import lookups_for
from . import sweeps
from .bins import MOST_CLASSES, BinnedColumn
from .compiler import compiled
from .resolution import NestedTables, at_best_depth

NUMBERS_AT_ONCE = 2**21  # in tables and in sums of blocks: they stay in the cache


@dataclass(frozen=True)
class BinnedPairs:
    """P pairs among some columns."""

    xs: Sequence[BinnedColumn]
    ys: Sequence[BinnedColumn]
    i: Indices  # (P,) into xs
    j: Indices  # (P,) into ys
    compiles: bool  # False for a job that is done before compiled code would have loaded

    def of_x(self, field: str) -> np.ndarray:
        return np.array([getattr(each, field) for each in self.xs])[self.i]

    def of_y(self, field: str) -> np.ndarray:
        return np.array([getattr(each, field) for each in self.ys])[self.j]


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

    @property
    def errors(self) -> ErrorBudget:
        return ErrorBudget(self.resolution, self.overfitting, self.rare_rows)


def counted(pairs: BinnedPairs, design: SamplingDesign) -> BinnedEstimates:
    """Replicate b is off by Σ w_ib (pmi_i - mean) / N, and the rows of a block share their w."""
    (order, block_ends, spans), lookups = design.rows_by_block, lookups_for(design.n_rows)
    xs, ys = _side(pairs.xs, order), _side(pairs.ys, order)
    n_cells = xs.n_bins[pairs.i, 0] * ys.n_bins[pairs.j, 0]
    cells = np.empty(design.n_rows, np.uint16)
    count = compiled(sweeps.count) if pairs.compiles else sweeps.count
    sum_by_block = compiled(sweeps.sum_by_block) if pairs.compiles else sweeps.sum_by_block

    def of_some(some: Indices) -> tuple[np.ndarray, ...]:
        starts, chosen = np.append(0, n_cells[some].cumsum()), np.c_[pairs.i[some], pairs.j[some]]
        tables = sweeps.Tables(chosen, starts, np.empty(starts[-1], np.uint32), spans, cells)
        sums = np.zeros((sweeps.N_SUMS, xs.n_bins.shape[1], len(some)))
        count(xs, ys, tables, lookups, sums, sizes := np.zeros((2, len(some)), np.intp))
        n_rows = sizes[0].clip(1).astype(float)
        values, rare_rows, _, of_groups, clumping = sums / n_rows
        nested = NestedTables(values, rare_rows, sums[sweeps.DOFS], of_groups, clumping)
        choice = at_best_depth(nested, n_rows, design.groups.mean_size)

        by_block, highest = np.empty((len(some), len(block_ends)), np.float32), np.empty(len(some))
        sum_by_block(xs, ys, tables, lookups, choice.depth, block_ends, by_block, highest)
        scale = (choice.scale / n_rows).astype(np.float32)
        offsets = design.replicate_sums(by_block) * scale[:, None]
        errors = choice.errors + ErrorBudget(rare_rows=highest.clip(1) / n_rows)  # one more row
        terms = map(np.asarray, (errors.resolution, errors.overfitting, errors.rare_rows))
        return choice.value, offsets, *terms, *sizes

    batch = (n_cells + len(block_ends)).cumsum() // NUMBERS_AT_ONCE
    parts = (of_some(np.flatnonzero(batch == each)) for each in np.unique(batch))
    return BinnedEstimates(*map(np.concatenate, zip(*parts, strict=True)))


def _side(columns: Sequence[BinnedColumn], order: Indices) -> sweeps.Side:
    """With its rows in this order."""
    bins = np.stack([each.of_row.take(order) for each in columns])
    parents, steps = np.zeros((2, len(columns), len(columns[0].parents), MOST_CLASSES), np.uint8)
    for index, column in enumerate(columns):
        parents[index, :, : column.parents.shape[1]] = column.parents
    np.put_along_axis(steps[:, 1:], parents[:, :-1], parents[:, 1:], 2)
    n_bins = 1 + parents.max(2).astype(np.intp)
    in_order = np.array([column.n_classes == 0 for column in columns])
    return sweeps.Side(bins, parents, steps, n_bins, in_order, np.full(n_bins.shape, np.nan))
