"""`mi_matrix`: every pair of latents and factors, in tiles that workers can take."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.special import entr

from ..array_types import Floats
from ..config import UNITS_PER_NAT, GMMMIConfig, config_or_default, whole_number
from ..errors import InputError, warn
from ..estimator.column import Column
from ..estimator.pair import Cell, estimate_pair
from ..estimator.resamples import Resamples
from ..estimator.rows import FEWEST_ROWS
from ..estimator.torch_isolation import isolated
from ..results.mi_matrix import MIMatrix, flags_to_bits
from ..results.replicates import Replicates, pair_at, pairs_of
from ..results.variables import Variables
from .inputs import Categorical, as_variables, check_same_rows, check_width, most_informative
from .pool import Runner, stop_pools, usable_cores

TILES_PER_WORKER = 24
MOST_VALUES_IN_TILE_SIDE = 2**19
# Fewer pairs than this are done before a cold pool would have started.
FEWEST_PAIRS_FOR_POOL = 12


def mi_matrix(
    latents: Any,
    factors: Any = None,
    *,
    categorical: Categorical = "auto",
    latent_names: Sequence[str] | None = None,
    factor_names: Sequence[str] | None = None,
    top_k: int | None = None,
    config: GMMMIConfig | None = None,
    seed: int = 0,
    n_workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> MIMatrix:
    """Estimate the MI of each latent with each factor or, without factors, with each other latent.

    Args:
        latents: (N, D) continuous values: an array, tensor, DataFrame or dict of columns.
        factors: (N, K) values or labels, in the same forms.
        categorical: "auto", True, False, or the names or indices of the categorical factors.
        latent_names: Default: the data's own, or z0, z1, ...
        factor_names: Default: the data's own, or f0, f1, ...
        top_k: Keep only the k latents with the largest median absolute deviation.
        config: The estimator's settings.
        seed: The same seed gives the same result with any number of workers.
        n_workers: Worker processes, at most one for each core; 0 computes in this process.
        executor: Any `concurrent.futures.Executor`, in place of the built-in pool.
        progress: Show a progress bar. Default: on long jobs, in a terminal or notebook.

    A pair that cannot be estimated is a NaN cell flagged "failed".
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    top_k = None if top_k is None else whole_number("top_k", top_k, 1)
    limit = None if top_k else config.max_columns
    rows = as_variables(latents, "latents", prefix="z", names=latent_names, max_columns=limit)
    rows = rows.take(most_informative(rows.values, top_k))
    check_width(len(rows), (rows.n_rows, len(rows)), "latents", config.max_columns)
    columns = None if factors is None else as_factors(factors, factor_names, categorical, config)
    if columns is not None:
        check_same_rows(latents=rows, factors=columns)
    if rows.n_rows < FEWEST_ROWS:
        raise InputError(f"Expected at least {FEWEST_ROWS} rows, but there are {rows.n_rows}.")

    n_pairs = math.comb(len(rows), 2) if columns is None else len(rows) * len(columns)
    worth_a_pool = n_pairs >= FEWEST_PAIRS_FOR_POOL and usable_cores() > 1
    runner = Runner.choose(n_workers, executor, config, usable_cores() if worth_a_pool else 0)
    try:
        with _progress_bar(n_pairs, progress) as advance:
            matrix, failures = estimate_matrix(rows, columns, config, seed, runner, advance)
    except KeyboardInterrupt:
        stop_pools()
        raise
    if failures:
        warn(describe_failures(failures))
    return matrix


def as_factors(
    data: Any, names: Sequence[str] | None, categorical: Categorical, config: GMMMIConfig
) -> Variables:
    return as_variables(
        data,
        "factors",
        prefix="f",
        names=names,
        categorical=categorical,
        max_columns=config.max_columns,
    )


def describe_failures(failures: Sequence[str]) -> str:
    return f"{len(failures)} pair(s) failed, and are NaN cells flagged 'failed'. {min(failures)}"


