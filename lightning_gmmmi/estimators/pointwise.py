"""An estimate row by row, and its bootstrap."""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from ..results.estimate import Flag
from ..sampling.design import SamplingDesign
from .interface import RawEstimates


@dataclass(frozen=True)
class PointwiseMI:
    """Estimates of log p(x, y) / p(x) p(y) at each row, in nat. Their mean estimates MI."""

    pointwise: Floats  # (N,)
    systematic: float = 0.0  # a standard error that no resampling of the rows would show
    n_components: int = 0
    flags: tuple[Flag, ...] = ()

    @property
    def mean(self) -> float:
        return float(self.pointwise.mean())

    @property
    def error(self) -> float:
        """The standard error of the mean, √(var / N + systematic²)."""
        return float(np.sqrt(self.pointwise.var() / len(self.pointwise) + self.systematic**2))

    def bootstrapped(self, design: SamplingDesign) -> RawEstimates:
        """The mean, and the means under the design's bootstrap weights, centred on it.

        The influence function of MI is the pointwise MI less the MI. So to first order this is
        the bootstrap that refits everything (Efron and Tibshirani 1993, chapter 21).
        """
        replicates = design.replicate_means(self.pointwise)
        if len(replicates):
            replicates += self.mean - replicates.mean()
        return RawEstimates.of_one(
            self.mean, replicates, self.systematic, self.n_components, self.flags, design
        )
