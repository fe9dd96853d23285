"""The work for one matrix: a first pass if it is wide, and then full fits."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import entr

from ..array_types import Floats, Indices
from ..columns.limits import FEWEST_ROWS, count_pairs
from ..config import UNITS_PER_NAT, GMMMIConfig, refits
from ..estimators.binned.bins import BinnedColumn
from ..estimators.dispatch import estimating_pair
from ..estimators.entries import Entries
from ..results.estimate import flags_to_bits
from ..results.mi_matrix import ENTRY_ARRAYS, MIMatrix, from_pairs
from ..results.replicates import Replicates, pair_at, pairs_of
from ..results.variables import Variables
from ..sampling.design import SamplingDesign
from ..sampling.rows import FEWEST_ROWS_IN_CLASS
from .plan import Plan, worth_fitting
from .pool import Runner
from .progress import Progress
from .tiles import CountTile, Packed, PairEstimator, bin_tiles, count_tiles, fit_tiles

N_PARTNERS = 6  # the columns against which each one is tried for codes


def plan_of(
    latents: Variables, factors: Variables | None, config: GMMMIConfig, is_conditional: bool = False
) -> Plan:
    n_factors = None if factors is None else len(factors)
    n_pairs = count_pairs(len(latents), n_factors)
    return Plan(
        len(latents) + (n_factors or 0),
        n_pairs,
        latents.n_rows,
        config,
        is_conditional * (n_factors or 1),
    )


def describe_failures(failures: Sequence[str]) -> str:
    return f"{len(failures)} pair(s) failed, and are NaN entries flagged 'failed'. {min(failures)}"


class MatrixJob:
    """Of latents with factors or, without those, with each other. Entries are kept by pair."""

    def __init__(
        self,
        latents: Variables,
        factors: Variables | None,
        table: SamplingDesign,
        config: GMMMIConfig,
    ) -> None:
        self.latents, self.others, self.symmetric = latents, factors or latents, factors is None
        self.table, self.config, self.plan = table, config, plan_of(latents, factors, config)
        self.failures: list[str] = []  # why each failed pair failed
        self._shape = len(latents), len(self.others)
        self._rows, self._columns = pairs_of(self._shape, self.symmetric)
        self._entries = {
            name: np.full(len(self._rows), empty) for name, empty in ENTRY_ARRAYS.items()
        }
        self._systematic = np.zeros(len(self._rows))
        self._replicates = Replicates.empty(len(self._rows), config.n_bootstrap)

    def run(self, runner: Runner, progress: Progress) -> MIMatrix:
        chosen: Sequence[int] = range(self.plan.n_pairs)
        if self.plan.has_first_pass:
            self._first_pass(runner, progress)
            factors = None if self.symmetric else self._columns
            mean, std = self._entries["mean"], self._entries["std"]
            chosen = worth_fitting(
                mean, std, self._systematic, factors, self.plan, self.table.n_groups
            )
        self._fit(chosen, runner, progress)
        entropies = np.stack([self._entropy(j) for j in range(len(self.others))])
        return MIMatrix(
            **from_pairs(self._entries, self._shape, self.symmetric),
            samples=self._replicates,
            latent_names=self.latents.names,
            factor_names=self.others.names,
            categorical=self.others.categorical,
            entropy=entropies[:, 0],
            entropy_samples=entropies[:, 1:],
            symmetric=self.symmetric,
            unit=self.config.unit,
            n_groups=self.table.n_table_groups,
            _rows=self.table.fingerprints(self.latents, None if self.symmetric else self.others),
        )

    @property
    def _shares_batches(self) -> bool:
        """A batch rounds otherwise, and each entry of a small matrix is just `estimate_mi`'s."""
        return self.plan.has_first_pass and not refits(self.config)

    def _estimator(self, j: int) -> PairEstimator:
        return partial(estimating_pair, table=self.table, config=self.config)

    def _count_tiles(self, runner: Runner, progress: Progress) -> Sequence[CountTile]:
        some_xs, some_ys = some_columns(self.latents), some_columns(self.others)
        progress.start("MI, bins", self.plan.n_columns, "column")
        xs = binned_columns(self.latents, some_ys, self.table, runner, progress)
        ys = (
            None
            if self.symmetric
            else binned_columns(self.others, some_xs, self.table, runner, progress)
        )
        return count_tiles(xs, ys, self.table, self.config)

    def _first_pass(self, runner: Runner, progress: Progress) -> None:
        tiles = self._count_tiles(runner, progress)
        progress.start("MI, first pass", self.plan.n_pairs)
        for index, entries in runner.run_all(tiles):
            self._put(pair_at(*tiles[index].pairs(), self._shape, self.symmetric), entries)
            progress.advance(len(entries.mean))
        self._entries["first_pass"][:] = True
        why = f"An estimate needs at least {FEWEST_ROWS} rows with no NaN or infinite value."
        if self.table.groups is not None:
            why += f" Their class must occur in {FEWEST_ROWS_IN_CLASS} groups or more."
        for pair in np.flatnonzero(np.isnan(self._entries["mean"])).tolist():
            self._note_failure(pair, why)

    def _fit(self, chosen: Sequence[int], runner: Runner, progress: Progress) -> None:
        pairs = list(zip(self._rows[chosen].tolist(), self._columns[chosen].tolist(), strict=True))
        sides = self.latents, self.others
        tiles = fit_tiles(
            pairs, *sides, self._estimator, self.table, runner.n_workers, self._shares_batches
        )
        progress.start("MI, full fits" if self.plan.has_first_pass else "MI", len(pairs))
        for index, results in runner.run_all(tiles):
            for (i, j), result in zip(tiles[index].pairs, results, strict=True):
                pair = pair_at(i, j, self._shape, self.symmetric)
                if not isinstance(result, str):
                    self._put(np.array([pair]), result)
                    self._entries["first_pass"][pair] = False
                elif not self.plan.has_first_pass:  # otherwise the first pass's entry stands
                    self._entries["flag_bits"][pair] = flags_to_bits(["failed"])
                    self._note_failure(pair, result)
            progress.advance(len(results))

    def _put(self, pairs: Indices, entries: Entries) -> None:
        for name in ENTRY_ARRAYS.keys() & vars(entries).keys():
            self._entries[name][pairs] = getattr(entries, name)
        self._systematic[pairs] = entries.systematic
        self._replicates.put(pairs, entries.uncut_mean, entries.uncut_samples)

    def _note_failure(self, pair: int, why: str) -> None:
        names = self.latents.names[self._rows[pair]], self.others.names[self._columns[pair]]
        self.failures.append(f"{' and '.join(names)}: {why}")

    def _entropy(self, j: int) -> Floats:
        """Of all rows and of each resample: 0 for a constant, NaN for other continuous values."""
        values, n_bootstrap = self.others.column(j)[self.table.rows], self.config.n_bootstrap
        rows = np.flatnonzero(np.isfinite(values))
        constant = not len(rows) or np.ptp(values[rows]) == 0
        if constant or not self.others.categorical[j]:
            return np.full(1 + n_bootstrap, 0.0 if constant else np.nan)
        labels = values[rows].astype(np.intp)
        replicates = self.table.restricted(rows).replicate_counts(labels, int(labels.max()) + 1)
        counts = np.vstack([np.bincount(labels), *replicates])
        shares = counts / counts.sum(1, keepdims=True).clip(1)
        return entr(shares).sum(1) * UNITS_PER_NAT[self.config.unit]


def some_columns(variables: Variables) -> list[Packed]:
    chosen = np.unique(np.linspace(0, len(variables) - 1, N_PARTNERS).round().astype(int))
    return [Packed.of(variables, index) for index in chosen]


def binned_columns(
    variables: Variables,
    partners: Sequence[Packed],
    table: SamplingDesign,
    runner: Runner,
    progress: Progress,
) -> list[BinnedColumn]:
    parts = {}
    for index, part in runner.run_all(bin_tiles(variables, partners, table)):
        parts[index] = part
        progress.advance(len(part))
    return [column for index in sorted(parts) for column in parts[index]]
