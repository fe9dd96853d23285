"""What every estimator takes and gives."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats, Indices
from ..config import GMMMIConfig
from ..results.estimate import Flag, flags_to_bits
from ..sampling.design import SamplingDesign
from ..sampling.error_budget import ErrorBudget

Columns_contra = TypeVar("Columns_contra", contravariant=True)


@dataclass(frozen=True)
class RawEstimates:
    """P estimates in nat, not yet cut to what MI can be. Only the first pass has P > 1."""

    mean: Floats  # (P,)
    replicates: Floats  # (P, B): they show the sampling error alone
    errors: ErrorBudget
    n_components: Indices  # (P,)
    n_used: Indices  # (P,)
    flag_bits: NDArray[np.uint32]  # (P,)

    @classmethod
    def of_one(
        cls,
        mean: float,
        replicates: Floats,
        errors: ErrorBudget,
        n_components: int,
        flags: Iterable[Flag],
        design: SamplingDesign,
    ) -> "RawEstimates":
        if not np.isfinite([mean, *replicates]).all():
            raise FloatingPointError("The mixture collapsed. Raise reg_covar or shrinkage.")
        bits = np.uint32(flags_to_bits({*flags, *design.flags}))
        details = (np.array([part]) for part in (n_components, design.n_rows, bits))
        return cls(np.array([mean]), replicates[None], errors, *details)


class Estimator(Protocol[Columns_contra]):
    """A plain function of columns, which hold the design's rows and no others.

    It takes its folds and replicates from the design, and uses `design.seed` only for what is not
    about rows, such as where EM starts.
    """

    def __call__(
        self, columns: Columns_contra, design: SamplingDesign, config: GMMMIConfig, /
    ) -> RawEstimates: ...


def estimator(function: Estimator[Columns_contra]) -> Estimator[Columns_contra]:
    """Has the type checker hold a function to that interface."""
    return function
