"""Work timed on one thread, in a process of its own."""

import resource
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from baselines import ksg

from lightning_gmmmi import mi_matrix
from lightning_gmmmi.parallel.pool import stop_pools, usable_cores
from lightning_gmmmi.parallel.runner import Runner

N_ROUNDS = 3

here = partial(mi_matrix, n_workers=0, progress=False)


@dataclass(frozen=True)
class Timed:
    seconds: float
    gigabytes: float  # the process's peak, with its imports and input
    result: Any

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def timed(work: Callable[[], object]) -> Timed:
    start = time.perf_counter()
    result = work()
    return Timed(time.perf_counter() - start, _peak_gigabytes(), result)


def alone(work: Callable[[], object]) -> Timed:
    def measured() -> Timed:
        # Imports are not the work: of torch, of Numba and its machine code, and of the peers.
        rows = np.random.default_rng(0).random((100, 20))
        here(rows), ksg(rows[:, 0], rows[:, 1]), import_module("sklearn.tree")
        return timed(work)

    stop_pools()
    return Runner(1).run(measured)


@dataclass(frozen=True)
class Turns:
    """The medians of each side, and the ratio of our time to theirs in each round."""

    ours: Timed
    theirs: Timed
    ratios: np.ndarray


def by_turns(ours: Callable[[], object], theirs: Callable[[], object]) -> Turns:
    """With theirs before and after each of ours, since a machine's speed drifts."""
    runs = [alone(work) for work in (theirs, *[ours, theirs] * N_ROUNDS)]
    seconds = np.array([run.seconds for run in runs])
    ratios = 2 * seconds[1::2] / (seconds[:-1:2] + seconds[2::2])
    return Turns(_median(runs[1::2]), _median(runs[::2]), ratios)


def _median(runs: Sequence[Timed]) -> Timed:
    seconds = float(np.median([run.seconds for run in runs]))
    return Timed(seconds, max(run.gigabytes for run in runs), runs[0].result)


def with_range(values: np.ndarray, form: str = "{:.2f}") -> str:
    low, middle, high = map(form.format, np.quantile(values, [0, 0.5, 1]))
    return f"{middle} ({low} to {high})"


def in_parallel(jobs: Sequence[Callable[[], Any]]) -> np.ndarray:
    results = dict(Runner(usable_cores()).run_all(jobs))
    return np.array([results[index] for index in range(len(jobs))])


def _peak_gigabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    # Linux's ru_maxrss would start from the parent's.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e6