@contextmanager
def _progress_bar(n_pairs: int, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    in_notebook = "ipykernel" in sys.modules
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (in_notebook or in_terminal if wanted is None else wanted):
        yield lambda n_done: None
        return
    if in_notebook and "ipywidgets" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    with tqdm(total=n_pairs, desc="MI", unit="pair", delay=0 if wanted else 2, leave=False) as bar:
        yield bar.update


@dataclass(frozen=True)
class Tile:
    """Some pairs, and one copy of each column that they need. Ranks are shared among them."""

    pairs: list[tuple[int, int]]
    xs: dict[int, Floats]
    ys: dict[int, tuple[Floats, bool]]
    config: GMMMIConfig
    seed: int

    def __call__(self) -> list[Cell | str]:
        xs = {i: Column(values, (self.seed, 0)) for i, values in self.xs.items()}
        ys = {j: Column(values, (self.seed, 1), kind) for j, (values, kind) in self.ys.items()}
        results: list[Cell | str] = []
        with isolated():
            for i, j in self.pairs:
                try:
                    results.append(estimate_pair(xs[i], ys[j], [], self.config, self.seed))
                except Exception as error:  # one bad pair must not take the matrix with it
                    results.append(str(error) or type(error).__name__)
        return results


def _tiles(
    latents: Variables, factors: Variables | None, config: GMMMIConfig, seed: int, n_workers: int
) -> list[Tile]:
    others = factors or latents
    side = math.sqrt(len(latents) * len(others) / (TILES_PER_WORKER * max(1, n_workers)))
    side = max(1, min(int(side), MOST_VALUES_IN_TILE_SIDE // latents.n_rows))

    def strides(n: int) -> list[range]:
        # Interleaved, since the costly, informative latents are often neighbours.
        n_parts = math.ceil(n / side)
        return [range(first, n, n_parts) for first in range(n_parts)]

    tiles = []
    for rows, columns in product(strides(len(latents)), strides(len(others))):
        if pairs := [(i, j) for i, j in product(rows, columns) if factors or i < j]:
            xs = {i: latents.values[i] for i, _ in pairs}
            ys = {j: (others.values[j], others.categorical[j]) for _, j in pairs}
            tiles.append(Tile(pairs, xs, ys, config, seed))
    # Longest first, so that no worker is left with a long one at the end.
    effort = _dependence(latents.values, others.values)
    return sorted(tiles, key=lambda tile: -sum(effort[pair] for pair in tile.pairs))


def _dependence(xs: Floats, ys: Floats) -> Floats:
    """A rough guess for each pair, from some rows' ranks. Dependent pairs need more components."""

    def ranks(values: Floats) -> Floats:
        some = values[:, :: max(1, values.shape[1] // 500)]
        return some.argsort(1).argsort(1) / some.shape[1] - 0.5

    x, y = ranks(xs), ranks(ys)
    forms = (x, y), (2 * abs(x) - 0.5, y), (x, 2 * abs(y) - 0.5)
    return np.sqrt(sum(np.einsum("in,jn->ij", *form) ** 2 for form in forms))


def estimate_matrix(
    latents: Variables,
    factors: Variables | None,
    config: GMMMIConfig,
    seed: int,
    runner: Runner,
    advance: Callable[[int], object] = lambda n_pairs: None,
) -> tuple[MIMatrix, list[str]]:
    """The matrix, and why each failed pair failed."""
    others = factors or latents
    shape = len(latents), len(others)
    cells: dict[str, Any] = {
        "mean": np.full(shape, np.nan),
        "std": np.full(shape, np.nan),
        "ceiling": np.full(shape, np.inf),
        "n_components": np.zeros(shape, np.int64),
        "n_used": np.zeros(shape, np.int64),
    }
    flag_bits = np.zeros(shape, np.uint32)
    n_pairs = len(pairs_of(shape, factors is None)[0])
    replicates = Replicates.empty(n_pairs, config.n_bootstrap)
    failures = []
    tiles = _tiles(latents, factors, config, seed, runner.n_workers)
    for index, results in runner.run_all(tiles):
        for (i, j), result in zip(tiles[index].pairs, results, strict=True):
            where = (i, j) if factors else ([i, j], [j, i])
            if isinstance(result, str):
                failures.append(f"{latents.names[i]} and {others.names[j]}: {result}")
                flag_bits[where] = flags_to_bits(["failed"])
                continue
            flag_bits[where] = flags_to_bits(result.estimate.flags)
            pair = [pair_at(i, j, shape, factors is None)]
            replicates.put(pair, np.array([result.uncut_mean]), result.uncut_samples[None])
            for name, array in cells.items():
                array[where] = getattr(result.estimate, name)
        advance(len(results))
    entropies = np.stack(
        [
            _entropy(*column, config, seed)
            for column in zip(others.values, others.categorical, strict=True)
        ]
    )
    matrix = MIMatrix(
        **cells,
        samples=replicates,
        flag_bits=flag_bits,
        latent_names=latents.names,
        factor_names=others.names,
        categorical=others.categorical,
        entropy=entropies[:, 0],
        entropy_samples=entropies[:, 1:],
        symmetric=factors is None,
        unit=config.unit,
    )
    return matrix, failures


def _entropy(values: Floats, categorical: bool, config: GMMMIConfig, seed: int) -> Floats:
    """Of all rows and then of each resample: 0 for a constant, NaN for other continuous values."""
    rows = np.flatnonzero(np.isfinite(values))
    constant = not len(rows) or np.ptp(values[rows]) == 0
    if constant or not categorical:
        return np.full(1 + config.n_bootstrap, 0.0 if constant else np.nan)
    labels = values[rows].astype(np.intp)
    resamples = Resamples(len(values), config.n_bootstrap, seed, rows)
    counts = np.vstack([np.bincount(labels), *resamples.counts(labels, int(labels.max()) + 1)])
    return entr(counts / counts.sum(1, keepdims=True).clip(1)).sum(1) * UNITS_PER_NAT[config.unit]
