"""An estimate on its way: row by row, and then with its replicates."""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from ..results.estimate import Flag


@dataclass(frozen=True)
class Reading:
    """The pointwise MI of each row, in nat. Their mean is the estimate.

    To first order a row moves MI by its pointwise MI, so reweighting these is the bootstrap.
    """

    pointwise: Floats  # (N,)
    doubt: float = 0.0  # a standard error that no resampling of the rows would show
    n_components: int = 0
    flags: tuple[Flag, ...] = ()

    @property
    def mean(self) -> float:
        return float(self.pointwise.mean())

    @property
    def error(self) -> float:
        return float(np.sqrt(self.pointwise.var() / len(self.pointwise) + self.doubt**2))


@dataclass(frozen=True)
class Replicated:
    """An estimate and its replicates, in nat, before they are cut to what MI can be."""

    mean: float
    samples: Floats  # (n_bootstrap,), without the doubt
    doubt: float
    n_components: int
    flags: tuple[Flag, ...]
