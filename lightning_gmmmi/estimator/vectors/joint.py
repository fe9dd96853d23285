"""GMM-MI where x or y has several columns."""

import math
from dataclasses import replace

import numpy as np
import torch

from ...array_types import Indices
from ...config import GMMMIConfig
from ...errors import InputError
from ...results.estimate import Flag, MIEstimate, bits_to_flags, flags_to_bits
from ...results.variables import Variables
from ..column import Column
from ..pair import cells_of_reading, estimate_pair
from ..reading import Reading
from ..resamples import Resamples
from ..rows import FEWEST_ROWS, are_few, distinct_complete_rows, in_common_classes
from .folds import Folds
from .side import Side, indicators, lumped, varying_columns
from .stacking import combined
from .views import Search, Tried


def estimate_joint(x: Variables, y: Variables, config: GMMMIConfig, seed: int) -> MIEstimate:
    """y is one categorical column, or any number of continuous ones."""
    # The paper's slower ways of integrating and resampling are for pairs.
    config = replace(config, integration="data", debias=True)
    if len(x) == 1 and len(y) > 1:
        x, y = y, x
    rows, flags = _usable_rows(x, y, seed)
    first_y = Column(y.column(0)[rows], (seed, 1), y.categorical[0])
    search = Search(Folds.of(len(rows), config.n_folds, seed), config, seed)
    side, tried, entropy = _tried(x, y, rows, first_y, search)
    reading = Reading(np.zeros(len(rows)))
    if tried is not None:
        reading = combined(tried if side.is_whole else replace(tried, whole=None), entropy)
    n_classes = len(first_y.levels.counts) if first_y.categorical else 1
    flags += ["few_samples"] * bool(are_few(len(rows), n_classes, 1))
    resamples = Resamples(x.n_rows, config.n_bootstrap, seed, rows)
    cells = cells_of_reading(reading, flags, first_y.limits, resamples, config)
    joint = cells.only(first_y.categorical, config.unit)
    if tried is None or len(y) > 1 or (tried.best_column is None and side.width > 1):
        return joint
    # One column alone gets the full treatment of codes, point masses and fine structure.
    column = np.full(x.n_rows, np.nan)
    column[rows] = side.values[:, tried.best_column or 0]
    pair = Column(column, (seed, 0)), Column(y.column(0), (seed, 1), y.categorical[0])
    single = estimate_pair(*pair, (), config, seed).only(first_y.categorical, config.unit)
    return single if side.width == 1 else at_least(joint, single)


def at_least(joint: MIEstimate, single: MIEstimate) -> MIEstimate:
    """All columns hold no less than one of them."""
    if not single.mean > joint.mean:
        return joint
    agrees = single.mean - joint.mean <= 2 * joint.std
    flags = {*single.flags, *joint.flags} if agrees else {*single.flags, "lower_bound"}
    return replace(single, flags=bits_to_flags(flags_to_bits(flags)))


def _tried(
    x: Variables, y: Variables, rows: Indices, first_y: Column, search: Search
) -> tuple[Side, Tried | None, float]:
    """x's columns, the models, and the most that MI can be. No models if either is constant."""
    if len(y) == 1 and (first_y.categorical or first_y.levels.are_few):
        labels = torch.from_numpy(first_y.as_classes().values).long()
        side = varying_columns(x, rows, indicators(lumped(labels)))
        varies = side.width and labels.any()
        return (
            side,
            search.with_classes(side, labels) if varies else None,
            first_y.as_classes().limits[0],
        )
    other = varying_columns(y, rows, None)
    side = varying_columns(x, rows, other.targets if other.width else None)
    side = replace(side, is_whole=side.is_whole and other.is_whole)
    if not (side.width and other.width):
        return side, None, math.inf
    only = Column(other.values[:, 0].copy(), first_y.tie_seed)
    scores = torch.from_numpy(only.normal_scores) if other.width == 1 else None
    return side, search.with_numbers(side, other, scores), math.inf


def _usable_rows(x: Variables, y: Variables, seed: int) -> tuple[Indices, list[Flag]]:
    rows, flags = distinct_complete_rows(x, y, seed)
    if y.categorical[0]:
        rows, rare = in_common_classes(y.column(0), rows)
        flags += rare
    if len(rows) < FEWEST_ROWS:
        raise InputError(
            f"An estimate needs at least {FEWEST_ROWS} rows in classes of several rows, but there "
            f"are {len(rows)} of {x.n_rows}."
        )
    return rows, flags
