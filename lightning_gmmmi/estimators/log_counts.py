"""The one way to count: an estimate of log E[n] from a count of n rows.

For independent rows it is ψ(n) (Grassberger 1988). If a row shares its group with m of the n on
average, itself included, they are n / m independent clumps of m rows, and so it is

    ψ(n / m) + log m = ψ(n) - clumping(n, m)

That is exact for groups of m copies, and for any groups to first order in m / n. The next order is
about the square of `clumping` in fixed bins, and more where `spacings` cut bins at the rows.

These functions take numbers or arrays, so that the first pass can compile them.
"""

from typing import TypeVar

from ..array_types import Floats
from ..significance import NEGLIGIBLE

Numbers = TypeVar("Numbers", float, Floats)

# Its square is then negligible beside it. It stands for five groups in a bin.
MOST_CLUMPING = NEGLIGIBLE**2


def clumping(n_rows: Numbers, clump_size: Numbers) -> Numbers:
    """By how much ψ(n) overrates the log of a count of n ≥ 1 rows. It is 0 for clumps of one."""
    return digamma_gap(n_rows / clump_size) - digamma_gap(n_rows)


def digamma_gap(z: Numbers) -> Numbers:
    """log z - ψ(z), by its asymptotic series. From z = 1 on, that is off by at most 0.003."""
    t = 1 / z
    return t * (1 / 2 + t * (1 / 12 - t * t / 120))
