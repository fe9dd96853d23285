"""The MI of many pairs at once, from tables of counts.

The product of two columns' bins is a mixture for the pair in which only the weights are unknown,
and one count of the rows gives them. Tables at several depths show how much finer bins would add.
Shapes: P pairs, N rows, B replicates, and tables of V by W bins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import digamma, exp1, hyp2f1
from torch import Tensor

from ...array_types import Floats, Indices
from ...mixture.gaussians import fast_dtype
from ...sampling.design import SamplingDesign
from ..pairwise.residual import FREE_NOISE, beyond_finest, by_chance
from .bins import DEPTHS, BinnedColumn

PAIRS_AT_ONCE = 64
_TAIL_STEPS, _TAIL_END = 16, 3  # of the table of tails, over the root of the expected count
SPARSE_TABLE_DOUBT = 0.7  # of the tail, once the dependence is strong
FINE_STRUCTURE_DOUBT = 0.25
STRONG = 0.3  # nat
SMOOTHER = 0.75  # the gains of plain tables die away sooner than what a mixture missed


@dataclass(frozen=True)
class BinnedEstimates:
    """In nat, and not yet cut to what MI can be."""

    mean: Floats  # (P,)
    offsets: NDArray[np.float32]  # (P, B): of the replicates from the mean, without the systematic
    systematic: Floats  # (P,)
    n_used: Indices  # (P,)
    n_events: Indices  # (P,): rows on which the sparser column leaves its fullest bin
    one_row: Floats  # (P,): how far one row can move the mean


class FirstPass:
    """Some columns, ready to be paired with any other."""

    def __init__(self, xs: Sequence[BinnedColumn], design: SamplingDesign) -> None:
        self.columns = xs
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

    def with_column(self, y: BinnedColumn, n_columns: int) -> BinnedEstimates:
        """Of each of the first `n_columns` with y."""
        y_bins, of_y = torch.from_numpy(y.of_row).int(), [*map(self._merge, y.parents[1:])]
        parts = []
        for first, (lines, of_x) in zip(
            range(0, n_columns, PAIRS_AT_ONCE), self._batches, strict=False
        ):
            some = slice(n_columns - first)
            merges = [(each[some], other) for each, other in zip(of_x, of_y, strict=True)]
            parts.append(self._batch(lines[some], y_bins, merges))
        return BinnedEstimates(*map(np.concatenate, zip(*parts, strict=True)))

    def _batch(
        self, lines: Tensor, y_bins: Tensor, merges: Sequence[tuple[Tensor, Tensor]]
    ) -> tuple[np.ndarray, ...]:
        shape = len(lines), self._width + 1, len(merges[0][1]) + 1
        cells = torch.add(y_bins, lines, alpha=shape[2], out=self._cells[: len(lines)]).view(-1)
        finest = cells.bincount(minlength=math.prod(shape)).view(shape)[:, 1:, 1:].to(self._dtype)
        n_used = finest.sum((1, 2))
        n_rows = n_used.clamp_min(1).double().numpy()

        tables = [finest, *(of_x @ (finest @ of_y) for of_x, of_y in merges)]
        pointwise, *totals = zip(*map(_read_tables, tables), strict=True)
        values, dofs, tails = (torch.stack(each).double().numpy() for each in totals)
        depth, mean, systematic = _settle(values / n_rows, dofs, tails / n_rows, n_rows)

        scores = pointwise[0]
        for coarser, (of_x, of_y) in enumerate(merges, 1):
            if (chosen := torch.from_numpy(depth == coarser)).any():
                scores[chosen] = of_x[chosen].mT @ (pointwise[coarser][chosen] @ of_y.T)
        scores -= ((scores * finest).sum((1, 2)) / n_used.clamp_min(1))[:, None, None]
        by_cell, by_row = torch.nn.functional.pad(scores, (1, 0, 1, 0)), self._by_row[: len(lines)]
        torch.index_select(by_cell.view(-1), 0, cells, out=by_row.view(-1))
        sums = torch.cat([by_row[:, :0], *(by_row @ block for block in self._weights)], 1)

        n_events = n_used - torch.maximum(finest.sum(1).amax(1), finest.sum(2).amax(1))
        one_row = scores.mul_(finest.sign()).amax((1, 2)).clamp_min(1).numpy() / n_rows
        offsets = (sums.numpy() / n_rows[:, None]).astype(np.float32)
        return mean, offsets, systematic, n_used.long().numpy(), n_events.long().numpy(), one_row


def _padded(parents: Indices, width: int) -> Indices:
    return np.pad(parents, ((0, 0), (0, width - parents.shape[1])))


def _read_tables(tables: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Of (P, V, W) counts: each cell's pointwise MI; N times the MI; its dof; and its tail.

    The tail is what cells with few rows add. It is taken off as if the columns were independent.
    """
    of_x, of_y = tables.sum(2, True), tables.sum(1, True)
    whole = of_x.sum(1, True)
    logs = _unbiased_logs(1 << int(whole.max()).bit_length())
    margins = _look_up(logs, of_x) - _look_up(logs, whole)
    pointwise = _look_up(logs, tables).sub_(margins).sub_(_look_up(logs, of_y))
    root_x, root_y = of_x.sqrt(), of_y.sqrt()
    tails = _tails(root_x * (root_y / whole.clamp_min(1).sqrt())) - _tails(root_x) - _tails(root_y)
    dofs = (of_x.sign().sum((1, 2)) - 1) * (of_y.sign().sum((1, 2)) - 1)
    return pointwise, (pointwise * tables).sum((1, 2)) - tails, dofs, tails


