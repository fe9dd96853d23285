"""From columns of a whole table to a finished estimate: choose the rows, and the estimator."""

import math
import zlib
from dataclasses import replace

import numpy as np

from ..columns.column import Column
from ..columns.variables import Variables
from ..config import GMMMIConfig, refits
from ..mixture.pausing import Pausing, run_alone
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
    return run_alone(estimating_pair(x, y, table, config))


def estimating_pair(
    x: Column, y: Column, table: SamplingDesign, config: GMMMIConfig
) -> Pausing[Entries]:
    design = design_for_pair(x, y, table)
    x, y = x.restricted(design.rows), y.restricted(design.rows)
    if x.is_constant or y.is_constant:
        raw = PointwiseMI(np.zeros(design.n_rows)).bootstrapped(design)
    elif not y.categorical and _is_monotone_map(x, y):
        # All that the rows can show of I(x; x) is the entropy of its values: log N if none repeats.
        surprise = np.log(design.n_rows / x.levels.counts)[x.levels.of_row]
        raw = PointwiseMI(surprise, flags=("deterministic",)).bootstrapped(design)
    elif refits(config):
        raw = published.estimate(x, y, design, config)
    else:
        raw = yield from pairwise.estimating(x, y, design, config)
    return finished_pair(raw, x, y, design, config)


def finished_pair(
    raw: RawEstimates, x: Column, y: Column, design: SamplingDesign, config: GMMMIConfig
) -> Entries:
    rng = np.random.default_rng([x.fingerprint, y.fingerprint])  # independent between pairs
    return finished(raw, y.limits, design, config, rng)


def estimate_vectors(
    x: Variables, y: Variables, table: SamplingDesign, config: GMMMIConfig
) -> MIEstimate:
    """I(x; y), where y is one categorical column, or any number of continuous ones."""
    if len(x) == 1 and len(y) > 1:
        x, y = y, x
    return estimate_of_layer(Layer(x), y, table, config, tries_best_column=True)


def estimate_of_layer(
    x: Layer,
    y: Variables,
    table: SamplingDesign,
    config: GMMMIConfig,
    tries_best_column: bool = False,
) -> MIEstimate:
    """The same. A caller that has the matrix need not have its best entry fitted again."""
    config = replace(config, integration="data", debias=True)  # the paper's ways are for pairs
    design = design_for_vectors([x.variables, y], table)
    xs, ys = column_sets(x, y, design)
    first_y = Column(y.column(0), (table.seed, 1), y.categorical[0], table.table_groups)
    limits = first_y.restricted(design.rows).limits
    raw = vectors.estimate(xs, ys, design, config)
    joint = finished_alone(raw, limits, first_y.categorical, design, config)
    if len(y) > 1 or not (xs.width == 1 or (tries_best_column and xs.relevance.any())):
        return joint
    # The best column alone gets the full treatment of codes, point masses and fine structure.
    column = design.spread(xs.column(int(xs.relevance.argmax())))
    best = Column(column, (table.seed, 0), groups=table.table_groups)
    entries = estimate_pair(best, first_y, table, config)
    single = entries.only(first_y.categorical, config.unit, table)
    return single if xs.width == 1 else at_least(joint, single)


def estimate_total_correlation(
    latents: Variables, table: SamplingDesign, config: GMMMIConfig
) -> MIEstimate:
    """Σ H(column) - H(all columns), which for two columns is their MI."""
    design = design_for_vectors([latents], table)
    varying = [i for i in range(len(latents)) if np.ptp(latents.column(i)[design.rows]) > 0]
    if len(varying) == 2:
        x, y = (
            Column(latents.column(i), (table.seed, role), groups=table.table_groups)
            for role, i in enumerate(varying)
        )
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
