"""The models that are tried for one estimate, each on its own choice or map of the columns."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ...columns.column import Column
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.folds import Folds
from ...significance import critical_z, negligible_nats
from ..class_mixtures import TRANSFORMS
from . import critics, mixture_ratios
from .classes import class_entropy
from .column_set import ColumnSet
from .discriminant import discriminant_logits
from .linear import Points, canonical
from .logit_pool import pooled
from .mixtures import MOST_DIMENSIONS, Candidate
from .network import ROWS_IN_STEP
from .probe import probe_logits
from .stacking import stacked

# Bounds time, for a model that leaves columns out and has more than a few dimensions.
MOST_COMPONENTS_OF_PART, FEW_DIMENSIONS = 4, 3
MOST_CLASSES_OF_PROBE = 256  # bounds time
# Bounds time. Only a network of classes is pooled with a probe, which sees the fainter directions.
MOST_INPUTS_FOR_CLASSES = 256


@dataclass(frozen=True)
class Models:
    """The models of p(y | x), for two sets of columns."""

    x: ColumnSet
    y: ColumnSet
    folds: Folds
    config: GMMMIConfig
    design: SamplingDesign

    def tried(self) -> list[Candidate]:
        """Each model that the columns and the rows allow. docs/method.md says what each finds."""
        found = self._singly()
        classifiers = [each for each in found if each.logits is not None]
        if len(classifiers) > 1 and self.y.labels is not None:
            found.append(pooled(classifiers, self.y.labels))
        return found

    def _singly(self) -> list[Candidate]:
        points, others, variates, found = self._linear()
        found += self._linear_classifiers(points)
        screened = replace(self, x=self.x.screened(), y=self.y.screened())
        if (screened.x, screened.y) != (self.x, self.y):
            return found + screened._singly()
        x, y, labels = points.values, others.values, self.y.labels
        n_y = y.shape[1] * (labels is None)
        if x.shape[1] + n_y <= MOST_DIMENSIONS:
            found += self.mixtures(x, y)
        best = max(each.mean for each in found)
        if self._cannot_gain(found):
            return found
        if variates[0].shape[2] < max(x.shape[1], n_y):
            found += self.mixtures(*variates, MOST_COMPONENTS_OF_PART, best)
        few_x, few_y = _strongest(x, self.x), _strongest(y, self.y)
        width = few_x.shape[1] + min(n_y, few_y.shape[1])
        if width <= min(MOST_DIMENSIONS, x.shape[1] + n_y - 1):
            most = MOST_COMPONENTS_OF_PART * (width > FEW_DIMENSIONS)
            found += self.mixtures(few_x, few_y, most, best)
        if self.folds.train.shape[1] >= ROWS_IN_STEP and not self._cannot_gain(found):
            found.append(self._network(points, others))
        return found

    def _cannot_gain(self, found: list[Candidate]) -> bool:
        """Whether these models together leave a negligible part of the classes' entropy."""
        labels = self.y.labels
        if labels is None:
            return False
        return stacked(found).mean > class_entropy(labels) - negligible_nats(len(labels))

    def mixtures(
        self, x: Tensor, y: Tensor, most: int = 0, to_beat: float = -math.inf
    ) -> list[Candidate]:
        """On (N, d) or (F, N, d) points, with at most so many components, if that is not 0."""
        x, y = (each.double().expand(len(self.folds), -1, -1) for each in (x, y))
        config, labels, folds = self.config, self.y.labels, self.folds
        if most == 1:
            config = replace(config, n_components=1)
        elif most:
            config = replace(config, max_components=min(most, config.max_components))
        if labels is None:
            return mixture_ratios.of_pairs(x, y, folds, config, to_beat)
        return mixture_ratios.of_classes(x[..., :MOST_DIMENSIONS], labels, folds, config, to_beat)

    def _linear(self) -> tuple[Points, Points, tuple[Tensor, Tensor], list[Candidate]]:
        """One Gaussian on canonical variates. It is in normal scores unless values surely win."""
        options = []
        for name in TRANSFORMS[self.config.transform]:
            x, y = self.x.points(name), self.y.points(name)
            variates = canonical(x, y, self.folds)
            options.append((x, y, variates, self.mixtures(*variates, 1)))
        first, last = (max(options[i][-1], key=lambda each: each.mean) for i in (0, -1))
        gains = last.pointwise - first.pointwise
        values_win = gains.mean() > critical_z() * self.design.groups.standard_error(gains.numpy())
        return *options[bool(values_win)][:-1], [first, last][: len(options)]

    def _linear_classifiers(self, x: Points) -> list[Candidate]:
        """Unlike a mixture, they take any number of columns, and their confidence is scaled."""
        labels, is_wide = self.y.labels, self.x.width > MOST_DIMENSIONS
        if labels is None:
            return []
        logits = discriminant_logits(x, labels, self.folds)
        found = [
            replace(pooled([_of_logits(logits, labels)], labels), n_components=1, logits=logits)
        ]
        if is_wide and labels.max() < MOST_CLASSES_OF_PROBE:
            found.append(_of_logits(probe_logits(x, labels, self.folds), labels))
        return found

    def _network(self, x: Points, y: Points) -> Candidate:
        rng, labels = np.random.default_rng(self.design.seed), self.y.labels
        most = None if labels is None else MOST_INPUTS_FOR_CLASSES
        inputs = critics.network_inputs(x, self.x.matters, most)
        others = critics.network_inputs(y, self.y.matters) if labels is None else labels
        with torch.inference_mode(False), torch.enable_grad():
            # Copies, since autograd takes no tensor that was made in inference mode.
            inputs, others = inputs.clone(), others.clone()
            if labels is not None:
                logits, noise = critics.to_classes(inputs, others, self.folds, rng)
                return replace(_of_logits(logits, others), noise=noise)
            if self.y.width > 1:
                pointwise, noise = critics.to_each_other(inputs, others, self.folds, rng)
                return Candidate(pointwise, noise=noise)
            scores = torch.from_numpy(Column(self.y.column(0), (self.design.seed, 1)).normal_scores)
            results, noise = critics.mixture_of(inputs, scores, self.folds, rng)
            return Candidate(results[:, 0], noise=noise)


def _of_logits(gains: Tensor, labels: Tensor) -> Candidate:
    """From (N, C) log q(c | x) - log P(c)."""
    return Candidate(gains.gather(1, labels[:, None])[:, 0].double(), logits=gains)


def _strongest(points: Tensor, side: ColumnSet) -> Tensor:
    """The columns that matter most, as many as half a mixture can take; all if none does."""
    count = min(int(side.relevance.count_nonzero()), MOST_DIMENSIONS // 2)
    return points[:, side.relevance.topk(count).indices] if count else points
