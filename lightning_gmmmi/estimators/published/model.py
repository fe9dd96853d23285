"""The chosen mixtures as a model of MI, scored on the rows that they saw and on the others."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...array_types import Floats
from ...config import GMMMIConfig
from ...mixture.gaussians import features
from ..class_mixtures import ClassMixture
from .integrals import MixtureModels, Term


class Model:
    """A mixture for each class, and the `terms` whose signed sum is its pointwise MI."""

    def __init__(
        self, terms: Sequence[Term], class_fits: Sequence[ClassMixture], config: GMMMIConfig
    ) -> None:
        self.terms, self.class_fits, self.config = terms, class_fits, config
        sizes = [len(class_fit.rows) for class_fit in class_fits]
        self.n_rows = sum(sizes)
        self.shares = class_fits[0].sample.centre.new_tensor([sizes]) / self.n_rows

    @cached_property
    def fitted(self) -> MixtureModels:
        """From the mixtures that are fitted to all rows."""
        mixtures = [class_fit.fitted(self.config) for class_fit in self.class_fits]
        return MixtureModels(self.terms, mixtures, self.shares)

    @cached_property
    def in_sample(self) -> Floats:
        """(N,) pointwise MI of each row."""
        values = np.empty(self.n_rows)
        for label, class_fit in enumerate(self.class_fits):
            values[class_fit.rows] = (
                self.fitted.at(label, features(class_fit.sample.points))[0].cpu().numpy()
            )
        return values

    @cached_property
    def held_out(self) -> Floats:
        """(N,) pointwise MI of each row, under the mixtures that were fitted without its fold."""
        mixtures = [
            class_fit.sample.unwhiten(class_fit.selection.fold_mixtures)
            for class_fit in self.class_fits
        ]
        n_folds = self.config.n_folds
        pointwise = MixtureModels(self.terms, mixtures, self.shares.expand(n_folds, -1))
        values = np.empty(self.n_rows)
        for label, class_fit in enumerate(self.class_fits):
            by_fold = pointwise.at(label, features(class_fit.sample.points))
            values[class_fit.rows] = by_fold.gather(0, class_fit.folds[None])[0].cpu().numpy()
        # One row far out in a Gaussian's tail must not decide the mean.
        limit = math.log(self.n_rows)
        return np.nan_to_num(values).clip(self.in_sample - limit, self.in_sample + limit)

    @cached_property
    def optimism(self) -> float:
        """How far over-fitting lifts the in-sample MI.

        If that is b, a fit to (k - 1) / k of the rows scores b k / (k - 1) too low on the rest.
        """
        k = self.config.n_folds
        return max(0.0, float((self.in_sample - self.held_out).mean())) * (k - 1) / (2 * k - 1)

    @property
    def n_components(self) -> int:
        return max(class_fit.selection.mixture.n_components for class_fit in self.class_fits)
