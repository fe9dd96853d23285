"""From columns of a whole table to a finished estimate: choose the rows, and the estimator."""

import math
import zlib
from dataclasses import replace

import numpy as np

from ..columns.column import Column
from ..columns.variables import Variables
from ..config import GMMMIConfig, refits
from ..results.estimate import MIEstimate, bits_to_flags, flags_to_bits
from ..sampling.design import SamplingDesign
from ..sampling.rows import design_for_pair, design_for_vectors
from ..significance import critical_z
from .entries import Entries, finished
from .interface import RawEstimates
from .pairwise import estimate as pairwise
from .pointwise import PointwiseMI
from .published import estimate as published
from .vectors import estimate as vectors
from .vectors import total_correlation
from .vectors.column_set import Layer, column_sets


def estimate_pair(x: Column, y: Column, table: SamplingDesign, config: GMMMIConfig) -> Entries:
    """I(x; y)."""
    design = design_for_pair(x, y, table)
    x, y = x.restricted(design.rows), y.restricted(design.rows)
    if x.is_constant or y.is_constant:
        raw = PointwiseMI(np.zeros(design.n_rows)).bootstrapped(design)
    elif not y.categorical and _is_monotone_map(x, y):
        # All that the rows can show of I(x; x) is the entropy of its values: log N if none repeats.
        surprise = np.log(design.n_rows / x.levels.counts)[x.levels.of_row]
        raw = PointwiseMI(surprise, flags=("deterministic",)).bootstrapped(design)
    else:
        method = published.estimate if refits(config) else pairwise.estimate
        raw = method((x, y), design, config)
    return finished_pair(raw, x, y, design, config)


def finished_pair(
    raw: RawEstimates, x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig
) -> Entries:
    rng = np.random.default_rng([x.fingerprint, y.fingerprint])  # independent between pairs
    return finished(raw, y.limits, design, config, rng)


def estimate_of_layer(
    x: Layer, y: Variables, table: SamplingDesign, config: GMMMIConfig
) -> MIEstimate:
    """I(x; y), where y is one categorical column, or any number of continuous ones."""
    config = replace(config, integration="data", debias=True)  # the paper's ways are for pairs
    design = design_for_vectors([x.variables, y], table)
    xs, ys = column_sets(x, y, design)
    first_y = table.column(y.column(0), 1, y.categorical[0])
    limits = first_y.restricted(design.rows).limits
    if xs.width == len(y) == 1:
        only = table.column(design.spread(xs.column(0)), 0)
        entries = estimate_pair(only, first_y, table, config)
        return entries.only(first_y.categorical, config.unit, table)
    raw = vectors.estimate((xs, ys), design, config)
    return finished_alone(raw, limits, first_y.categorical, design, config)


def estimate_total_correlation(
    latents: Variables, table: SamplingDesign, config: GMMMIConfig
) -> MIEstimate:
    """Σ H(column) - H(all columns), which for two columns is their MI."""
    design = design_for_vectors([latents], table)
    varying = [i for i in range(len(latents)) if np.ptp(latents.column(i)[design.rows]) > 0]
    if len(varying) == 2:
        x, y = (table.column(latents.column(i), role) for role, i in enumerate(varying))
        return estimate_pair(x, y, table, config).only(False, config.unit, table)
    raw = PointwiseMI(np.zeros(design.n_rows)).bootstrapped(design)
    if len(varying) > 2:
        raw = total_correlation.estimate(latents.take(varying), design, config)
    return finished_alone(raw, (math.inf, math.inf), False, design, config)


def finished_alone(
    raw: RawEstimates,
    limits: tuple[float, float],
    categorical: bool,
    design: SamplingDesign,
    config: GMMMIConfig,
) -> MIEstimate:
    rng = np.random.default_rng(zlib.crc32(raw.replicates.tobytes()))
    return finished(raw, limits, design, config, rng).only(categorical, config.unit, design)


def at_least(whole: MIEstimate, part: MIEstimate) -> MIEstimate:
    """All columns hold no less than some of them, by the data processing inequality."""
    if not part.mean > whole.mean:
        return whole
    agrees = part.mean - whole.mean <= critical_z() * whole.std
    flags = {*part.flags, *whole.flags} if agrees else {*part.flags, "lower_bound"}
    return replace(part, flags=bits_to_flags(flags_to_bits(flags)))


def _is_monotone_map(x: Column, y: Column) -> bool:
    steps = np.sign(np.diff(y.values[x.order]))
    if abs(steps.sum()) != np.count_nonzero(steps):
        return False
    return np.array_equal(steps != 0, np.diff(x.values[x.order]) != 0)
