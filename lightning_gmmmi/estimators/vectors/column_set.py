"""The columns of x or of y that an estimate works with, and which of them surely matter."""

from copy import copy
from functools import cached_property

import numpy as np
import torch
from scipy.sparse import issparse
from scipy.special import ndtri
from scipy.stats import rankdata
from torch import Tensor

from ...array_types import Floats, Indices
from ...columns import transforms
from ...columns.column import Column
from ...columns.variables import Variables
from ...sampling.design import SamplingDesign
from . import screening
from .linear import Points

# These bound time. More columns are screened, and more than WIDE get single precision.
MOST_COLUMNS, WIDE, MOST_SLICES = 768, 128, 32
N_SLICES = 8  # of a continuous y: they keep 95% of a normal's variance, and 64% of its square's


class ColumnSet:
    """(N, d) values, of which no column is constant. Classes are their indicators.

    Attributes:
        labels: (N,) class numbers, if it stands for classes.
        is_whole: False if columns were left out.
        relevance: (d,) z-scores of the columns that surely go with the other side; else 0.
    """

    def __init__(self, values: Floats, labels: Tensor | None = None, is_whole: bool = True) -> None:
        self.values, self.labels, self.is_whole = values, labels, is_whole
        self.width: int = values.shape[1]
        self.relevance = torch.zeros(self.width, dtype=torch.float32)
        self._points: dict[str, Points] = {}

    @classmethod
    def of_classes(cls, column: Column) -> "ColumnSet":
        """The largest classes get an indicator each, and the others share them."""
        labels = torch.from_numpy(column.as_classes().values).long()
        by_size = labels.bincount().argsort(descending=True, stable=True).argsort()
        indicators = _indicators(by_size[labels] % MOST_SLICES)
        return cls(indicators[:, : MOST_SLICES * bool(labels.any())].numpy(), labels)

    def column(self, index: int) -> Floats:
        return self.values[:, index].astype(np.float64)

    def transformed(self, name: transforms.MarginalTransform) -> Tensor:
        return self.points(name).values

    def points(self, name: transforms.MarginalTransform) -> Points:
        """Standardised. Normal scores keep ties. A wide layer gets single precision."""
        if name not in self._points:
            compress = name == "tail_compressed" and self.labels is None
            scaled = transforms.tail_compressed if compress else transforms.standardized
            result = np.empty(self.values.shape, "f4" if self.width > WIDE else "f8")
            for some in screening.blocks_of_columns(len(result), self.width):
                values = self.values[:, some].astype(np.float64, "F")
                if name == "normal_scores":
                    values = ndtri(_quantiles(values))
                result[:, some] = scaled(values)
            self._points[name] = Points(torch.from_numpy(result))
        return self._points[name]

    @property
    def matters(self) -> Tensor:
        """(d,) the columns that surely do or, if none does, all."""
        return (self.relevance > 0) | ~self.relevance.any()

    @property
    def has_clusters(self) -> bool:
        columns = map(self.column, range(self.width if self.labels is None else 0))
        return any(Column(values, (0, 0)).n_modes > 1 for values in columns)

    def screened(self) -> "ColumnSet":
        """Only those, if the others are so many that these would be lost among them."""
        if (~self.matters).sum() <= WIDE:
            return self
        fewer = ColumnSet(self.values[:, self.matters.numpy()], is_whole=False)
        fewer.relevance = self.relevance[self.matters]
        return fewer

    @cached_property
    def slices(self) -> Tensor:
        """(N,) the rows in a few sets: by class, or by the quantiles of the first column."""
        if self.labels is not None:
            return torch.from_numpy(self.values.argmax(1))
        return torch.from_numpy(
            rankdata(self.values[:, 0], "min") * N_SLICES // (len(self.values) + 1)
        )

    @cached_property
    def targets(self) -> Tensor:
        """(N, q) functions of these columns, for the other side's columns to be tried against."""
        scores, indicators = self.transformed("normal_scores"), _indicators(self.slices)
        return (
            indicators
            if self.labels is not None
            else torch.cat([scores, scores.abs(), indicators], 1)
        )


class Layer:
    """The columns x. What does not depend on y is kept for the next y that has the same rows."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self._last: tuple[Indices, ColumnSet] | None = None

    def varying(self, design: SamplingDesign, y: ColumnSet) -> ColumnSet:
        if len(self.variables) > MOST_COLUMNS:
            return _varying(self.variables, design, y.targets if y.width else None)
        if self._last is None or not np.array_equal(self._last[0], design.rows):
            self._last = design.rows, _varying(self.variables, design, None)
        return copy(self._last[1])  # with its own relevance, and the same transforms


def column_sets(x: Layer, y: Variables, design: SamplingDesign) -> tuple[ColumnSet, ColumnSet]:
    """The varying columns of each side, on the design's rows, with their relevance."""
    first = design.column(y.column(0), 1, y.categorical[0]).restricted(design.rows)
    has_classes = len(y) == 1 and (first.categorical or first.levels.are_few)
    ys = ColumnSet.of_classes(first) if has_classes else _varying(y, design, None)
    xs = x.varying(design, ys)
    for side, other in [(xs, ys), (ys, xs)][: 2 - has_classes] if xs.width and ys.width else ():
        points = side.transformed("normal_scores")
        side.relevance = screening.singly(points, other.targets, side.width, design)
        if 2 * side.relevance.count_nonzero() <= side.width > 1:
            side.relevance = side.relevance.maximum(screening.in_twos(points, other.slices, design))
    return xs, ys


def _quantiles(values: Floats) -> Floats:
    """Of each of (N, d) columns. No monotone map changes them."""
    return np.stack([Column(each, (0, 0)).levels.middle_quantiles for each in values.T]).T


def _indicators(labels: Tensor) -> Tensor:
    return (labels[:, None] == labels.unique()).double()


def _varying(variables: Variables, design: SamplingDesign, targets: Tensor | None) -> ColumnSet:
    """Of too many: first those that surely go with the `targets`, then those with fewest ties."""

    def block(columns: slice | Indices) -> Floats:
        values = variables.values[columns]
        values = values.toarray() if issparse(values) else values
        return (values if design.n_rows == values.shape[1] else values.take(design.rows, 1)).T

    spread, relevance = np.zeros((2, len(variables)))
    for some in screening.blocks_of_columns(design.n_rows, len(variables)):
        values = block(some).astype(np.float64, "F")
        spread[some] = np.ptp(values, axis=0) > 0
        if len(variables) > MOST_COLUMNS:
            ranks = _quantiles(values)
            spread[some] += ranks.var(0).astype(np.float32)  # equal for all that have no ties
            if targets is not None:
                points = torch.from_numpy(transforms.standardized(ranks))
                relevance[some] = screening.singly(points, targets, len(variables), design).numpy()
    order = np.lexsort((-spread, -relevance))
    varying = order[spread[order] > 0]
    return ColumnSet(block(np.sort(varying[:MOST_COLUMNS])), None, len(varying) <= MOST_COLUMNS)
