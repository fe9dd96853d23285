"""An estimate row by row, and its bootstrap."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..array_types import Floats
from ..results.estimate import Flag
from ..sampling.design import SamplingDesign
from ..sampling.error_budget import ErrorBudget
from .interface import RawEstimates


@dataclass(frozen=True)
class PointwiseMI:
    """Estimates of log p(x, y) / p(x) p(y) at each row, in nat. Their mean estimates MI."""

    pointwise: Floats  # (N,)
    errors: ErrorBudget = field(default_factory=ErrorBudget)
    n_components: int = 0
    flags: tuple[Flag, ...] = ()

    @property
    def mean(self) -> float:
        return float(self.pointwise.mean())

    def sampling_error(self, design: SamplingDesign) -> float:
        return design.groups.standard_error(self.pointwise)

    def error(self, design: SamplingDesign) -> float:
        """The whole standard error of the mean."""
        return math.hypot(self.sampling_error(design), self.errors.total)

    def widened(self, errors: ErrorBudget) -> "PointwiseMI":
        return replace(self, errors=self.errors + errors)

    def flagged(self, flag: Flag, holds: bool | np.ndarray = True) -> "PointwiseMI":
        return replace(self, flags=(*self.flags, flag)) if holds else self

    def bootstrapped(self, design: SamplingDesign) -> RawEstimates:
        """The mean, and the means under the design's bootstrap weights, centred on it.

        The influence function of MI is the pointwise MI less the MI. So to first order this is
        the bootstrap that refits everything (Efron and Tibshirani 1993, chapter 21).
        """
        replicates = design.replicate_means(self.pointwise)
        if len(replicates):
            replicates += self.mean - replicates.mean()
        return RawEstimates.of_one(
            self.mean, replicates, self.errors, self.n_components, self.flags, design
        )
