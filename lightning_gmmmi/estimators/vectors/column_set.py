"""The columns of x or of y that an estimate works with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...array_types import Floats, Indices
from ...results.variables import Variables, densely
from . import screening
from .margins import normal_scores, tail_compressed

MOST_COLUMNS = 768
MOST_RANKED = 128  # columns that also get normal scores
HEAVY_TAILS = 6.0  # kurtosis
N_SLICES, MOST_SLICES = 8, 32
COLUMNS_TO_SLICE = 3


@dataclass(frozen=True)
class ColumnSet:
    values: Floats  # (N, d): no column is constant
    is_whole: bool = True  # false if columns were left out

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @cached_property
    def tail_compressed(self) -> Tensor:
        """Single precision halves the time of a wide layer."""
        return tail_compressed(
            self.values, torch.float64 if self.width <= MOST_RANKED else torch.float32
        )

    @cached_property
    def scores(self) -> Tensor:
        return normal_scores(self.values) if self.width <= MOST_RANKED else self.tail_compressed

    @cached_property
    def has_heavy_tails(self) -> bool:
        return bool(self.tail_compressed.square().square().mean() > HEAVY_TAILS)

    @property
    def mild(self) -> Tensor:
        return self.scores if self.has_heavy_tails else self.tail_compressed

    @cached_property
    def slicings(self) -> list[Tensor]:
        """Ways to cut the rows into a few groups."""
        count = N_SLICES if self.width == 1 else N_SLICES // 2
        edges = torch.special.ndtri(torch.arange(1, count).double() / count)
        columns = self.scores.T[:COLUMNS_TO_SLICE]
        return [torch.bucketize(column.double().contiguous(), edges) for column in columns]

    @cached_property
    def targets(self) -> Tensor:
        """(N, q) functions of these columns, for the other side's columns to be tried against."""
        own = [self.scores, self.scores.abs()]
        return torch.cat([*own, indicators(self.slicings[0])] if self.width == 1 else own, 1)


def lumped(labels: Tensor) -> Tensor:
    """Class numbers as at most MOST_SLICES groups, with the largest classes apart."""
    by_size = labels.bincount().argsort(descending=True, stable=True).argsort()
    return by_size[labels] % MOST_SLICES


def indicators(groups: Tensor) -> Tensor:
    return (groups[:, None] == groups.unique()).double()


def varying_columns(variables: Variables, rows: Indices, targets: Tensor | None) -> ColumnSet:
    """Of too many: first those that surely go with the `targets`, then those that vary most."""

    def block(columns: slice | Indices) -> Floats:
        return densely(variables.values[columns])[:, rows].T

    spreads, scores = [], []
    is_wide = len(variables) > MOST_COLUMNS
    for first in range(0, len(variables), MOST_COLUMNS):
        values = block(slice(first, first + MOST_COLUMNS))
        spreads.append(np.ptp(values, axis=0) > 0 if not is_wide else _spread(values))
        if is_wide and targets is not None:
            scores.append(screening.singly(tail_compressed(values, torch.float32), targets).numpy())
    spread = np.concatenate(spreads).astype(float)
    validation_score = np.zeros(len(spread))
    if targets is not None and scores:
        validation_score = np.concatenate(scores)
        validation_score *= validation_score > screening.threshold(
            2 * len(validation_score) * targets.shape[1]
        )
    order = np.lexsort((-spread, -validation_score))
    varying = order[spread[order] > 0]
    return ColumnSet(block(np.sort(varying[:MOST_COLUMNS])), len(varying) <= MOST_COLUMNS)


def _spread(values: Floats) -> Floats:
    return np.asarray(np.abs(values - values[0]).any(0) * np.abs(values - values.mean(0)).mean(0))


def relevance(side: ColumnSet, targets: Tensor, slicings: list[Tensor]) -> Tensor:
    """(d,) z-scores of the columns that surely matter, and 0 for the others."""
    scores = screening.singly(side.tail_compressed, targets)
    scores *= scores > screening.threshold(2 * side.width * targets.shape[1])
    if 2 * scores.count_nonzero() <= side.width > 1:
        paired = torch.stack(
            [screening.in_twos(side.tail_compressed, each) for each in slicings]
        ).amax(0)
        paired *= paired > screening.threshold(side.width**2 * MOST_SLICES)
        scores = torch.maximum(scores, paired)
    return scores
