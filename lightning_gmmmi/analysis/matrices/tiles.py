"""The tasks that a worker can take. Each carries the columns that it needs, and no others."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...array_types import Indices
from ...columns.column import Column
from ...columns.limits import count_pairs
from ...columns.variables import Variables, densely
from ...config import GMMMIConfig
from ...estimators.binned import estimate as first_pass
from ...estimators.binned.bins import BinnedColumn, binned, n_depths_for
from ...estimators.binned.tables import BinnedPairs
from ...estimators.entries import Entries, finished
from ...estimators.interface import RawEstimates
from ...estimators.torch_isolation import isolated, or_cause
from ...sampling.design import SamplingDesign

Pair = tuple[int, int]
PairEstimator = Callable[[Column, Column], Entries]

FIT_TILES_PER_WORKER = 12
MOST_VALUES_IN_TILE = 2**20
# Fixed, so that sums round alike for any number of workers.
COUNT_TILE_SIDE, PAIRS_IN_COUNT_TILE = 64, 4096
# Python sweeps so many rows in the time that Numba takes to load. A pair's tables count as rows.
MOST_ROWS_INTERPRETED, ROWS_FOR_TABLES = 500_000, 10_000


@dataclass(frozen=True)
class Packed:
    """A column on its way to a worker: a view of dense values, or one row of sparse ones."""

    values: Any
    categorical: bool

    @classmethod
    def of(cls, variables: Variables, index: int) -> "Packed":
        return cls(variables.values[index : index + 1], variables.categorical[index])

    def column(self, table: SamplingDesign, role: int) -> Column:
        values = densely(self.values)[0]
        return table.column(values, role, self.categorical)


@dataclass(frozen=True)
class FitTile:
    """Full fits of some pairs, which share their columns' ranks."""

    pairs: Sequence[Pair]
    xs: dict[int, Packed]
    ys: dict[int, Packed]
    estimators: dict[int, PairEstimator]  # for each y
    table: SamplingDesign

    def __call__(self) -> list[Entries | str]:
        """Each pair's entry, or why it failed."""
        xs = {i: packed.column(self.table, 0) for i, packed in self.xs.items()}
        ys = {j: packed.column(self.table, 1) for j, packed in self.ys.items()}
        return [or_cause(self.estimators[j], xs[i], ys[j]) for i, j in self.pairs]


def fit_tiles(
    pairs: Sequence[Pair],
    xs: Variables,
    ys: Variables,
    estimator_of: Callable[[int], PairEstimator],
    table: SamplingDesign,
    n_workers: int,
) -> list[FitTile]:
    n_tiles = FIT_TILES_PER_WORKER * n_workers or 4
    size = math.ceil(len(pairs) / n_tiles)
    size = max(1, min(size, MOST_VALUES_IN_TILE // (2 * xs.n_rows)))
    pairs = sorted(pairs)
    packed_xs = {i: Packed.of(xs, i) for i in {i for i, _ in pairs}}
    packed_ys = {j: Packed.of(ys, j) for j in {j for _, j in pairs}}
    parts = (pairs[first : first + size] for first in range(0, len(pairs), size))
    return [
        FitTile(
            part,
            {i: packed_xs[i] for i, _ in part},
            {j: packed_ys[j] for _, j in part},
            {j: estimator_of(j) for _, j in part},
            table,
        )
        for part in parts
    ]


@dataclass(frozen=True)
class BinTile:
    """The bins of some columns, on the rows that the first pass uses."""

    values: Any  # (V, N), dense or sparse
    categorical: Sequence[bool]
    partners: Sequence[Packed]
    table: SamplingDesign

    def __call__(self) -> list[BinnedColumn]:
        rows, groups = self.table.rows, self.table.groups.ids
        partners = [packed.column(self.table, 1).restricted(rows) for packed in self.partners]
        columns = (
            Column(values[rows], (0, 0), kind, groups)
            for values, kind in zip(densely(self.values), self.categorical, strict=True)
        )
        return [binned(column, partners, self.table) for column in columns]


def bin_tiles(
    variables: Variables, partners: Sequence[Packed], table: SamplingDesign
) -> list[BinTile]:
    size = max(1, MOST_VALUES_IN_TILE // variables.n_rows)
    parts = (slice(first, first + size) for first in range(0, len(variables), size))
    return [BinTile(variables.values[p], variables.categorical[p], partners, table) for p in parts]


@dataclass(frozen=True)
class CountTile:
    """The first pass over a block of the matrix, or over its part above the diagonal."""

    corner: Pair
    xs: Sequence[BinnedColumn]
    ys: Sequence[BinnedColumn]
    symmetric: bool
    compiles: bool
    design: SamplingDesign
    config: GMMMIConfig

    def pairs(self) -> tuple[Indices, Indices]:
        """Their rows and columns in the matrix, column by column."""
        j, i = np.divmod(np.arange(len(self.xs) * len(self.ys)), len(self.xs))
        i, j = i + self.corner[0], j + self.corner[1]
        return (i[i < j], j[i < j]) if self.symmetric else (i, j)

    def __call__(self) -> Entries:
        (i, j), (top, left) = self.pairs(), self.corner
        pairs = BinnedPairs(self.xs, self.ys, i - top, j - left, self.compiles)
        # By content, or the systematic errors of two layers would cancel in their difference.
        seed = [each.checksum for each in (*self.xs, *self.ys)]
        rng = np.random.default_rng([*seed, *self.corner])
        with isolated():
            limits = list(pairs.of_y("limits").T)
            return finished(self._raw(pairs), limits, self.design, self.config, rng)

    def _raw(self, pairs: BinnedPairs) -> RawEstimates:
        return first_pass.estimate(pairs, self.design, self.config)


def count_tiles(
    xs: Sequence[BinnedColumn],
    ys: Sequence[BinnedColumn] | None,
    design: SamplingDesign,
    config: GMMMIConfig,
) -> list[CountTile]:
    others = xs if ys is None else ys
    height = max(COUNT_TILE_SIDE, min(PAIRS_IN_COUNT_TILE // len(others), 8 * COUNT_TILE_SIDE))
    width = min(PAIRS_IN_COUNT_TILE // min(height, len(xs)), 8 * COUNT_TILE_SIDE)
    n_pairs = count_pairs(len(xs), None if ys is None else len(ys))
    # Rows that share a group are swept again at each depth, for cells and both margins.
    n_swept = design.n_rows + 3 * n_depths_for(design) * (design.n_rows - design.groups.count)
    compiles = n_pairs * (n_swept + ROWS_FOR_TABLES) > MOST_ROWS_INTERPRETED
    shared = ys is None, compiles, design, config
    return [
        CountTile((i, j), xs[i : i + height], others[j : j + width], *shared)
        for i in range(0, len(xs), height)
        for j in range(0, len(others), width)
        if ys is not None or i < min(j + width, len(others)) - 1
    ]
