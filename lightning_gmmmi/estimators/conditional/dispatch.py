"""From columns of a whole table, and what is given, to a finished estimate."""

from dataclasses import replace

import numpy as np

from ...columns.column import Column
from ...columns.inputs import check_dimensions
from ...columns.variables import Variables
from ...config import GMMMIConfig, refits
from ...errors import InputError
from ...results.estimate import MIEstimate, flags_to_bits
from ...sampling.design import SamplingDesign
from ...sampling.rows import design_for_given, design_for_pair, design_for_vectors
from ..dispatch import estimate_pair, finished_alone, finished_pair
from ..entries import Entries
from ..published.estimate import refitted_estimate
from . import estimate as conditional
from .confounders import Confounders
from .factor import AdjustedFactor


def confounders_of(given: Variables, table: SamplingDesign, config: GMMMIConfig) -> Confounders:
    if refits(config):
        check_dimensions(len(given), "given")
        if any(given.categorical):
            raise InputError(
                f"The paper's procedure can be given only numbers, but "
                f"{given.names[given.categorical.index(True)]!r} has classes. Use the default "
                "settings, which take classes too."
            )
    return Confounders(given, design_for_given(given, table))


def adjusted(y: Column, w: Confounders) -> AdjustedFactor:
    design = design_for_pair(y, y, w.design)
    return AdjustedFactor.of(y.restricted(design.rows), w.on(design))


def estimate_pair_given(
    x: Column,
    y: Column,
    w: Confounders,
    config: GMMMIConfig,
    factor: AdjustedFactor | None = None,
    with_networks: bool = True,
) -> Entries:
    """I(x; y | w). `factor` is `adjusted(y, w)`, if that is at hand."""
    design = design_for_pair(x, y, w.design, len(w.given))
    own_x, own_y = x.restricted(design.rows), y.restricted(design.rows)
    own_w = w.on(design)
    if own_x.is_constant or own_y.is_constant or own_w.are_constant:
        return estimate_pair(x, y, w.design, config)
    if refits(config) and not own_w.contain(own_y):
        values = (w.given.column(index)[design.rows] for index in range(len(w.given)))
        columns = (
            Column(v, (design.seed, i), False, design.groups.ids) for i, v in enumerate(values, 2)
        )
        raw = refitted_estimate(
            own_x, own_y, [z for z in columns if not z.is_constant], design, config
        )
    else:
        factor = (factor or adjusted(y, w)).on(design)
        pair = conditional.GivenPair(own_x, factor, own_w, with_networks)
        raw = conditional.estimate(pair, own_w.design, config)
        raw = replace(raw, flag_bits=raw.flag_bits | np.uint32(flags_to_bits(design.flags)))
    return finished_pair(raw, own_x, own_y, design, config)


def estimate_vectors_given(
    x: Variables,
    y: Variables,
    given: Variables,
    table: SamplingDesign,
    config: GMMMIConfig,
    factor: AdjustedFactor | None = None,
) -> MIEstimate:
    """I(x; y | given), where y is a single column. `factor` is its model, if that is at hand."""
    config = replace(config, integration="data", debias=True)  # the paper's ways are for pairs
    if len(y) > 1:
        raise InputError(
            "With given=, one of x and y must be a single column, but both have "
            "several. Estimate for each column of y in turn, given the earlier ones too, and add "
            "the results."
        )
    column = table.column(y.column(0), 1, y.categorical[0])
    if len(x) == 1:
        only = table.column(x.column(0), 0)
        w = confounders_of(given, table, config)
        entries = estimate_pair_given(only, column, w, config, factor)
        return replace(entries.only(column.categorical, config.unit, table), given=given.names)
    design = design_for_vectors([x, given, y], table)
    design_for_given(given, design)
    w, column = Confounders(given, design), column.restricted(design.rows)
    if factor is None or not np.array_equal(factor.rows, design.rows):
        factor = AdjustedFactor.of(column, w)
    raw = conditional.estimate_of_vector(x, factor, w, config)
    found = finished_alone(raw, column.limits, column.categorical, design, config)
    return replace(found, given=given.names)
