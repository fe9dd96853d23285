"""The first pass, on what is left of many columns x after one regression of them all on w."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import ndtri

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.levels import sorted_rows
from ...columns.transforms import standardized, tail_compressed
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...significance import NEGLIGIBLE
from ..binned import estimate as first_pass
from ..binned.bins import BinnedColumn, binned, compact
from ..binned.tables import BinnedPairs
from ..interface import RawEstimates
from .confounders import Confounders
from .leftover import Leftover, checked

VALUES_AT_ONCE = 2**18  # in a regression: they stay in the cache


@dataclass(frozen=True)
class BinnedFactor:
    """What is left of y, on the table's N rows. Features are 0 where it is missing."""

    bins: BinnedColumn
    features: Floats  # (N, q)
    nearby: Floats  # (N, q) their mean among each row's neighbours
    is_additive: bool
    model_error: float = 0.0  # as an `AdjustedFactor` has it


def binned_residuals(
    values: Floats,
    partners: Sequence[Column],
    ws: Sequence[Confounders],
    table: SamplingDesign,
    symmetric: bool,
) -> list[list[BinnedColumn]]:
    """For each w, the bins of (V, N) values, on the N rows of the table's design.

    Codes, and columns of which w predicts next to nothing, keep their own bins and point masses.
    If the matrix is `symmetric`, they are paired with each other.
    """
    plain = [
        binned(Column(each, (0, 0), False, table.groups.ids), partners, table) for each in values
    ]
    found, step = [list(plain) for _ in ws], max(1, VALUES_AT_ONCE // table.n_rows)
    binners = [_ResidualBins.of(w, table) for w in ws]
    numbers = np.flatnonzero([not each.n_classes for each in plain])
    for first in range(0, len(numbers), step):
        some = numbers[first : first + step]
        is_known = np.isfinite(values[some])
        centres = np.where(is_known, values[some], 0).sum(1) / is_known.sum(1).clip(1)
        points = tail_compressed(np.where(is_known, values[some], centres[:, None]).T).copy()
        for columns, binner in zip(found, binners, strict=True):
            left = binner.left_of(points)
            is_adjusted = (left.var(1) < 1 - NEGLIGIBLE**4) & (np.ptp(left, axis=1) > 0)
            for index in np.flatnonzero(is_adjusted):
                own = _without_zeros(left[index]) if symmetric else left[index]
                columns[some[index]] = binner.binned(own, is_known[index])
    return found


def _without_zeros(left: NDArray[np.float32]) -> NDArray[np.float32]:
    """The first row of a stratum has the contrast 0 in every column, which would look like MI."""
    rng, is_zero = np.random.default_rng(zlib.crc32(left.data)), left == 0
    noise = rng.standard_normal(len(left), np.float32) * left[~is_zero].std()
    return np.where(is_zero, noise, left)


@dataclass(frozen=True)
class _ResidualBins:
    """For one w, which is known on n of the table's rows.

    Attributes:
        rows: (n,) their places in the table.
        shuffled: (n,) a random order of them, which breaks ties: the first rows of strata are 0.
        template: The bins of n ranks, which are then the same for all columns.
    """

    w: Confounders
    rows: Indices
    shuffled: Indices
    template: BinnedColumn

    @classmethod
    def of(cls, w: Confounders, table: SamplingDesign) -> "_ResidualBins":
        rows = table.rows.searchsorted(w.design.rows)
        ranks = Column(np.arange(len(rows), dtype=float), (0, 0))
        return cls(w, rows, w.design.shuffled(len(rows)), binned(ranks, (), table))

    def left_of(self, points: Floats) -> NDArray[np.float32]:
        """(V, n) what w leaves of (N, V) points, in the shuffled order."""
        known = points if len(self.rows) == len(points) else standardized(points[self.rows])
        return np.ascontiguousarray(self.w.misses(known)[0].astype(np.float32)[self.shuffled].T)

    def binned(self, left: NDArray[np.float32], is_known: NDArray[np.bool_]) -> BinnedColumn:
        order, of_row = sorted_rows(left), np.zeros(len(is_known), np.uint8)
        ordered = self.rows[self.shuffled[order]]
        of_row[ordered], kept = self.template.of_row, is_known[ordered]
        ordered, values = compact(ordered[kept]), left[order[kept]]
        return replace(self.template, of_row=of_row * is_known, ordered=ordered, values=values)


def features_of_bins(column: BinnedColumn) -> np.ndarray:
    """(2, N) as `leftover.features`, from the middle of each bin; 0 where a value is missing."""
    counts = np.bincount(column.of_row, minlength=2)[1:]
    shares = counts / max(1, counts.sum())
    scores = ndtri((shares.cumsum() - shares / 2).clip(1e-9, 1 - 1e-9))
    by_bin = np.c_[scores, abs(scores)]
    by_bin -= shares @ by_bin
    by_bin /= np.sqrt(shares @ by_bin**2).clip(1e-9)
    return np.vstack([np.zeros(2), by_bin]).T.astype(np.float32).take(column.of_row, 1)


def as_factor(column: BinnedColumn, averaging: csr_array) -> BinnedFactor:
    """A latent as y."""
    own = features_of_bins(column).T
    return BinnedFactor(column, own, averaging @ own, True)


def estimate(
    pairs: BinnedPairs, ys: Sequence[BinnedFactor], design: SamplingDesign, config: GMMMIConfig
) -> RawEstimates:
    """For pairs that come y by y, each with the first so many x."""
    of_x, heights = np.stack([*map(features_of_bins, pairs.xs)]), np.bincount(pairs.j)
    parts = (
        vars(Leftover.of(of_x[:height], y.features, y.nearby, design)).values()
        for y, height in zip(ys, heights, strict=True)
        if height
    )
    leftover = Leftover(*map(np.concatenate, zip(*parts, strict=True)))
    is_additive = np.array([y.is_additive for y in ys])[pairs.j]
    model_error = np.array([y.model_error for y in ys])[pairs.j]
    found = first_pass.estimate(pairs, design, config)
    return checked(found, leftover, is_additive, model_error, len(of_x))
