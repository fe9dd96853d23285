"""Where tasks run: in this process, in the built-in pool of workers, or on any executor."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from dataclasses import dataclass, field
from typing import Any, TypeVar

import loky

from ..config import GMMMIConfig, whole_number
from ..errors import InputError, warn
from .backlog import Backlog
from .worker import start_worker

T = TypeVar("T")

IDLE_SECONDS = 300
GLANCE_SECONDS = 0.2
MOST_WORKERS_BY_DEFAULT = 16  # each holds its own copy of torch
SLOTS_OF_FOREIGN_EXECUTOR = 64
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "CUDA_VISIBLE_DEVICES": "",
}

_lock = threading.Lock()
_pools: dict[int, Any] = {}


def usable_cores() -> int:
    """The cores that CPU affinity and cgroup limits leave to this process."""
    return int(loky.cpu_count())


def spare_cores() -> int:
    """For workers beside a training loop."""
    return max(1, usable_cores() - 1)


def stop_pools() -> None:
    """Kill the built-in workers, without waiting. The next task starts new ones."""
    with _lock:
        while _pools:
            _pools.popitem()[1].shutdown(wait=False, kill_workers=True)


# A forked child inherits the parent's pools, but not the threads that serve them.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.clear)


def check_workers(n_workers: int | None, executor: Executor | None, config: GMMMIConfig) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    if n_workers is None:
        return
    whole_number("n_workers", n_workers, 0)
    if executor is not None:
        raise InputError("Pass n_workers for the built-in pool, or an executor, but not both.")
    if n_workers and config.device != "cpu":
        raise InputError(
            f"Workers use only the CPU. For device={config.device!r} pass n_workers=0."
        )


@dataclass
class Runner:
    n_workers: int
    executor: Executor | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)
    _backlog: Backlog | None = None
    _expected: Backlog | None = None

    @classmethod
    def choose(
        cls, n_workers: int | None, executor: Executor | None, config: GMMMIConfig, default: int
    ) -> "Runner":
        check_workers(n_workers, executor, config)
        if executor is not None:
            return cls(SLOTS_OF_FOREIGN_EXECUTOR, executor)
        if multiprocessing.current_process().daemon or config.device != "cpu":
            return cls(0)  # a daemonic process may have no children
        wanted = min(default, MOST_WORKERS_BY_DEFAULT) if n_workers is None else int(n_workers)
        return cls(min(wanted, usable_cores()))

    @property
    def n_cores(self) -> int:
        """How many tasks run at once, as far as can be known from here."""
        return max(1, min(self.n_workers, usable_cores()))

    def run(self, task: Callable[[], T]) -> T:
        ((_, result),) = self.run_all([task])
        return result

    def run_all(self, tasks: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """Each task's index and result, as they finish. A dead worker's tasks run once more."""
        if not self.n_workers:
            yield from enumerate(task() for task in tasks)
            return
        unfinished = set(range(len(tasks)))
        for may_retry in (self.executor is None, False):
            executor = self.executor or self._pool()
            try:
                for index, result in self._submit(executor, tasks, sorted(unfinished)):
                    unfinished.remove(index)
                    yield index, result
                return
            except BrokenExecutor:
                with _lock:
                    if _pools.get(self.n_workers) is executor:
                        del _pools[self.n_workers]
                if not may_retry or self.cancelled.is_set():
                    raise
                warn(
                    "A worker process died, perhaps for lack of memory. The pool was restarted and "
                    "its work is being redone. If this recurs, lower n_workers or the rows."
                )

    def expect(self, tasks: Sequence[Callable[[], Any]]) -> None:
        """These will be run later. A helper with nothing else to do may start on them."""
        self._expected = Backlog(tasks, range(len(tasks))) if self.n_workers else None

    def help_until(self, job: Future[Any]) -> None:
        """Wait for a job that runs its tasks from another thread, and run some of them here."""
        has_core = self.executor is None and self.n_workers < usable_cores()
        while has_core and not job.done():
            if not any(each and each.run_one_here() for each in (self._backlog, self._expected)):
                wait([job], GLANCE_SECONDS / 10)

    def _pool(self) -> Executor:
        with _lock:
            if self.cancelled.is_set():
                raise CancelledError
            if self.n_workers not in _pools:
                _pools[self.n_workers] = loky.ProcessPoolExecutor(
                    self.n_workers,
                    timeout=IDLE_SECONDS,
                    initializer=start_worker,
                    initargs=(os.getpid(),),
                    env=WORKER_ENVIRONMENT,
                )
            return _pools[self.n_workers]

    def _submit(
        self, executor: Executor, tasks: Sequence[Callable[[], T]], indices: Sequence[int]
    ) -> Iterator[tuple[int, T]]:
        backlog = Backlog(tasks, indices)
        if self._expected and self._expected.tasks is tasks:
            backlog, self._expected = self._expected, None
        try:
            while running := backlog.hand_out(executor, self.n_workers):
                if self.cancelled.is_set():
                    raise CancelledError
                self._backlog = backlog
                for future in wait(running, GLANCE_SECONDS, FIRST_COMPLETED).done:
                    yield backlog.running.pop(future), future.result()
        finally:
            self._backlog = None
            if executor is self.executor:
                for future in backlog.running:
                    future.cancel()
