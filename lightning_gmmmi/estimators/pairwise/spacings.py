"""How far rows' quantiles v are from uniform, at one resolution.

Rows are split into strips by x, sorted by v and cut into bins of equal count. A bin that holds m of
a strip's n gaps, and has the width w, has the log density ψ(m) - ψ(n) - log w, without bias for any
m. The mean of that over the rows is the KL divergence from uniform that such bins can see (Vasicek
1976; van Es 1992).
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import digamma, polygamma

from ...array_types import Floats, Indices

FEWEST_GAPS_IN_BIN = 1.5  # on average. Needed by test_the_finest_bins_see_most_of_a_board.
NARROWEST = np.finfo(float).eps


@dataclass(frozen=True)
class Cuts:
    """The bins of one or more depths of v."""

    gains: Floats  # (depths,): the divergence, summed over the rows
    dofs: Floats  # (depths,): twice its variance, where v is uniform
    gaps: Indices  # (bins,)
    log_densities: Floats  # (bins,)


class Spacings:
    """Rows in G strips, each with a fence post at every row's v, and at 0 and 1.

    Args:
        quantiles: (N,) v.
        rows: (N,) the rows, sorted by strip and then by v.
        sizes: (G,) rows in each strip.
        trimmed: Leave out the gaps at 0 and 1. That sees a sharp edge whole, but overrates a soft
            one by a nat or so for each strip.
        interleaved: Whether the strips are classes, whose rows share one order that v counts
            through. Then the rows' numbers are their places in it.
    """

    def __init__(
        self, quantiles: Floats, rows: Indices, sizes: Indices, trimmed: bool, interleaved: bool
    ) -> None:
        self.rows, self.sizes, self.trimmed = rows, sizes, trimmed
        self.n_gaps = sizes + 1 - 2 * trimmed
        zeros = sizes.cumsum() - sizes + 2 * np.arange(len(sizes))
        inner = np.ones(len(rows) + 2 * len(sizes), bool)
        inner[zeros] = inner[zeros + sizes + 1] = False

        def fenced(values: np.ndarray, low: Any, high: Any) -> np.ndarray:
            posts = np.empty(len(inner), values.dtype)
            posts[zeros], posts[inner], posts[zeros + sizes + 1] = low, values, high
            return posts

        self._first = zeros + trimmed
        self._posts = fenced(quantiles[rows], 0, 1)
        self._places = None
        if interleaved:
            # The other classes' rows beyond a class's ends may be no rivals to it: mirror a gap.
            first, last = sizes.cumsum() - sizes, sizes.cumsum() - 1
            low, high = 2 * rows[first] - rows[first + 1], 2 * rows[last] - rows[last - 1]
            low, high = low.clip(-1), high.clip(max=len(rows))
            self._places, self._spans = fenced(rows, low, high), high - low

    @property
    def most_depth(self) -> int:
        return int(halvings(self.n_gaps.max(), FEWEST_GAPS_IN_BIN))

    def cut(self, depths: Indices) -> Cuts:
        """Halve each strip as often as each of `depths` says, if it has the rows."""
        n_strips, n_rows = len(self.sizes), len(self.rows)
        own = np.minimum(depths[:, None], halvings(self.n_gaps, FEWEST_GAPS_IN_BIN)).ravel()
        n_bins = 1 << own
        starts = n_bins.cumsum() - n_bins
        index = np.arange(n_bins.sum()) - starts.repeat(n_bins)
        depth, strip = own.repeat(n_bins), (np.arange(len(own)) % n_strips).repeat(n_bins)
        n_gaps, first = self.n_gaps[strip], self._first[strip]
        low, high = (first + (n_gaps * end >> depth) for end in (index, index + 1))
        gaps, width = high - low, (self._posts[high] - self._posts[low]).clip(NARROWEST)

        psi, noise, shortfall = _tables(1 << (n_rows + 2).bit_length())
        values, variances = psi[gaps] - np.log(width), noise[gaps]
        whole, whole_variances = psi[self.sizes + 1], noise[self.sizes + 1] * (not self.trimmed)
        if self._places is not None:
            # A class that has an interval of rows to itself has no noise there.
            spanned = self._places[high] - self._places[low]
            values += shortfall[spanned]
            variances *= 1 - gaps / spanned
            whole = whole + shortfall[self._spans]
            whole_variances *= 1 - (self.sizes + 1) / self._spans
        values -= whole[strip]

        by_depth = starts[::n_strips]
        gains = np.add.reduceat(values * gaps * (self.sizes / self.n_gaps)[strip], by_depth)
        variance = np.add.reduceat(variances, by_depth) - whole_variances.sum()
        return Cuts(gains, 2 * variance + 2 * self.trimmed * n_strips, gaps, values)

    def by_row(self, cuts: Cuts) -> Floats:
        """(N,) log densities from the cuts of one depth. A row takes that of the gap below it."""
        first_gaps, first_rows = (n.cumsum() - n for n in (self.n_gaps, self.sizes))
        place = np.arange(len(self.rows)) - first_rows.repeat(self.sizes)
        gap = first_gaps.repeat(self.sizes) + (place - self.trimmed).clip(0)
        values = np.empty(len(self.rows))
        values[self.rows] = cuts.log_densities.repeat(cuts.gaps)[gap]
        return values


def halvings(count: Indices | float, fewest: float) -> Indices:
    """How often `count` can be halved before it is under `fewest`."""
    return np.log2(np.maximum(1, count / fewest)).astype(np.intp)


@cache
def _tables(limit: int) -> tuple[Floats, Floats, Floats]:
    """For m gaps: ψ(m), the variance that they add to the gain, and log m - ψ(m)."""
    m = np.arange(limit).clip(1)
    return digamma(m), m * (m * polygamma(1, m) - 1), np.log(m) - digamma(m)
