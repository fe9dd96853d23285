"""Strips of gaps, halved again and again. The bins of all depths lie in one array, of length M."""

from dataclasses import dataclass

import numpy as np

from ...array_types import Floats, Indices
from ...columns.levels import lengths_of

# Two, to the nearest halving: the density 1 / width of a single gap has no finite mean.
FEWEST_GAPS_IN_BIN = 2**0.5


@dataclass(frozen=True)
class NestedBins:
    strip: Indices  # (M,)
    low: Indices  # (M,) its first gap, counted within its strip
    gaps: Indices  # (M,) how many it has
    depths: Indices  # (depths, strips) how often each strip has been halved
    starts: Indices  # (depths, strips) its first bin

    @classmethod
    def of(cls, n_gaps: Indices, most_depth: int) -> "NestedBins":
        """Each strip is halved 0 to `most_depth` times, as far as it has the gaps."""
        depths = np.minimum(
            np.arange(most_depth + 1)[:, None], halvings(n_gaps, FEWEST_GAPS_IN_BIN)
        )
        n_bins = 1 << depths.ravel()
        starts = n_bins.cumsum() - n_bins
        strip = (np.arange(len(n_bins)) % len(n_gaps)).repeat(n_bins)
        index = np.arange(len(strip)) - starts.repeat(n_bins)
        depth, size = depths.repeat(n_bins), n_gaps[strip]
        scaled = size * index
        low, high = scaled >> depth, (scaled + size) >> depth
        return cls(strip, low, high - low, depths, starts.reshape(depths.shape))

    @property
    def counts(self) -> Indices:
        """(depths,) of bins."""
        return lengths_of(self.starts[:, 0], len(self.strip))

    def sums(self, values: Floats) -> Floats:
        """(depths,) of (M,) values."""
        return np.asarray(np.add.reduceat(values, self.starts[:, 0]))

    def replaced(self, lacks: np.ndarray) -> tuple[Indices, Indices]:
        """The bins that are not counted, and for each the coarser one that holds it.

        A bin is halved only if neither half `lacks` groups. A whole strip stands for itself.
        """
        if not lacks.any():
            return np.empty(0, np.intp), np.empty(0, np.intp)
        source, lacks = np.arange(len(lacks)), lacks.copy()
        for depth in range(1, len(self.depths)):
            n_bins = 1 << self.depths[depth]
            bins = self.starts[depth, 0] + np.arange(n_bins.sum())
            is_halved = (self.depths[depth] - self.depths[depth - 1]).repeat(n_bins)
            index = bins - self.starts[depth].repeat(n_bins)
            parent = self.starts[depth - 1].repeat(n_bins) + (index >> is_halved)
            other_half = bins - index + (index ^ is_halved)
            lacks[bins] |= lacks[other_half] | lacks[parent]
            source[bins] = np.where(lacks[bins], source[parent], bins)
        return np.flatnonzero(lacks), source[lacks]


def halvings(count: Indices | float, fewest: float) -> Indices:
    """How often `count` can be halved before it is under `fewest`."""
    return np.log2(np.maximum(1, count / fewest)).astype(np.intp)
