"""The first pass, for many pairs at once."""

import numpy as np

from ...columns.codes import share_of_singles
from ...columns.limits import FEWEST_ROWS
from ...config import GMMMIConfig
from ...results.estimate import flags_to_bits
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import NOTEWORTHY, ErrorBudget, dominates
from ...sampling.rows import ENOUGH_ROWS, are_few, has_few_events
from ..interface import RawEstimates
from .tables import BinnedPairs, counted


def estimate(pairs: BinnedPairs, design: SamplingDesign, config: GMMMIConfig) -> RawEstimates:
    """I(x; y) for each pair. One with too few rows is NaN, and flagged as failed."""
    found, of_x, of_y = counted(pairs, design), pairs.of_x, pairs.of_y
    varies, usable = found.n_events > 0, found.n_used >= FEWEST_ROWS
    added, of_singles = share_of_singles(np.maximum(of_x("singles"), of_y("singles")))
    scale = varies * (1 + added)
    mean, offsets = found.mean * scale, found.offsets * scale.astype(np.float32)[:, None]
    sampling = np.sqrt(2 * mean.clip(0) / found.n_used.clip(1))
    if config.n_bootstrap:
        offsets -= offsets.mean(1, keepdims=True)
        sampling = offsets.std(1)
    # The rows of classes that share a bin could hold as much as the others.
    lumped = of_x("lumped") + of_y("lumped")
    errors = ErrorBudget(found.resolution, found.overfitting, found.rare_rows) * varies
    errors += ErrorBudget(resolution=lumped, rare_rows=of_singles) * mean.clip(0)
    n_classes = np.maximum(of_x("n_classes"), of_y("n_classes"))
    few = are_few(found.n_used, n_classes) | dominates(errors.rare_rows, sampling)
    if design.groups is not None:
        few |= dominates(errors.overfitting, sampling) | (design.effective_groups < ENOUGH_ROWS)
        few |= (of_y("n_classes") > 0) & are_few(of_y("n_draws"), of_y("n_classes"))
    few |= has_few_events(found.n_events, mean, sampling + errors.rare_rows)
    coarse = dominates(errors.resolution, sampling) | (lumped > NOTEWORTHY)
    flag_bits = few * flags_to_bits(["few_samples"]) | coarse * flags_to_bits(["underfit"])
    flag_bits = np.where(usable, flag_bits, flags_to_bits(["failed"])) | flags_to_bits(design.flags)
    flag_bits |= of_y("has_rare_classes") * flags_to_bits(["rare_classes"])
    mean = np.where(usable, mean, np.nan)
    details = np.zeros(len(mean), np.intp), found.n_used * usable, flag_bits.astype(np.uint32)
    return RawEstimates(mean, mean[:, None].astype(np.float32) + offsets, errors, *details)
