"""The first pass, on what is left of many columns x after one regression of them all on w."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.sparse import csr_array
from scipy.special import ndtri

from ...array_types import Floats
from ...columns.column import Column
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


@dataclass(frozen=True)
class BinnedFactor:
    """What is left of y, on the table's N rows. Features are 0 where it is missing."""

    bins: BinnedColumn
    features: Floats  # (N, q)
    nearby: Floats  # (N, q) their mean among each row's neighbours
    is_additive: bool
    model_error: float = 0.0  # as an `AdjustedFactor` has it


def binned_residuals(
    values: Floats, partners: Sequence[Column], ws: Sequence[Confounders], table: SamplingDesign
) -> list[list[BinnedColumn]]:
    """For each w, the bins of (V, N) values, on the N rows of the table's design.

    Codes, and columns of which w predicts next to nothing, keep their own bins and point masses.
    """
    plain = [
        binned(Column(each, (0, 0), False, table.groups.ids), partners, table) for each in values
    ]
    is_known = np.isfinite(values)
    centres = np.where(is_known, values, 0).sum(1) / is_known.sum(1).clip(1)
    points = tail_compressed(np.where(is_known, values, centres[:, None]).T.copy())
    are_numbers, found = np.array([not each.n_classes for each in plain]), []
    for w in ws:
        rows = table.rows.searchsorted(w.design.rows)
        known = points if len(rows) == len(points) else standardized(points[rows])
        left = torch.from_numpy(w.misses(known)[0]).float().T.contiguous().numpy()
        is_adjusted = are_numbers & (left.var(1) < 1 - NEGLIGIBLE**4) & (np.ptp(left, axis=1) > 0)
        # Ties are broken, so the bins of their ranks are the same for all.
        ranks = Column(np.arange(len(rows), dtype=float), (0, 0))
        template, own = binned(ranks, (), table), list(plain)
        shuffled = w.design.shuffled(len(rows))  # the first rows of strata are all 0
        for index in np.flatnonzero(is_adjusted):
            of_row, ordered = (
                np.zeros(table.n_rows, np.uint8),
                rows[shuffled[left[index, shuffled].argsort()]],
            )
            of_row[ordered] = template.of_row
            ordered = compact(ordered[is_known[index, ordered]])
            details = {"ordered": ordered, "values": left[index, rows.searchsorted(ordered)]}
            own[index] = replace(template, of_row=of_row * is_known[index], **details)
        found.append(own)
    return found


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
