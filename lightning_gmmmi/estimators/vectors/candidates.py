"""The models that are tried for one estimate, each on its own choice or map of the columns."""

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
from .column_set import MOST_RANKED, ColumnSet
from .discriminant import of_many_classes
from .linear import canonical
from .mixtures import MOST_DIMENSIONS, Candidate
from .network import ROWS_IN_STEP

# For a model that leaves columns out, in more than a few dimensions: beyond this, a network does
# better, and sooner. Needed by test_the_columns_that_matter_are_found_and_used.
MOST_COMPONENTS_OF_PART, FEW_DIMENSIONS = 4, 3
BLURS = 0.25, 1.0  # variances, added to those of standardised variates


@dataclass(frozen=True)
class Models:
    """The models of p(y | x), for two sets of columns."""

    x: ColumnSet
    y: ColumnSet
    folds: Folds
    config: GMMMIConfig
    design: SamplingDesign

    def tried(self) -> list[Candidate]:
        """Each model that the columns and the rows allow. docs/vectors.md says what each finds."""
        x, y, variates, found = self._linear()
        screened = replace(self, x=self.x.screened(), y=self.y.screened())
        if (screened.x, screened.y) != (self.x, self.y):
            return found + screened.tried()
        labels, n_y = self.y.labels, y.shape[1] * (self.y.labels is None)
        if x.shape[1] + n_y <= MOST_DIMENSIONS:
            found += self.mixtures(x, y)
        best = max(each.mean for each in found)
        if labels is not None and best > class_entropy(labels) - negligible_nats(len(x)):
            return found
        if variates[0].shape[2] < max(x.shape[1], n_y):
            found += self.mixtures(*variates, MOST_COMPONENTS_OF_PART)
        few_x, few_y = _strongest(x, self.x), _strongest(y, self.y)
        width = few_x.shape[1] + min(n_y, few_y.shape[1])
        if width <= min(MOST_DIMENSIONS, x.shape[1] + n_y - 1):
            found += self.mixtures(few_x, few_y, MOST_COMPONENTS_OF_PART * (width > FEW_DIMENSIONS))
        is_grouped = self.design.groups is not None
        if is_grouped and labels is None:
            # Variates fit their few groups far better than new ones, so their model is too sure.
            # Needed by test_few_groups_still_show_a_vector.
            for noise in BLURS:
                blurred = replace(self, config=replace(self.config, reg_covar=noise))
                found += blurred.mixtures(*variates, 1)
        # Needed by test_many_classes_are_read_in_all_their_dimensions.
        if labels is not None and (
            is_grouped or min(x.shape[1], int(labels.max())) > MOST_DIMENSIONS
        ):
            found.append(Candidate(of_many_classes(x, labels, self.folds), 1))
        if self.folds.train.shape[1] >= ROWS_IN_STEP:
            found.append(Candidate(self._network(x, y)))
        return found

    def mixtures(self, x: Tensor, y: Tensor, most: int = 0) -> list[Candidate]:
        """On (N, d) or (F, N, d) points, with at most so many components, if that is not 0."""
        x, y = (each.double().expand(len(self.folds), -1, -1) for each in (x, y))
        config, labels = self.config, self.y.labels
        if most == 1:
            config = replace(config, n_components=1)
        elif most:
            config = replace(config, max_components=min(most, config.max_components))
        if labels is None:
            return mixture_ratios.of_pairs(x, y, self.folds, config)
        return mixture_ratios.of_classes(x[..., :MOST_DIMENSIONS], labels, self.folds, config)

    def _linear(self) -> tuple[Tensor, Tensor, tuple[Tensor, Tensor], list[Candidate]]:
        """One Gaussian on canonical variates. It is in normal scores unless values surely win."""
        options = []
        for name in TRANSFORMS[self.config.transform][: 1 + (self.x.width <= MOST_RANKED)]:
            x, y = self.x.transformed(name), self.y.transformed(name)
            variates = canonical(x, y, self.folds)
            options.append((x, y, variates, self.mixtures(*variates, 1)))
        first, last = (max(options[i][-1], key=lambda each: each.mean) for i in (0, -1))
        gains = last.pointwise - first.pointwise
        values_win = gains.mean() > critical_z() * self.design.standard_error(gains.numpy())
        return *options[bool(values_win)][:-1], [first, last][: len(options)]

    def _network(self, x: Tensor, y: Tensor) -> Tensor:
        rng = np.random.default_rng(self.design.seed)
        with torch.inference_mode(False), torch.enable_grad():
            # Copies, since autograd takes no tensor that was made in inference mode.
            inputs = critics.network_inputs(x.clone(), self.x.matters.clone())
            if self.y.labels is not None:
                return critics.to_classes(inputs, self.y.labels.clone(), self.folds, rng)
            if self.y.width == 1:
                scores = Column(self.y.values[:, 0], (self.design.seed, 1)).normal_scores
                return critics.to_mixture(inputs, torch.from_numpy(scores), self.folds, rng)
            others = critics.network_inputs(y.clone(), self.y.matters.clone())
            return critics.to_each_other(inputs, others, self.folds, rng)


def _strongest(points: Tensor, side: ColumnSet) -> Tensor:
    """The columns that matter most, as many as half a mixture can take; all if none does."""
    count = min(int(side.relevance.count_nonzero()), MOST_DIMENSIONS // 2)
    return points[:, side.relevance.topk(count).indices] if count else points
