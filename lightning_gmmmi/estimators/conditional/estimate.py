"""I(x; y | z) from one mixture over x, y and z, or one for each class of y.

Pointwise, it is log q(x, y, z) + log q(z) - log q(x, z) - log q(y, z). That is no bound for a
wrong q, so the default's correction does not apply, and the steps are those of the paper.
"""

from collections.abc import Sequence

from ...columns.column import Column
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ..interface import RawEstimates
from ..published.estimate import refitted_estimate


def estimate(
    x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig, *, given: Sequence[Column]
) -> RawEstimates:
    return refitted_estimate(x, y, given, design, config)
