"""The last step: an estimate gets its whole error bar, and is cut to what MI can be."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats, Indices
from ..config import UNITS_PER_NAT, GMMMIConfig
from ..results.estimate import MIEstimate, bits_to_flags
from ..sampling.design import SamplingDesign
from ..sampling.error_budget import Amount, ErrorBudget
from ..sampling.rows import allowance_for_few_groups
from .interface import RawEstimates


@dataclass(frozen=True)
class Entries:
    """P finished estimates in the configured unit, as a matrix holds them. (P,) unless marked."""

    mean: Floats
    std: Floats
    ceiling: Floats
    n_components: Indices
    n_used: Indices
    flag_bits: NDArray[np.uint32]
    sampling: Floats  # the part of `std` that resampling shows; 0 without replicates
    systematic: Floats  # and the rest
    # Before the cut at 0, which a mean over many entries must not see.
    uncut_mean: Floats
    uncut_samples: Floats  # (P, B)

    def only(self, categorical: bool, unit: str, table: SamplingDesign) -> MIEstimate:
        return MIEstimate(
            mean=self.mean.item(),
            std=self.std.item(),
            samples=self.uncut_samples[0].clip(0, self.ceiling),
            ceiling=self.ceiling.item(),
            n_components=self.n_components.item(),
            n_used=self.n_used.item(),
            flags=bits_to_flags(self.flag_bits.item()),
            categorical=categorical,
            unit=unit,
            n_groups=table.n_table_groups,
        )


def finished(
    raw: RawEstimates,
    limits: Sequence[Amount],
    design: SamplingDesign,
    config: GMMMIConfig,
    rng: np.random.Generator,
) -> Entries:
    """Cut each mean to [0, H], and give it the error bar √(var of replicates + systematic²).

    The systematic error is added to the replicates as normal noise, so that scores inherit it.

    Args:
        limits: The entropy H of y in these rows and the most that it could be, in nat.
        rng: For that noise.
    """
    (entropy, ceiling), samples = limits, raw.replicates
    # The entropy of few rows is itself too low, so what it cuts off may well be real.
    cut_off = (raw.mean.clip(max=ceiling) - entropy).clip(0) * config.debias
    factor, one_group = allowance_for_few_groups(design)
    centre = raw.mean[:, None].astype(samples.dtype)
    samples = centre + factor * (samples - centre)
    unseen = np.hypot(cut_off, one_group * (samples != 0).any(1))  # a constant is sure to hold 0
    systematic = np.asarray((raw.errors + ErrorBudget(rare_rows=unseen)).total)
    std, sampling = np.full(len(samples), math.nan), np.zeros(len(samples))
    if samples.size:
        sampling = _deviation(samples - samples.mean(1, keepdims=True)).astype(float)
        noise = rng.standard_normal(samples.shape, samples.dtype)
        noise -= noise.mean(1, keepdims=True)
        noise *= (systematic / _deviation(noise)).astype(noise.dtype)[:, None]
        samples = samples + noise
        std = _deviation(samples - samples.mean(1, keepdims=True)).astype(float)
    scale = UNITS_PER_NAT[config.unit]
    return Entries(
        mean=scale * raw.mean.clip(0, entropy),
        std=scale * std,
        ceiling=np.full(len(samples), scale * ceiling),
        n_components=raw.n_components,
        n_used=raw.n_used,
        flag_bits=raw.flag_bits,
        sampling=scale * sampling,
        systematic=scale * systematic,
        uncut_mean=scale * raw.mean,
        uncut_samples=scale * samples,
    )


def _deviation(centred: Floats) -> Floats:
    """(P,) standard deviations, of (P, B) values with mean 0."""
    return np.asarray(np.sqrt(np.einsum("pb,pb->p", centred, centred) / (centred.shape[1] - 1)))
