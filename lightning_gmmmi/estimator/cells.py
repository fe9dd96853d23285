"""An estimate's last step: its doubt joins its replicates, and it is cut to what MI can be."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats, Indices
from ..config import UNITS_PER_NAT, GMMMIConfig
from ..results.estimate import MIEstimate, bits_to_flags, flags_to_bits
from .bins import Binned
from .first_pass import Counted
from .rows import ENOUGH_EVENTS, FEWEST_ROWS, are_few
from .search import is_underfit

NEGLIGIBLY_LUMPED = 0.02


@dataclass(frozen=True)
class Cells:
    """P estimates, in the configured unit."""

    mean: Floats
    std: Floats
    ceiling: Floats
    n_components: Indices
    n_used: Indices
    flag_bits: NDArray[np.uint32]
    doubt: Floats  # the part of `std` that no resampling shows
    # Before the cut at 0, which a mean over many cells must not see.
    uncut_mean: Floats
    uncut_samples: Floats  # (P, B)

    @classmethod
    def joined(cls, parts: Iterable["Cells"]) -> "Cells":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def only(self, categorical: bool, unit: str) -> MIEstimate:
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
        )


def bounded(
    mean: Floats,
    samples: Floats,
    doubt: Floats,
    limits: tuple[float, float],
    config: GMMMIConfig,
    rng: np.random.Generator,
    **labels: np.ndarray,
) -> Cells:
    """MI is at least 0, and at most the first of the `limits`. The error bar stays whole."""
    entropy, ceiling = limits
    if config.debias:
        # The entropy of few rows is itself too low, so what it cuts off may well be real.
        doubt = np.hypot(doubt, (mean.clip(max=ceiling) - entropy).clip(0))
    std = np.full(len(mean), math.nan)
    if samples.size:
        noise = rng.normal(size=samples.shape)
        noise = (noise - noise.mean(1, keepdims=True)) / noise.std(1, ddof=1, keepdims=True)
        samples = samples + doubt[:, None] * noise
        std = samples.std(1, ddof=1)
    scale = UNITS_PER_NAT[config.unit]
    return Cells(
        mean=scale * mean.clip(0, entropy),
        std=scale * std,
        ceiling=np.full(len(mean), scale * ceiling),
        doubt=scale * doubt,
        uncut_mean=scale * mean,
        uncut_samples=scale * samples,
        **labels,
    )


def has_few_events(
    n_events: Indices | int, mean: Floats | float, error: Floats | float
) -> np.ndarray:
    """No resampling shows an event that these rows lack, and one may be all the difference."""
    return np.asarray((n_events > 0) & (n_events < ENOUGH_EVENTS) & (mean < 2 * error))


def cells_of_counts(
    counted: Counted, xs: Sequence[Binned], y: Binned, config: GMMMIConfig, rng: np.random.Generator
) -> Cells:
    """Those of the first pass. A pair with too few rows is NaN, and flagged as failed."""
    varies, usable = counted.n_events > 0, counted.n_used >= FEWEST_ROWS
    mean, offsets = counted.mean * varies, counted.offsets * varies[:, None]
    if offsets.size:
        offsets -= offsets.mean(1, keepdims=True)
    error = offsets.std(1) if offsets.size else np.sqrt(2 * mean.clip(0) / counted.n_used.clip(1))
    lumped = np.array([x.lumped for x in xs]) + y.lumped
    # Lumped classes could hold as much as the others, for each of their rows.
    doubt = np.hypot(counted.doubt, mean.clip(0) * lumped / (1 - lumped).clip(0.1)) * varies
    n_classes = np.maximum([x.n_classes for x in xs], y.n_classes)
    few = are_few(counted.n_used, n_classes) | has_few_events(
        counted.n_events, mean, error + counted.one_row
    )
    coarse = is_underfit(doubt, error) | (lumped > NEGLIGIBLY_LUMPED)
    flag_bits = few * flags_to_bits(["few_samples"]) | coarse * flags_to_bits(["underfit"])
    mean = np.where(usable, mean, np.nan)
    cells = bounded(
        mean,
        mean[:, None] + offsets,
        np.hypot(doubt, counted.one_row * varies),
        y.limits,
        config,
        rng,
        n_components=np.zeros(len(mean), np.intp),
        n_used=counted.n_used * usable,
        flag_bits=np.where(usable, flag_bits, flags_to_bits(["failed"])).astype(np.uint32),
    )
    return replace(cells, uncut_samples=cells.uncut_samples.astype(np.float32))
