"""How far rows' quantiles v are from uniform, at one resolution.

Rows are split into strips by x, sorted by v and cut into bins of equal count. A bin that holds m of
a strip's n gaps, and has the width w, has the log density ψ(m) - ψ(n) - log w, without bias for any
m. The mean of that over the rows is the KL divergence from uniform that such bins can see (Vasicek
1976; van Es 1992). Each ψ is corrected for groups as `log_counts` says.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import digamma, polygamma

from ...array_types import Floats, Indices
from ...sampling.groups import Groups
from ..log_counts import MOST_CLUMPING, clumping
from .nested_bins import FEWEST_GAPS_IN_BIN, NestedBins, halvings

NARROWEST = np.finfo(float).eps


@dataclass(frozen=True)
class Cuts:
    """The bins of each depth of v, from 0."""

    gains: Floats  # (depths,): the divergence, summed over the rows
    dofs: Floats  # (depths,): twice its variance, where v is uniform and rows are alone
    inflation: Floats  # (depths,): the factor by which groups widen its standard error
    n_bins: Floats  # (depths,): those that hold enough groups
    errors: Floats  # (depths,): of the correction for groups, summed over the rows
    gaps: Indices  # (bins,) of the finest depth
    log_densities: Floats  # (bins,) the same


class Spacings:
    """Rows in G strips, each with a fence post at every row's v, and at 0 and 1.

    Args:
        quantiles: (N,) v.
        rows: (N,) the rows, sorted by strip and then by v.
        sizes: (G,) rows in each strip.
        groups: Of the rows, in the order of `rows`.
        trimmed: Leave out the gaps at 0 and 1. That sees a sharp edge whole, but overrates a soft
            one by a nat or so for each strip.
        pooled: If the strips are classes, whose rows share one order that v counts through: the
            groups in that order. Then the rows' numbers are their places in it.
    """

    def __init__(
        self,
        quantiles: Floats,
        rows: Indices,
        sizes: Indices,
        groups: Groups,
        trimmed: bool,
        pooled: Groups | None = None,
    ) -> None:
        self._groups, self._pooled = groups, pooled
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
        self._first_rows = sizes.cumsum() - sizes
        if pooled:
            # The other classes' rows beyond a class's ends may be no rivals to it: mirror a gap.
            first, last = self._first_rows, sizes.cumsum() - 1
            low, high = 2 * rows[first] - rows[first + 1], 2 * rows[last] - rows[last - 1]
            low, high = low.clip(-1), high.clip(max=len(rows))
            self._places, self._span = fenced(rows, low, high), (low, high)

    @property
    def most_depth(self) -> int:
        return int(halvings(self.n_gaps.max(), FEWEST_GAPS_IN_BIN))

    def cut(self, most_depth: int) -> Cuts:
        """Halve each strip 0 to `most_depth` times, as far as it has the rows and the groups."""
        bins = NestedBins.of(self.n_gaps, most_depth)
        values, variances, whole_variance = self._log_densities(bins)
        rows, n_bins = bins.gaps * (self.sizes / self.n_gaps)[bins.strip], bins.counts.astype(float)
        inflation, errors = np.ones(len(n_bins)), np.zeros(len(n_bins))
        if not self._groups.are_alone:
            shares, clump_sizes, by_bin = self._correct_for_groups(bins, values, variances)
            variances *= shares
            n_bins, errors = bins.sums(shares), bins.sums(by_bin * rows)
            inflation = np.sqrt(bins.sums(shares * clump_sizes**2) / n_bins)
        finest = slice(bins.starts[-1, 0], None)
        return Cuts(
            gains=bins.sums(values * rows) - self._gaps_in_end_clumps(),
            dofs=2 * (bins.sums(variances) - whole_variance) + 2 * self.trimmed * len(self.sizes),
            inflation=inflation,
            n_bins=n_bins,
            errors=errors,
            gaps=bins.gaps[finest],
            log_densities=values[finest],
        )

    def _correct_for_groups(
        self, bins: NestedBins, values: Floats, variances: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Change the bins' log densities and variances in place. For rows alone it would add 0.

        Returns:
            For each bin: its share of the bin that is counted, its clump size, and its error.
        """
        gaps = bins.gaps
        first_rows = self._first_rows[bins.strip] + bins.low + self.trimmed * (bins.low > 0)
        clump_sizes = self._groups.clump_sizes_of_runs(first_rows, bins.counts)
        clumped, errors = _corrections(gaps, clump_sizes)
        too_high = clumped + errors
        values -= too_high - too_high[bins.strip]  # the first bins are the whole strips
        if self._pooled:
            of_strips = _clumping_between(*self._span, self._pooled)
            values += (
                _clumping_between(*self._places_of(bins), self._pooled) - of_strips[bins.strip]
            )

        # Bins of equal counts would shrink around one group. So they need room for their own
        # clumps, and for the usual ones of a bin with both neighbours, which its ends may cut.
        _, usual_errors = _corrections(gaps, self._groups.usual_clump_sizes(3 * gaps))
        lacks = np.maximum(errors, usual_errors) > MOST_CLUMPING**2
        errors = abs(errors - errors[bins.strip])
        values[lacks] = errors[lacks] = 0
        (replaced, by), shares = bins.replaced(lacks), np.ones(len(gaps))
        shares[replaced] = gaps[replaced] / gaps[by]
        for each in values, variances, errors, clump_sizes:
            each[replaced] = each[by]
        return shares, clump_sizes, errors

    def _gaps_in_end_clumps(self) -> int:
        """By how much trimming overrates the gain, where rows come in clumps.

        The gap beyond a clump of m rows is as wide as m gaps, and trimming takes it for one. So
        the m - 1 gaps within the clump are counted with no width to them, and each adds 1.
        """
        if not self.trimmed or self._groups.are_alone:
            return 0
        is_first = np.diff(self._groups.ids, prepend=-1) != 0
        is_first[self._first_rows] = True
        clump = is_first.cumsum() - 1
        ends = clump[np.r_[self._first_rows, self.sizes.cumsum() - 1]]
        return int((np.bincount(clump)[ends] - 1).sum())

    def _log_densities(self, bins: NestedBins) -> tuple[Floats, Floats, float]:
        """Of each bin; the variance that it adds to the gain; and what whole strips take off."""
        psi, noise, below_log = _tables(1 << (len(self.rows) + 2).bit_length())
        low, gaps = self._first[bins.strip] + bins.low, bins.gaps
        width = np.maximum(self._posts[low + gaps] - self._posts[low], NARROWEST)
        values, variances = psi[gaps] - np.log(width), noise[gaps]
        whole, whole_variances = psi[self.sizes + 1], noise[self.sizes + 1] * (not self.trimmed)
        if self._pooled:
            # A class that has an interval of rows to itself has no noise there.
            first, last = self._places_of(bins)
            spanned, span = last - first, self._span[1] - self._span[0]
            values += below_log[spanned]
            variances *= 1 - gaps / spanned
            whole += below_log[span]
            whole_variances *= 1 - (self.sizes + 1) / span
        return values - whole[bins.strip], variances, float(whole_variances.sum())

    def _places_of(self, bins: NestedBins) -> tuple[Indices, Indices]:
        """Of each bin's two ends, among the rows of all classes."""
        low = self._first[bins.strip] + bins.low
        return self._places[low], self._places[low + bins.gaps]

    def by_row(self, cuts: Cuts) -> Floats:
        """(N,) log densities at the finest depth. A row takes that of the gap below it."""
        first_gaps = self.n_gaps.cumsum() - self.n_gaps
        place = np.arange(len(self.rows)) - self._first_rows.repeat(self.sizes)
        gap = first_gaps.repeat(self.sizes) + (place - self.trimmed).clip(0)
        values = np.empty(len(self.rows))
        values[self.rows] = cuts.log_densities.repeat(cuts.gaps)[gap]
        return values


def _corrections(counts: Indices, clump_sizes: Floats) -> tuple[Floats, Floats]:
    """For groups: the `clumping` c of bins of n gaps in clumps of m, and the next order, c m / 2n.

    That comes from the clumps which the ends of a bin cut, and is also taken for the error.
    """
    some, (first, second) = np.flatnonzero(clump_sizes > 1), np.zeros((2, len(counts)))
    n = counts[some].astype(float)
    m = np.minimum(clump_sizes[some], n)
    first[some] = clumping(n, m)
    second[some] = first[some] * m / (2 * n)
    return first, second


def _clumping_between(low: Indices, high: Indices, pooled: Groups) -> Floats:
    """Both orders, for the rows of all classes between these places."""
    sizes = pooled.clump_sizes_around((low + high) // 2, high - low)
    return np.asarray(np.add(*_corrections(high - low, sizes)))


@cache
def _tables(limit: int) -> tuple[Floats, Floats, Floats]:
    """For m gaps: ψ(m), the variance that they add to the gain, and log m - ψ(m)."""
    m = np.arange(limit).clip(1)
    return digamma(m), m * (m * polygamma(1, m) - 1), np.log(m) - digamma(m)
