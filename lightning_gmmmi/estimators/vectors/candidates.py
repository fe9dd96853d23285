"""The models that are tried for one estimate, each on its own view of the columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...config import GMMMIConfig
from ...sampling.folds import Folds
from . import critics, mixture_ratios
from .classes import class_means, class_shares
from .column_set import ColumnSet, indicators, lumped, relevance
from .discriminant import of_many_classes
from .linear import canonical
from .margins import standardised
from .mixture_ratios import Candidate
from .order_search import MOST_DIMENSIONS
from .screening import look_gaussian

FEWEST_ROWS_FOR_NETWORK = 500
MOST_IDLE_COLUMNS = 128  # that a network sees beside those that surely matter
IDLE_EMPHASIS = 0.3
MOST_CHOSEN = 6
MOST_FOR_ONE_GAUSSIAN = 64  # dimensions
SIZES_OF_PART = 3  # 1, 2 and 4 components, for a view that leaves something out
NOTHING_LEFT = 0.005  # nat below the entropy of the classes


@dataclass(frozen=True)
class Candidates:
    whole: Candidate | None  # the best mixture that saw every column as it is
    width: int  # its dimensions
    looks_gaussian: bool  # within each class, if there are classes
    candidates: list[Candidate]
    best_column: int | None  # of x, if any surely matters


@dataclass(frozen=True)
class Search:
    folds: Folds
    config: GMMMIConfig
    seed: int

    def with_classes(self, x: ColumnSet, labels: Tensor) -> Candidates:
        groups = lumped(labels)
        targets, entropy = indicators(groups), _entropy(labels)
        scores = relevance(x, targets, [groups])
        points = x.mild

        def mixtures(view: Tensor, most_sizes: int | None = None) -> list[Candidate]:
            return mixture_ratios.of_classes(
                self._by_fold(view), labels, self.folds, self.config, most_sizes
            )

        whole = mixtures(points) if x.width <= MOST_DIMENSIONS else []
        found = list(whole)
        if max((each.mean for each in found), default=0) < entropy - NOTHING_LEFT:
            kept = _without_crowd(scores)
            lean = points if kept.all() else ColumnSet(x.values[:, kept.numpy()]).mild
            for view in [points] if lean is points else [points, lean]:
                variates, _ = canonical(view, standardised(targets), self.folds)
                found += mixtures(variates[..., :MOST_DIMENSIONS], SIZES_OF_PART)
            if (chosen := _chosen(scores)) is not None:
                found += mixtures(points[:, chosen], _sizes(len(chosen)))
            if x.width > MOST_DIMENSIONS < labels.max():
                found.append(Candidate(of_many_classes(lean, labels, self.folds), 1))
            if self._has_rows_for_network():
                inputs = _inputs(lean, scores[kept])
                found.append(self._learned(critics.to_classes, inputs, labels))
        is_plain = bool(whole) and look_gaussian(_within_classes(points, labels))
        return Candidates(whole[-1] if whole else None, x.width, is_plain, found, _best(scores))

    def with_numbers(self, x: ColumnSet, y: ColumnSet, y_scores: Tensor | None) -> Candidates:
        """`y_scores` are normal scores without ties, if y is one column."""
        of_x, of_y = relevance(x, y.targets, y.slicings), relevance(y, x.targets, x.slicings)

        def mixtures(left: Tensor, right: Tensor, most_sizes: int | None = None) -> list[Candidate]:
            views = self._by_fold(left), self._by_fold(right)
            return mixture_ratios.of_pairs(*views, self.folds, self.config, self.seed, most_sizes)

        options = [(x.tail_compressed, y.tail_compressed), (x.scores, y.scores)]
        variates = [canonical(*each, self.folds) for each in options]
        found = [mixtures(*each, 1)[0] for each in variates]
        ranked = x.has_heavy_tails or y.has_heavy_tails or _beats(found[1], found[0])
        (left, right), reduced = options[ranked], variates[ranked]
        whole = mixtures(left, right) if x.width + y.width <= MOST_FOR_ONE_GAUSSIAN else []
        found += whole
        if reduced[0].shape[2] < max(x.width, y.width):
            found += mixtures(reduced[0], reduced[1], SIZES_OF_PART)
        chosen = [_chosen(of_x), _chosen(of_y)]
        views = [v if c is None else v[:, c] for v, c in zip((left, right), chosen, strict=True)]
        if sum(v.shape[1] for v in views) <= min(MOST_DIMENSIONS, x.width + y.width - 1):
            found += mixtures(views[0], views[1], _sizes(sum(view.shape[1] for view in views)))
        if self._has_rows_for_network() and y_scores is not None:
            found.append(self._learned(critics.to_mixture, _inputs(left, of_x), y_scores))
        elif self._has_rows_for_network():
            inputs = _inputs(left, of_x), _inputs(right, of_y)
            found.append(self._learned(critics.to_each_other, *inputs))
        width = x.width + y.width
        is_plain = width <= MOST_DIMENSIONS and look_gaussian(torch.cat([left, right], 1))
        return Candidates(whole[-1] if whole else None, width, is_plain, found, _best(of_x))

    def _by_fold(self, view: Tensor) -> Tensor:
        return view.double().expand(len(self.folds), -1, -1)

    def _has_rows_for_network(self) -> bool:
        return sum(map(len, self.folds.held)) >= FEWEST_ROWS_FOR_NETWORK

    def _learned(self, learn: Callable[..., Tensor], x: Tensor, y: Tensor) -> Candidate:
        with torch.inference_mode(False), torch.enable_grad():
            # Copies, since autograd takes no tensor that was made in inference mode.
            folds = Folds([rows.clone() for rows in self.folds.held], self.folds.train.clone())
            return Candidate(learn(x.clone(), y.clone(), folds, np.random.default_rng(self.seed)))


def _sizes(n_dims: int) -> int | None:
    """Beyond a few dimensions, a network does better than many components, and sooner."""
    return None if n_dims <= 3 else SIZES_OF_PART


def _entropy(labels: Tensor) -> float:
    return float(torch.special.entr(class_shares(labels)).sum())


def _within_classes(points: Tensor, labels: Tensor) -> Tensor:
    return points - class_means(points, labels, int(labels.max()) + 1)[labels]


def _beats(a: Candidate, b: Candidate) -> bool:
    gains = a.pointwise - b.pointwise
    return bool(gains.mean() > 2 * gains.std() / math.sqrt(len(gains)))


def _chosen(scores: Tensor) -> Tensor | None:
    """The few columns that matter most, if that leaves some out."""
    count = min(int(scores.count_nonzero()), MOST_CHOSEN)
    return scores.topk(count).indices if 0 < count < len(scores) else None


def _best(scores: Tensor) -> int | None:
    return int(scores.argmax()) if scores.any() else None


def _without_crowd(scores: Tensor) -> Tensor:
    """Which columns to keep: all, unless those that matter would be lost among the idle."""
    matter = scores > 0
    is_crowded = matter.any() and len(scores) - matter.sum() > MOST_IDLE_COLUMNS
    return matter if is_crowded else torch.ones_like(matter)


def _inputs(points: Tensor, scores: Tensor) -> Tensor:
    kept = _without_crowd(scores)
    points, matter = points if kept.all() else points[:, kept], scores[kept] > 0
    emphasis = (matter | ~matter.any()).float().clamp_min(IDLE_EMPHASIS)
    return critics.network_inputs(points, emphasis)
