"""The first pass, for many pairs at once: a count, and a first fit where that is too coarse."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...array_types import Floats, Indices
from ...columns.codes import share_of_singles
from ...columns.limits import FEWEST_ROWS
from ...config import GMMMIConfig
from ...results.estimate import flags_to_bits
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import NOTEWORTHY, ErrorBudget, dominates, spread_of_range
from ...sampling.rows import are_few, has_few_events
from ...significance import NEGLIGIBLE
from ..interface import RawEstimates, estimator
from .residuals import FirstFit, Regressor, first_fit
from .tables import NUMBERS_AT_ONCE, BinnedEstimates, BinnedPairs, counted


@estimator
def estimate(pairs: BinnedPairs, design: SamplingDesign, config: GMMMIConfig) -> RawEstimates:
    """I(x; y) for each pair. One with too few rows is NaN, and flagged as failed."""
    found, of_x, of_y = _with_lumped(counted(pairs, design), pairs), pairs.of_x, pairs.of_y
    _refine(found, pairs, design)
    varies, usable = found.n_events > 0, found.n_used >= FEWEST_ROWS
    added, of_singles = share_of_singles(np.maximum(of_x("singles"), of_y("singles")))
    scale = varies * (1 + added)
    mean, offsets = found.mean * scale, found.offsets * scale.astype(np.float32)[:, None]
    sampling = np.sqrt(2 * mean.clip(0) / found.n_used.clip(1))
    if config.n_bootstrap:
        offsets -= offsets.mean(1, keepdims=True)
        sampling = np.sqrt(np.einsum("pb,pb->p", offsets, offsets) / config.n_bootstrap)
    errors = found.errors * varies + ErrorBudget(rare_rows=of_singles * mean.clip(0))

    few = are_few(found.n_used, np.maximum(of_x("n_classes"), of_y("n_classes")))
    few |= (of_y("n_classes") > 0) & are_few(of_y("n_draws"), of_y("n_classes"))
    few |= design.has_few_groups
    few |= dominates(np.hypot(errors.rare_rows, errors.overfitting), sampling)
    few |= has_few_events(found.n_events, mean, sampling + errors.rare_rows)
    coarse = dominates(errors.resolution, sampling)
    flag_bits = few * flags_to_bits(["few_samples"]) | coarse * flags_to_bits(["underfit"])
    flag_bits = np.where(usable, flag_bits, flags_to_bits(["failed"])) | flags_to_bits(design.flags)
    flag_bits |= of_y("has_rare_classes") * flags_to_bits(["rare_classes"])
    mean = np.where(usable, mean, np.nan)
    details = np.zeros(len(mean), np.intp), found.n_used * usable, flag_bits.astype(np.uint32)
    return RawEstimates(mean, mean[:, None].astype(np.float32) + offsets, errors, *details)


def _with_lumped(found: BinnedEstimates, pairs: BinnedPairs) -> BinnedEstimates:
    """The rows of classes that share a bin could hold as much as the others."""
    lumped = (pairs.of_x("lumped") + pairs.of_y("lumped")) * found.mean.clip(0)
    return replace(found, resolution=np.hypot(found.resolution, lumped))


def _refine(found: BinnedEstimates, pairs: BinnedPairs, design: SamplingDesign) -> None:
    """Put in a first fit, where the count may have missed something and the fit shows more."""
    # The pointwise MI of a Gaussian pair has the variance ρ².
    sampling = np.sqrt(-np.expm1(-2 * found.mean.clip(0)) / design.n_rows)
    is_coarse = found.resolution > np.maximum(NEGLIGIBLE * sampling, NOTEWORTHY / 2)
    chosen = np.flatnonzero(is_coarse | (pairs.of_x("lumped") + pairs.of_y("lumped") > 0))
    xs = [Regressor(x, 0, design.groups) for x in pairs.xs]
    ys = [Regressor(y, 1, design.groups) for y in pairs.ys]
    step = max(1, NUMBERS_AT_ONCE // design.n_rows)
    for first in range(0, len(chosen), step):
        some = chosen[first : first + step].tolist()
        fits = {p: fit for p in some if (fit := first_fit(xs[pairs.i[p]], ys[pairs.j[p]]))}
        if fits:
            fitted = _with_rest([*fits.values()], design, pairs.compiles)
            _put_higher(found, np.array([*fits]), fitted)


def _with_rest(fits: Sequence[FirstFit], design: SamplingDesign, compiles: bool) -> BinnedEstimates:
    """Each fit's own MI, plus I(x; r)."""
    xs, residuals = [fit.regressor for fit in fits], [fit.residual for fit in fits]
    pairs = BinnedPairs(xs, residuals, np.arange(len(fits)), np.arange(len(fits)), compiles)
    rest = _with_lumped(counted(pairs, design), pairs)
    sums = [(fit.pointwise.sum(), fit.beyond_normal) for fit in fits]
    means, beyond_normal = np.transpose(sums) / rest.n_used

    by_block = np.empty((len(fits), design.n_blocks))
    for own, mean, fit in zip(by_block, means, fits, strict=True):
        is_used = np.minimum(fit.regressor.of_row, fit.residual.of_row) > 0
        own[:] = np.bincount(design.blocks, fit.pointwise - mean * is_used, design.n_blocks)
    offsets = rest.offsets + design.replicate_sums(by_block / rest.n_used[:, None])

    # As in a full fit, as much again as was counted may be too fine to count.
    missed = spread_of_range(rest.mean.clip(0) + beyond_normal)
    unseen = np.array([fit.unseen for fit in fits])
    resolution = np.sqrt(rest.resolution**2 + missed**2 + unseen**2)
    return replace(rest, mean=rest.mean + means, offsets=offsets, resolution=resolution)


def _put_higher(found: BinnedEstimates, pairs: Indices, fitted: BinnedEstimates) -> None:
    """Both read low by what they cannot resolve, so the one that surely shows more is kept."""

    def at_least(estimates: BinnedEstimates) -> Floats:
        return np.asarray(estimates.mean - estimates.errors.total)

    is_higher = at_least(fitted) > at_least(found)[pairs]
    for name in "mean", "offsets", "resolution", "overfitting", "rare_rows":
        getattr(found, name)[pairs[is_higher]] = getattr(fitted, name)[is_higher]
