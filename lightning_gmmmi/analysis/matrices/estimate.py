"""One matrix: a first pass if it is wide, and then full fits."""

from collections.abc import Sequence

import numpy as np

from ...array_types import Indices
from ...columns.limits import FEWEST_ROWS
from ...estimators.entries import Entries
from ...parallel.job import Job
from ...parallel.runner import Runner
from ...results.estimate import flags_to_bits
from ...results.matrix_values import ENTRY_ARRAYS, from_pairs
from ...results.mi_matrix import MIMatrix
from ...results.replicates import Replicates, pair_at, pairs_of
from ...sampling.rows import in_common_classes
from .conditional import ConditionalMethod
from .pairs import Method, Pairs
from .plain import PlainMethod
from .plan import worth_fitting
from .tiles import fit_tiles


def estimate_matrix(pairs: Pairs, runner: Runner) -> tuple[MIMatrix, list[str]]:
    """The matrix, and why each failed pair failed."""
    method: Method = PlainMethod(pairs)
    if pairs.condition is not None:
        method = ConditionalMethod(pairs, pairs.condition, runner)
    entries = _EntriesByPair(pairs)
    chosen: Sequence[int] = range(pairs.plan.n_pairs)
    if pairs.plan.has_first_pass:
        entries.count(method, runner)
        chosen = entries.worth_fitting()
    entries.fit(chosen, method, runner)
    return method.marked(entries.matrix(method)), entries.failures


def describe_failures(failures: Sequence[str]) -> str:
    return (
        f"{len(failures)} pair(s) failed, and are flagged 'failed'. Such an entry is NaN, unless "
        f"the first pass found a value. {min(failures)}"
    )


class _EntriesByPair:
    def __init__(self, pairs: Pairs) -> None:
        self._pairs, self._plan = pairs, pairs.plan
        self._rows, self._columns = pairs_of(pairs.shape, pairs.symmetric)
        n_pairs = len(self._rows)
        self._arrays = {name: np.full(n_pairs, empty) for name, empty in ENTRY_ARRAYS.items()}
        self._sampling, self._systematic = np.zeros((2, n_pairs))
        self._replicates = Replicates.empty(n_pairs, pairs.config.n_bootstrap)
        self.failures: list[str] = []

    def count(self, method: Method, runner: Runner) -> None:
        pairs, tiles = self._pairs, method.count_tiles(runner)
        job = Job("MI, first pass", "pair", tiles, [len(tile.pairs()[0]) for tile in tiles])
        for index, entries in runner.stream(job):
            self._put(pair_at(*tiles[index].pairs(), pairs.shape, pairs.symmetric), entries)
        self._arrays["first_pass"][:] = True
        why = f"An estimate needs at least {FEWEST_ROWS} rows with no NaN or infinite value"
        why += f", {in_common_classes(pairs.table)}." if any(pairs.others.categorical) else "."
        for pair in np.flatnonzero(np.isnan(self._arrays["mean"])).tolist():
            self._note_failure(pair, why)

    def worth_fitting(self) -> Sequence[int]:
        factors = None if self._pairs.symmetric else self._columns
        found = self._arrays["mean"], self._sampling, self._systematic
        return worth_fitting(*found, factors, self._plan, self._pairs.table.groups.count)

    def fit(self, chosen: Sequence[int], method: Method, runner: Runner) -> None:
        pairs, was_counted = self._pairs, self._plan.has_first_pass
        tiles = fit_tiles(
            list(zip(self._rows[chosen].tolist(), self._columns[chosen].tolist(), strict=True)),
            pairs.latents,
            pairs.others,
            method.estimator,
            pairs.table,
            runner.n_workers,
        )
        title = "MI, full fits" if was_counted else "MI"
        job = Job(title, "pair", tiles, [len(tile.pairs) for tile in tiles])
        for index, results in runner.stream(job):
            for (i, j), result in zip(tiles[index].pairs, results, strict=True):
                pair = pair_at(i, j, pairs.shape, pairs.symmetric)
                if not isinstance(result, str):
                    self._put(np.array([pair]), result)
                    self._arrays["first_pass"][pair] = False
                else:
                    self._arrays["flag_bits"][pair] |= flags_to_bits(["failed"])
                    self._note_failure(pair, result)

    def matrix(self, method: Method) -> MIMatrix:
        pairs = self._pairs
        entropies = np.stack([method.entropy(j) for j in range(len(pairs.others))])
        return MIMatrix(
            **from_pairs(self._arrays, pairs.shape, pairs.symmetric),
            samples=self._replicates,
            latent_names=pairs.latents.names,
            factor_names=pairs.others.names,
            categorical=pairs.others.categorical,
            entropy=entropies[:, 0],
            entropy_samples=entropies[:, 1:],
            symmetric=pairs.symmetric,
            unit=pairs.config.unit,
            n_groups=pairs.table.n_table_groups,
            _rows=pairs.table.fingerprints(pairs.latents, pairs.factors),
        )

    def _put(self, pairs: Indices, entries: Entries) -> None:
        for name in ENTRY_ARRAYS.keys() & vars(entries).keys():
            self._arrays[name][pairs] = getattr(entries, name)
        self._sampling[pairs], self._systematic[pairs] = entries.sampling, entries.systematic
        self._replicates.put(pairs, entries.uncut_mean, entries.uncut_samples)

    def _note_failure(self, pair: int, why: str) -> None:
        latent = self._pairs.latents.names[self._rows[pair]]
        other = self._pairs.others.names[self._columns[pair]]
        self.failures.append(f"{latent} and {other}: {why}")
