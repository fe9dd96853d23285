"""The method for a matrix of conditional MI."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.conditions import Condition
from ...columns.variables import densely
from ...config import UNITS_PER_NAT
from ...estimators.binned.bins import BinnedColumn, binned
from ...estimators.binned.tables import BinnedPairs
from ...estimators.conditional.confounders import Confounders
from ...estimators.conditional.dispatch import estimate_pair_given
from ...estimators.conditional.first_pass import BinnedFactor, as_factor, binned_residuals, estimate
from ...estimators.conditional.leftover import averaging
from ...estimators.interface import RawEstimates
from ...estimators.torch_isolation import isolated
from ...parallel.job import Job
from ...parallel.runner import Runner
from ...results.estimate import flags_to_bits
from ...results.mi_matrix import MIMatrix
from ...sampling.design import SamplingDesign
from .factor_models import confounders_by_factor, fit_factor_models
from .pairs import Pairs, some_columns
from .plain import PlainMethod
from .tiles import MOST_VALUES_IN_TILE, CountTile, Packed, PairEstimator, count_tiles

# Each tile makes the regressions on w again, so tiles are large.
VALUES_IN_TILE = 4 * MOST_VALUES_IN_TILE


class ConditionalMethod:
    """Making one fits a model of each factor, from what is given, unless those are at hand."""

    def __init__(self, pairs: Pairs, condition: Condition, runner: Runner) -> None:
        self._pairs, self._given = pairs, condition.given
        self._table, self._config = pairs.table, pairs.config
        self._ws = confounders_by_factor(condition, pairs.table, pairs.config)
        models = pairs.models
        if pairs.factors and not models:
            models = fit_factor_models(pairs.factors, self._ws, pairs.table, runner)
        self._factors = dict(enumerate(models))

    def marked(self, matrix: MIMatrix) -> MIMatrix:
        fixed = [j for j, factor in self._factors.items() if factor and factor.is_fixed]
        matrix.flag_bits[:, fixed] |= np.uint32(flags_to_bits(["fixed_by_given"]))
        matrix.flag_bits[:, fixed] &= ~np.uint32(flags_to_bits(["lower_bound"]))
        return replace(matrix, given=self._given)

    def _w(self, j: int) -> Confounders:
        return self._ws[j % len(self._ws)]

    def _y(self, j: int) -> Column:
        return Packed.of(self._pairs.others, j).column(self._table, 1)

    def estimator(self, j: int) -> PairEstimator:
        return partial(
            estimate_pair_given,
            w=self._w(j),
            config=self._config,
            factor=self._factors.get(j),
            with_networks=self._pairs.plan.has_networks,
        )

    def count_tiles(self, runner: Runner) -> Sequence[CountTile]:
        by_w, shared = self._binned_latents(runner), (self._table, self._config)
        if self._pairs.symmetric:
            (w,), tiles = self._ws, count_tiles(by_w[0], None, *shared)
            with isolated():
                own = averaging(w.neighbours(), w).tocoo()
            places, shape = self._places(w.design.rows), (self._table.n_rows,) * 2
            neighbours = csr_array((own.data, (places[own.row], places[own.col])), shape)
            return [_ConditionalTile(**vars(tile), factors=neighbours) for tile in tiles]
        factors = [self._binned_factor(j) for j in range(len(self._pairs.others))]
        ys = [each.bins for each in factors]
        tiles = (
            count_tiles(by_w[0], ys, *shared)
            if len(by_w) == 1
            else [
                replace(tile, corner=(tile.corner[0], j))
                for j, xs in enumerate(by_w)
                for tile in count_tiles(xs, [ys[j]], *shared)
            ]
        )
        return [
            _ConditionalTile(**vars(tile), factors=factors[tile.corner[1] :][: len(tile.ys)])
            for tile in tiles
        ]

    def _binned_latents(self, runner: Runner) -> list[list[BinnedColumn]]:
        size, others = (
            max(1, VALUES_IN_TILE // self._table.table_size),
            some_columns(self._pairs.others),
        )
        tasks: list[Callable[[], list[list[BinnedColumn]]]] = [
            partial(
                _binned,
                self._pairs.latents.values[first : first + size],
                others,
                self._ws,
                self._table,
                self._pairs.symmetric,
            )
            for first in range(0, len(self._pairs.latents), size)
        ]
        sizes = [
            min(size, len(self._pairs.latents) - first)
            for first in range(0, len(self._pairs.latents), size)
        ]
        by_w = zip(*runner.gather(Job("MI, bins", "column", tasks, sizes)), strict=True)
        return [[column for part in own for column in part] for own in by_w]

    def _binned_factor(self, j: int) -> BinnedFactor:
        """One with nothing left counts as a constant."""
        y, factor = self._y(j).restricted(self._table.rows), self._factors[j]
        if factor is None:
            is_constant = y.valid.any() and np.ptp(y.values[y.valid]) == 0
            none, y = (
                np.zeros((len(y.values), 1)),
                replace(y, values=y.values * (1 if is_constant else np.nan)),
            )
            return BinnedFactor(binned(y, (), self._table), none, none, True)
        places, left = self._places(factor.rows), factor.residuals.left
        values, both = (
            np.full(len(y.values), np.nan),
            np.zeros((2, len(y.values), factor.nearby.shape[1])),
        )
        values[places], both[:, places] = left.values, (factor.features, factor.nearby)
        left = replace(left, values=values * (not factor.is_fixed), groups=self._table.groups.ids)
        own, nearby = both * (not factor.is_fixed)
        return BinnedFactor(
            binned(left, (), self._table),
            own,
            nearby,
            factor.residuals.is_additive,
            factor.model_error,
        )

    def _places(self, rows: Indices) -> Indices:
        return self._table.rows.searchsorted(rows)

    def entropy(self, j: int) -> Floats:
        """That which the condition leaves open."""
        factor = self._factors.get(j)
        if factor is None or not (factor.is_fixed or self._pairs.others.categorical[j]):
            return PlainMethod(self._pairs).entropy(j)
        by_row, design = factor.open_entropy, self._table.restricted(self._places(factor.rows))
        entropies = np.append(by_row.mean(), design.replicate_means(by_row))
        return entropies * UNITS_PER_NAT[self._config.unit]


@dataclass(frozen=True)
class _ConditionalTile(CountTile):
    factors: Sequence[BinnedFactor] | csr_array  # one for each y or, of latents, their `averaging`

    def _raw(self, pairs: BinnedPairs) -> RawEstimates:
        factors = self.factors
        ys = factors if isinstance(factors, Sequence) else [as_factor(y, factors) for y in self.ys]
        return estimate(pairs, ys, self.design, self.config)


def _binned(
    values: object,
    some: Sequence[Packed],
    ws: Sequence[Confounders],
    table: SamplingDesign,
    symmetric: bool,
) -> list[list[BinnedColumn]]:
    others = [packed.column(table, 1).restricted(table.rows) for packed in some]
    with isolated():
        return binned_residuals(densely(values)[:, table.rows], others, ws, table, symmetric)
