"""The first pass, for many columns x and one y."""

import numpy as np

from ...columns.limits import FEWEST_ROWS
from ...results.estimate import flags_to_bits
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import is_underfit
from ...sampling.rows import are_few, has_few_events
from ..interface import RawEstimates
from .bins import BinnedColumn
from .tables import FirstPass

NEGLIGIBLY_LUMPED = 0.02


def estimate(x: FirstPass, y: BinnedColumn, n_columns: int, design: SamplingDesign) -> RawEstimates:
    """A pair with too few rows is NaN, and flagged as failed."""
    counted, xs = x.with_column(y, n_columns), x.columns[:n_columns]
    varies, usable = counted.n_events > 0, counted.n_used >= FEWEST_ROWS
    mean, offsets = counted.mean * varies, counted.offsets * varies[:, None]
    if offsets.size:
        offsets -= offsets.mean(1, keepdims=True)
    error = offsets.std(1) if offsets.size else np.sqrt(2 * mean.clip(0) / counted.n_used.clip(1))
    lumped = np.array([x.lumped for x in xs]) + y.lumped
    # Lumped classes could hold as much as the others, for each of their rows.
    systematic = (
        np.hypot(counted.systematic, mean.clip(0) * lumped / (1 - lumped).clip(0.1)) * varies
    )
    n_classes = np.maximum([x.n_classes for x in xs], y.n_classes)
    few = are_few(counted.n_used, n_classes) | has_few_events(
        counted.n_events, mean, error + counted.one_row
    )
    coarse = is_underfit(systematic, error) | (lumped > NEGLIGIBLY_LUMPED)
    flag_bits = few * flags_to_bits(["few_samples"]) | coarse * flags_to_bits(["underfit"])
    flag_bits = np.where(usable, flag_bits, flags_to_bits(["failed"])) | flags_to_bits(design.flags)
    mean = np.where(usable, mean, np.nan)
    return RawEstimates(
        mean,
        mean[:, None] + offsets,
        np.hypot(systematic, counted.one_row * varies),
        n_components=np.zeros(len(mean), np.intp),
        n_used=counted.n_used * usable,
        flag_bits=flag_bits.astype(np.uint32),
    )
