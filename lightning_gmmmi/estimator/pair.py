"""GMM-MI for one pair of checked columns."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config import GMMMIConfig
from ..results.estimate import Flag, flags_to_bits
from .cells import Cells, bounded, has_few_events
from .column import Column
from .parts import read_pair
from .reading import Reading, Replicated
from .refitting import estimate_by_refitting
from .resamples import Resamples
from .rows import usable_rows


def estimate_pair(
    x: Column, y: Column, given: Sequence[Column], config: GMMMIConfig, seed: int
) -> Cells:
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
    rng = np.random.default_rng([x.fingerprint, y.fingerprint])  # independent between pairs
    return _cells(found, flags, y.limits, len(rows), config, rng)


def cells_of_reading(
    reading: Reading,
    flags: Sequence[Flag],
    limits: tuple[float, float],
    resamples: Resamples,
    config: GMMMIConfig,
) -> Cells:
    rng = np.random.default_rng(zlib.crc32(reading.pointwise.tobytes()))
    return _cells(_replicated(reading, resamples), flags, limits, len(resamples.rows), config, rng)


def _cells(
    found: Replicated,
    flags: Sequence[Flag],
    limits: tuple[float, float],
    n_used: int,
    config: GMMMIConfig,
    rng: np.random.Generator,
) -> Cells:
    if not (math.isfinite(found.mean) and np.isfinite(found.samples).all()):
        raise FloatingPointError("The mixture collapsed. Raise reg_covar or shrinkage.")
    return bounded(
        np.array([found.mean]),
        found.samples[None],
        np.array([found.doubt]),
        limits,
        config,
        rng,
        n_components=np.array([found.n_components]),
        n_used=np.array([n_used]),
        flag_bits=np.array([flags_to_bits({*flags, *found.flags})], np.uint32),
    )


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
    """The value is in doubt by one row at least."""
    one_row = max(1.0, float(reading.pointwise.max() - reading.mean)) / len(x.values)
    reading = replace(reading, doubt=math.hypot(reading.doubt, one_row))
    n_events = len(x.values) - max(each.levels.counts.max() for each in (x, y))
    if has_few_events(n_events, reading.mean, reading.error):
        return replace(reading, flags=(*reading.flags, "few_samples"))
    return reading


def _replicated(reading: Reading, resamples: Resamples) -> Replicated:
    samples = resamples.means(reading.pointwise[None])[:, 0]
    if len(samples):
        samples += reading.mean - samples.mean()
    return Replicated(reading.mean, samples, reading.doubt, reading.n_components, reading.flags)
