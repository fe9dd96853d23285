"""The given columns w, in the forms that their models take. N rows are those of one design."""

import math
from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.transforms import standardized, tail_compressed
from ...columns.variables import Variables, densely
from ...sampling.design import SamplingDesign
from ...sampling.folds import Folds
from .regression import Ridge
from .strata import Strata

T = TypeVar("T")

# These bound time. Of more numbers, only the leading principal components are bent.
MOST_BENT, N_LEADING, MOST_CLASSES = 16, 8, 512
N_NEAREST = 12  # more would lie too far away, and fewer would be too noisy
KNOTS = np.linspace(-2.7, 2.7, 19)  # in normal scores
# A slope or a class's mean is penalised as little as a bend of this size would be. So a straight
# line is hardly shrunk by the penalty that keeps it straight.
SCALE_OF_STRAIGHT = 30


class Confounders:
    """`given` has the rows of the whole table."""

    def __init__(self, given: Variables, design: SamplingDesign) -> None:
        self.given, self.design = given, design
        self.last_results: dict[object, tuple[Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Confounders, (self.given, self.design)  # the rest is large, and soon made again

    def on(self, design: SamplingDesign) -> "Confounders":
        """For some of its rows."""
        return self if design.n_rows == self.design.n_rows else Confounders(self.given, design)

    def contain(self, column: Column) -> bool:
        """Whether it is itself one of the given columns."""
        return any((each == column.values[:, None]).all(0).any() for each in self._values)

    @property
    def n_bent(self) -> int:
        return int(self._bent.shape[1])

    @property
    def are_constant(self) -> bool:
        return not any(each.size for each in self._values)

    @cached_property
    def folds(self) -> Folds:
        return self.design.folds()

    @cached_property
    def inputs(self) -> Floats:
        """(N, k) for a network: the numbers, and an indicator for each class."""
        return np.hstack([self._bent, self._indicators])

    @cached_property
    def ridge(self) -> Ridge:
        """Of an additive model: a penalised spline in each number, and a mean for each class."""
        return self.weighted(None)

    def weighted(self, weights: Floats | None) -> Ridge:
        return Ridge(self._basis, self.folds.held, weights)

    @cached_property
    def strata(self) -> Strata:
        return Strata.of(self._classes, self.design.shuffled(self.design.n_rows))

    def misses(self, targets: Floats) -> tuple[Floats, np.ndarray]:
        """What w leaves of (N, D) targets, and (D,) which of them are contrasts within strata.

        The others are the held-out misses of the additive model.
        """
        misses = targets - self.ridge.predict(targets)
        if self.strata.count == 1:
            return misses, np.zeros(targets.shape[1], bool)
        contrasts = self.strata.contrasts(self.beyond_strata(targets))
        are_better = self.strata.beat(contrasts, misses)
        return np.where(are_better, contrasts, misses), are_better

    def model_error(self, targets: Floats) -> float:
        """The share of the misses of (N, D) targets that comes from a lack of rows to learn from.

        That of strata is left out: where it matters, contrasts are taken.
        """
        if self.strata.count == 1:
            return self.ridge.share_of_model_error(targets)
        return self._within_strata[0].share_of_model_error(self.strata.contrasts(targets))

    def beyond_strata(self, targets: Floats) -> Floats:
        """(N, D) targets, less the additive effect of all that varies within strata.

        That is found from the contrasts alone (Frisch and Waugh 1933).
        """
        ridge, basis = self._within_strata
        return targets - ridge.predict(self.strata.contrasts(targets), at=basis)

    @cached_property
    def _within_strata(self) -> tuple[Ridge, Floats]:
        contrasts = self.strata.contrasts(self._basis)
        varies = np.append(abs(contrasts[:, :-1]).max(0) > math.sqrt(np.finfo(float).eps), True)
        return Ridge(contrasts[:, varies], self.folds.held), self._basis[:, varies]

    def neighbours(self, predictions: Floats | None = None) -> Indices:
        """(N, k) each row's nearest in w and in (N, s) predictions from w, among other groups."""
        parts = [self._bent / math.sqrt(max(1, self._bent.shape[1]))]
        parts += [] if predictions is None else [predictions]
        # The rows of a class lie together, far from other classes, and in random order.
        rng, n_rows = np.random.default_rng(self.design.seed), self.design.n_rows
        parts += [n_rows * labels[:, None].astype(float) for labels in self._classes]
        points = np.hstack([*parts, rng.random((n_rows, 1)) / n_rows])
        is_first = self.design.dealt(2) == 0
        count = min(N_NEAREST, is_first.sum(), n_rows - is_first.sum())
        nearest = np.empty((n_rows, count), np.intp)
        for own in is_first, ~is_first:
            others = np.flatnonzero(~own)
            nearest[own] = others[
                KDTree(points[others]).query(points[own], range(1, count + 1), eps=0.5)[1]
            ]
        return nearest

    @cached_property
    def _values(self) -> list[Floats]:
        """The (N, k) numbers and class numbers, without those that are constant."""
        values = densely(self.given.values)[:, self.design.rows]
        varies, is_class = np.ptp(values, axis=1) > 0, np.array(self.given.categorical)
        return [values[varies & kind].T for kind in (~is_class, is_class)]

    @cached_property
    def _numbers(self) -> Floats:
        return tail_compressed(self._values[0])

    @cached_property
    def _bent(self) -> Floats:
        return (
            self._numbers
            if self._numbers.shape[1] <= MOST_BENT
            else evenly_scaled(leading(self._numbers))
        )

    @cached_property
    def _classes(self) -> list[Indices]:
        return [Column(each, (0, 0)).as_classes().levels.of_row for each in self._values[1].T]

    @cached_property
    def _indicators(self) -> Floats:
        most = MOST_CLASSES // max(1, len(self._classes))
        return np.hstack([self._numbers[:, :0], *(indicators(c, most) for c in self._classes)])

    @cached_property
    def _basis(self) -> Floats:
        """A ridge penalty on |z - knot| is one on the spline's bends (Ruppert et al. 2003)."""
        n_rows = self.design.n_rows
        scores = ndtri((rankdata(self._bent, axis=0) - 0.5) / n_rows)
        knots = KNOTS[n_rows * ndtr(-abs(KNOTS)) > len(self.folds)]  # with rows beyond them
        bends = np.abs(scores[..., None] - knots).reshape(n_rows, -1) / 2
        # Tails that were compressed would bend a straight line.
        plain = standardized(self._values[0]) if self._bent is self._numbers else self._numbers
        straight = np.hstack([plain, scores, self._indicators])
        return np.hstack([SCALE_OF_STRAIGHT * straight, bends, np.zeros((n_rows, 1))])


def kept_for_last_column(model: Callable[..., T]) -> Callable[..., T]:
    """For a model(column, w, ...). A matrix asks for the same latent with each factor in turn.

    The result is kept by w, and so goes when that does.
    """

    @wraps(model)
    def kept(column: Column, w: Confounders, *options: object) -> T:
        key, result = w.last_results.get(model, (None, None))
        if key != (column, options):
            result = model(column, w, *options)
            w.last_results[model] = (column, options), result
        return cast(T, result)

    return kept


def indicators(labels: Indices, most: int) -> Floats:
    """(N, C) for the largest classes."""
    largest = np.argsort(-np.bincount(labels), kind="stable")[:most]
    return (labels[:, None] == largest).astype(float)


def leading(points: Floats) -> Floats:
    """Of (N, d) points, the first few principal components, as they are scaled."""
    centred = torch.from_numpy(points - points.mean(0))
    axes = torch.linalg.eigh(centred.T @ centred).eigenvectors[:, -N_LEADING:]
    return (centred @ axes).numpy()


def evenly_scaled(points: Floats) -> Floats:
    """With a mean variance of 1."""
    return np.asarray(points / (math.sqrt(points.var(0).mean()) or 1))
