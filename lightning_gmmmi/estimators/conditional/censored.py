"""A clipped column, such as a ReLU unit, as a hidden number that is seen only between two edges.

    hidden = mean(w) + scale × a,  a ~ N(0, 1)    (Tobin 1958)

On a row at an edge, all that is known is that a lies beyond it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr

from ...array_types import Floats
from ...columns.column import Column
from ...mixture.gaussians import TINY
from ...significance import NEGLIGIBLE
from .confounders import Confounders, kept_for_last_column

MOST_STEPS = 20  # bounds time. A bound that uses the model holds however well it fits.


@dataclass(frozen=True)
class CensoredNoise:
    """What N rows show of a.

    Attributes:
        seen: (N,) a itself, or the edge that it lies beyond.
        side: (N,) -1 on the lower edge, 1 on the upper one, and 0 between them.
    """

    seen: Floats
    side: Floats

    @property
    def mean(self) -> Floats:
        """(N,) E(a | row). Beyond an edge c that is ±φ(c) / Φ(∓c), the inverse Mills ratio."""
        beyond = self.side * math.sqrt(2 / math.pi) / erfcx(self.side * self.seen / math.sqrt(2))
        return np.where(self.side == 0, self.seen, beyond)

    def log_likelihood(self, centre: Floats | float = 0, spread: Floats | float = 1) -> Floats:
        """(N,) of each row if a ~ N(centre, spread²), but for a constant."""
        z = (self.seen - centre) / spread
        return np.where(self.side == 0, -(z**2) / 2 - np.log(spread), log_ndtr(-self.side * z))


def is_clipped(column: Column) -> bool:
    return not column.categorical and bool(column.levels.is_mass[[0, -1]].any())


@kept_for_last_column
def censored_noise(column: Column, w: Confounders) -> CensoredNoise:
    """Fits an additive mean by EM, which fills in the hidden numbers (Aitkin 1981)."""
    levels, values = column.levels, column.tail_compressed
    sides = np.zeros(len(levels.counts))
    sides[[0, -1]] = levels.is_mass[[0, -1]] * [-1, 1]
    side, filled, scale = sides[levels.of_row], values, 1.0
    for _ in range(MOST_STEPS):
        mean = w.ridge.predict(filled)
        noise = CensoredNoise((values - mean) / scale, side)
        before, filled = filled, mean + scale * (expected := noise.mean)
        if np.std(filled - before) < NEGLIGIBLE**4 * scale:
            break
        # E(a² | row) is a² between the edges, and 1 + c E(a | row) beyond an edge c.
        scale = scale * math.sqrt(np.mean(abs(side) + noise.seen * expected)) + math.sqrt(TINY)
    return noise
