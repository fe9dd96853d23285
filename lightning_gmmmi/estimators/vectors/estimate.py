"""GMM-MI where x or y has several columns."""

import math
from dataclasses import replace

import numpy as np
import torch

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...config import GMMMIConfig
from ...results.variables import Variables
from ...sampling.design import SamplingDesign
from ..pointwise import PointwiseMI
from .candidates import Candidates, Search
from .column_set import ColumnSet, indicators, lumped, varying_columns
from .stacking import combined


def pointwise_mi(
    x: Variables, y: Variables, design: SamplingDesign, config: GMMMIConfig
) -> tuple[PointwiseMI, Floats | None, bool]:
    """Also the column of x that holds most of a single y, and whether it is the only one."""
    first_y = Column(y.column(0)[design.rows], (design.seed, 1), y.categorical[0])
    search = Search(design.folds(), config, design.seed)
    side, tried, entropy = _tried(x, y, design.rows, first_y, search)
    if tried is None:
        return PointwiseMI(np.zeros(design.n_rows)), None, False
    found = combined(tried if side.is_whole else replace(tried, whole=None), entropy)
    if len(y) > 1 or (tried.best_column is None and side.width > 1):
        return found, None, False
    return found, side.values[:, tried.best_column or 0], side.width == 1


def _tried(
    x: Variables, y: Variables, rows: Indices, first_y: Column, search: Search
) -> tuple[ColumnSet, Candidates | None, float]:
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
