"""When a finding is more than chance, and when an error is too small to matter.

Every decision of the estimators rests on these two numbers.
"""

import math

import numpy as np
from scipy.special import chdtri, ndtri

from .array_types import Floats

# The chance that noise alone passes any test of a family. Each of n tests gets 1 / n of it.
FALSE_ALARM_RATE = 0.01
# In standard errors. A further error of this size widens an error bar by √(1 + 1/9), or 5%.
NEGLIGIBLE = 1 / 3


def critical_z(n_tests: int = 1) -> float:
    """The z-score that the largest of `n_tests` exceeds at the false-alarm rate (Bonferroni)."""
    return float(-ndtri(FALSE_ALARM_RATE / n_tests))


def chance_gain(dofs: Floats, n_tests: int = 1) -> Floats:
    """How far chance can lift a log likelihood above its mean, with these degrees of freedom.

    Twice the gain of a model with d needless parameters is χ²(d) (Wilks 1938), so this is
    (its critical value - d) / 2. It has the shape of `dofs`.
    """
    distinct, place = np.unique(dofs.clip(1), return_inverse=True)
    return ((chdtri(distinct, FALSE_ALARM_RATE / n_tests) - distinct) / 2)[place]


def negligible_nats(n_rows: float) -> float:
    """A bias that does not matter beside a standard error of 1 / √N.

    That is the error of a strong dependence: a Gaussian pair's pointwise MI has the variance ρ².
    """
    return NEGLIGIBLE / math.sqrt(n_rows)


def affordable_dofs(variance: Floats | float, n_rows: Floats | float) -> Floats | float:
    """How many bins can be counted at a negligible cost, if pointwise MI has this `variance`.

    d degrees of freedom add d / 2N² to the estimate's variance, which is `variance` / N.
    """
    return 2 * n_rows * NEGLIGIBLE**2 * variance
