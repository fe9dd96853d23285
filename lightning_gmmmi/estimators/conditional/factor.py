"""The model of y given w. It is made once, for any number of latents."""

import math
from dataclasses import dataclass

import numpy as np

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...sampling.design import SamplingDesign
from ...significance import NEGLIGIBLE, critical_z
from ..interface import RawEstimates
from .confounders import Confounders, leading
from .leftover import Leftover, averaging, checked, features
from .residuals import Residuals, residuals_of

FIXED = NEGLIGIBLE**4  # about 1% of the variance, or of the wrong guesses that chance would make
RANKS_RESOLVED = 10  # in 1 / N deviations: nine in ten gaps between normal scores are smaller


@dataclass(frozen=True)
class AdjustedFactor:
    """y, less what w predicts.

    Attributes:
        rows: (N,) of the whole table.
        nearby: (N, q) the mean `features` of each row's neighbours in w.
        features: (N, q) of what is left of y.
        is_fixed: Whether y is a function of w.
        model_error: The share of what is left that is the error of the model, and no noise.
    """

    rows: Indices
    residuals: Residuals
    nearby: Floats
    features: Floats
    is_fixed: bool
    model_error: float

    @classmethod
    def of(cls, y: Column, w: Confounders) -> "AdjustedFactor":
        """y has the rows of w's design."""
        is_given = w.contain(y)
        y = y.as_classes() if y.categorical or y.levels.are_few else y
        residuals = residuals_of(y, w, not is_given)
        predicted = residuals.predictions[:, :1]
        nearest = w.neighbours(
            leading(np.exp(residuals.predictions)) if y.categorical else predicted
        )
        own, is_fixed = features(residuals.left), is_given or _is_fixed(y, residuals, nearest[:, 0])
        nearby = averaging(nearest, w) @ own
        return cls(w.design.rows, residuals, nearby, own, is_fixed, _model_error(y, residuals, w))

    def on(self, design: SamplingDesign) -> "AdjustedFactor":
        """For some of its rows."""
        kept = self.rows.searchsorted(design.rows)
        parts = self.residuals.restricted(kept), self.nearby[kept], self.features[kept]
        return AdjustedFactor(design.rows, *parts, self.is_fixed, self.model_error)

    def checked(self, found: RawEstimates, of_u: Floats, design: SamplingDesign) -> RawEstimates:
        """With the (N, p) features of what is left of x."""
        leftover = Leftover.of(of_u.T[None], self.features, self.nearby, design)
        return checked(found, leftover, self.residuals.is_additive, self.model_error)

    @property
    def open_entropy(self) -> Floats:
        """(N,) values whose mean is H(y | w): 0 if y is fixed, and NaN for other numbers."""
        if self.is_fixed or self.residuals.labels is None:
            return np.full(len(self.rows), 0.0 if self.is_fixed else np.nan)
        return self.residuals.surprise


def _model_error(y: Column, residuals: Residuals, w: Confounders) -> float:
    """As a share of the variance of one mode of the noise: exp(2 H) / 2πe, over modes².

    Between tight clusters, an error that is small beside their distance can be all their width.
    """
    if y.categorical:
        return w.model_error(features(y))
    share = w.model_error(y.normal_scores[:, None])
    misses = Column(residuals.misses[w.design.groups.one_of_each], y.tie_seed)
    if misses.is_constant or residuals.contrasts:
        return share
    power = math.exp(2 * misses.entropy("tail_compressed")) / (
        math.tau * math.e * misses.n_modes**2
    )
    return min(1.0, share / min(1.0, power))


def _is_fixed(y: Column, residuals: Residuals, nearest: Indices) -> bool:
    """Of numbers, the misses must be small, and no noise: shared by neighbours, or unresolved."""
    if y.categorical:
        wrong = min(residuals.misses.mean(), np.mean(y.values != y.values[nearest]))
        return bool(wrong <= FIXED * (1 - y.levels.counts.max() / len(nearest)))
    size, n_rows = np.quantile(abs(residuals.misses), 0.9), len(nearest)
    scores = Column(residuals.misses, y.tie_seed).normal_scores
    # Two rows are often each other's neighbour, which doubles the variance of this correlation.
    is_shared = np.mean(scores * scores[nearest]) > NEGLIGIBLE + critical_z() * (2 / n_rows) ** 0.5
    return bool(size**2 < FIXED and (is_shared or size < RANKS_RESOLVED / n_rows))