def _tails(roots: Tensor) -> Tensor:
    """From the roots of the expected counts, which it uses up."""
    steps = roots.clamp_max_(_TAIL_END).mul_(_TAIL_STEPS).add_(0.5)
    return _look_up(_tail_table(), steps).sum((1, 2))


def _look_up(table: NDArray[np.float32], places: Tensor) -> Tensor:
    found = torch.from_numpy(table).index_select(0, places.int().view(-1))
    return found.view(places.shape).to(places.dtype)


@cache
def _unbiased_logs(limit: int) -> NDArray[np.float32]:
    """G(n), such that n G(n) has the mean z log z + z E₁(3z / 2) for a Poisson count of mean z.

    This is Schürmann's (2004) family, halfway between ψ and Grassberger's, which is noisier.
    """
    counts = np.arange(limit).clip(1)
    logs, few = digamma(counts), counts[:40]
    logs[:40] += (-0.5) ** few * hyp2f1(1, few, few + 1, -0.5) / few
    return logs.astype(np.float32)


@cache
def _tail_table() -> NDArray[np.float32]:
    means = (np.arange(_TAIL_STEPS * _TAIL_END + 1) / _TAIL_STEPS) ** 2
    return (means * exp1(1.5 * means.clip(1e-9))).astype(np.float32)


def _settle(
    values: Floats, dofs: Floats, tails: Floats, n_rows: Floats
) -> tuple[Indices, Floats, Floats]:
    """From (DEPTHS, P), finest first: which depth to read, the MI and its systematic.

    As in a full fit, that is one halving past what is sure, or finer while the noise is free.
    """
    pairs = np.arange(len(n_rows))
    sure = values - by_chance(dofs) / n_rows
    surely = sure.max(0).clip(0)
    past_sure = np.where(surely > 0, sure.argmax(0) - 1, DEPTHS)
    too_noisy = (dofs > 2 * n_rows * FREE_NOISE**2 * 2 * surely).sum(0)
    depth = np.minimum(past_sure, too_noisy).clip(0, DEPTHS - 2)

    found, coarser, coarsest = (values[np.minimum(depth + b, DEPTHS - 1), pairs] for b in range(3))
    noise = np.sqrt(dofs[depth, pairs].clip(0) / 2) / n_rows
    rest, systematic = beyond_finest(coarsest, coarser, found, noise)
    # Where the coarsest bins see under half, structure is fine, and gains follow no series.
    systematic = np.maximum(systematic, FINE_STRUCTURE_DOUBT * (surely - 2 * values[-1]))
    sparse = SPARSE_TABLE_DOUBT * tails[depth, pairs].clip(0) * (found / STRONG).clip(0, 1)
    return (
        depth,
        found + (surely > 0) * SMOOTHER * rest,
        np.hypot((surely > 0) * systematic, sparse),
    )
