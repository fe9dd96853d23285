"""The method for a matrix of plain MI."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import entr

from ...array_types import Floats
from ...columns.variables import Variables
from ...config import UNITS_PER_NAT
from ...estimators.binned.bins import BinnedColumn
from ...estimators.dispatch import estimate_pair
from ...parallel.job import Job
from ...parallel.runner import Runner
from ...results.mi_matrix import MIMatrix
from ...sampling.design import SamplingDesign
from .pairs import Pairs, some_columns
from .tiles import CountTile, PairEstimator, bin_tiles, count_tiles


@dataclass(frozen=True)
class PlainMethod:
    pairs: Pairs

    def count_tiles(self, runner: Runner) -> Sequence[CountTile]:
        pairs = self.pairs
        xs = binned_columns(pairs.latents, pairs.others, pairs.table, runner)
        ys = None
        if pairs.factors is not None:
            ys = binned_columns(pairs.factors, pairs.latents, pairs.table, runner)
        return count_tiles(xs, ys, pairs.table, pairs.config)

    def estimator(self, j: int) -> PairEstimator:
        return partial(estimate_pair, table=self.pairs.table, config=self.pairs.config)

    def entropy(self, j: int) -> Floats:
        others, table, config = self.pairs.others, self.pairs.table, self.pairs.config
        values = others.column(j)[table.rows]
        rows = np.flatnonzero(np.isfinite(values))
        constant = not len(rows) or np.ptp(values[rows]) == 0
        if constant or not others.categorical[j]:
            return np.full(1 + config.n_bootstrap, 0.0 if constant else np.nan)
        labels = values[rows].astype(np.intp)
        replicates = table.restricted(rows).replicate_counts(labels, int(labels.max()) + 1)
        counts = np.vstack([np.bincount(labels), *replicates])
        shares = counts / counts.sum(1, keepdims=True).clip(1)
        return entr(shares).sum(1) * UNITS_PER_NAT[config.unit]

    def marked(self, matrix: MIMatrix) -> MIMatrix:
        return matrix


def binned_columns(
    own: Variables, partners: Variables, table: SamplingDesign, runner: Runner
) -> list[BinnedColumn]:
    tiles = bin_tiles(own, some_columns(partners), table)
    job = Job("MI, bins", "column", tiles, [len(tile.categorical) for tile in tiles])
    return [column for part in runner.gather(job) for column in part]
