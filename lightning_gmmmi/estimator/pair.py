"""GMM-MI for one pair of checked columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..array_types import Floats
from ..config import UNITS_PER_NAT, GMMMIConfig
from ..results.estimate import Flag, MIEstimate
from .column import Column
from .parts import read_pair
from .reading import Reading, Replicated
from .refitting import estimate_by_refitting
from .resamples import Resamples
from .rows import ENOUGH_EVENTS, usable_rows


@dataclass(frozen=True)
class Cell:
    """An estimate, and its numbers before they were cut at 0: a mean of many cells needs those."""

    estimate: MIEstimate
    uncut_mean: float
    uncut_samples: Floats


def estimate_pair(
    x: Column, y: Column, given: Sequence[Column], config: GMMMIConfig, seed: int
) -> Cell:
    rows, flags = usable_rows(x, y, given, seed)
    resamples = Resamples(len(x.values), config.n_bootstrap, seed, rows)
    x, y = x.restricted(rows), y.restricted(rows)
    given = [z for z in (z.restricted(rows) for z in given) if not z.is_constant]

    if x.is_constant or y.is_constant:
        found = _replicated(Reading(np.zeros(len(rows))), resamples)
    elif not (y.categorical or given) and _is_monotone_map(x, y):
        found = _replicated(_entropy_of_values(x), resamples)
    elif given or refits(config):
        found = estimate_by_refitting(x, y, given, config, resamples)
    else:
        reading = read_pair(x, y, config, seed)
        found = _replicated(_allowing_for_few_events(reading, x, y), resamples)
    if not (math.isfinite(found.mean) and np.isfinite(found.samples).all()):
        raise FloatingPointError("The mixture collapsed. Raise reg_covar or shrinkage.")
    return _bounded(found, x, y, flags, config)


def refits(config: GMMMIConfig) -> bool:
    """Whether MI is that of the mixture itself, as in the paper, with nothing counted."""
    return config.integration != "data" or not config.debias


def _is_monotone_map(x: Column, y: Column) -> bool:
    steps = np.sign(np.diff(y.values[x.order]))
    if abs(steps.sum()) != np.count_nonzero(steps):
        return False
    return np.array_equal(steps != 0, np.diff(x.values[x.order]) != 0)


def _entropy_of_values(x: Column) -> Reading:
    """All that the rows can show of I(x; x): log N if no value repeats."""
    surprise = np.log(len(x.values) / x.levels.counts)[x.levels.of_row]
    return Reading(surprise, flags=("deterministic",))


def _allowing_for_few_events(reading: Reading, x: Column, y: Column) -> Reading:
    """No resampling shows an event that these rows lack, and one may be all the difference."""
    one_row = max(1.0, float(reading.pointwise.max() - reading.mean)) / len(x.values)
    reading = replace(reading, doubt=math.hypot(reading.doubt, one_row))
    n_events = len(x.values) - max(each.levels.counts.max() for each in (x, y))
    if n_events < ENOUGH_EVENTS and reading.mean < 2 * reading.error:
        return replace(reading, flags=(*reading.flags, "few_samples"))
    return reading


def _replicated(reading: Reading, resamples: Resamples) -> Replicated:
    samples = resamples.means(reading.pointwise[None])[:, 0]
    if len(samples):
        samples += reading.mean - samples.mean()
    return Replicated(reading.mean, samples, reading.doubt, reading.n_components, reading.flags)


def _bounded(
    found: Replicated, x: Column, y: Column, flags: Sequence[Flag], config: GMMMIConfig
) -> Cell:
    """MI is at least 0, and at most a categorical variable's entropy. The error bar stays whole."""
    entropy, ceiling = y.limits
    samples, doubt = found.samples, found.doubt
    if config.debias:
        # The entropy of few rows is itself too low, so what it cuts off may well be real.
        doubt = math.hypot(doubt, max(0.0, min(found.mean, ceiling) - entropy))
    if doubt and len(samples):
        samples = samples + doubt * _noise(x, y, len(samples))
    scale = UNITS_PER_NAT[config.unit]
    estimate = MIEstimate(
        mean=scale * min(max(0.0, found.mean), entropy),
        std=scale * float(samples.std(ddof=1)) if len(samples) else math.nan,
        samples=scale * samples.clip(0, ceiling),
        n_components=found.n_components,
        n_used=len(x.values),
        flags=tuple(dict.fromkeys([*flags, *found.flags])),
        categorical=y.categorical,
        unit=config.unit,
        ceiling=scale * ceiling,
    )
    return Cell(estimate, scale * found.mean, scale * samples)


def _noise(x: Column, y: Column, size: int) -> Floats:
    """Standardised noise that is the same for the same pair, and independent between pairs."""
    noise = np.random.default_rng([x.fingerprint, y.fingerprint]).normal(size=size)
    return (noise - noise.mean()) / noise.std(ddof=1)
