"""Where tasks run: in this process, in the built-in pool of workers, or on any executor."""

import multiprocessing
import os
import threading
from collections import deque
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


class _Backlog:
    """Tasks that one thread hands to the workers, and of which another may take some itself."""

    def __init__(self, tasks: Sequence[Callable[[], Any]], indices: Sequence[int]) -> None:
        self.tasks, self.waiting = tasks, deque(indices)
        self.running: dict[Future[Any], int] = {}
        self._n_here = 0
        self._lock = threading.Lock()

    def hand_out(self, executor: Executor, n_workers: int) -> list[Future[Any]]:
        """Gives all that are under way. Few are, so that memory does not grow with their number."""
        with self._lock:
            # The last ones are not queued behind a busy worker, while another may come free.
            most = 2 * n_workers if len(self.waiting) > 2 * n_workers else n_workers + self._n_here
            while self.waiting and len(self.running) < most:
                index = self.waiting.popleft()
                self.running[executor.submit(self.tasks[index])] = index
            return list(self.running)

    def run_one_here(self) -> bool:
        future: Future[Any] = Future()
        with self._lock:
            if not self.waiting:
                return False
            index = self.running[future] = self.waiting.popleft()
            self._n_here = 1
        try:
            future.set_result(self.tasks[index]())
        except BaseException as error:
            future.set_exception(error if isinstance(error, Exception) else CancelledError())
            if not isinstance(error, Exception):
                raise
        finally:
            self._n_here = 0
        return True


@dataclass
class Runner:
    n_workers: int
    executor: Executor | None = None
    cancelled: threading.Event = field(default_factory=threading.Event)
    _backlog: "_Backlog | None" = None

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

    def help_until(self, job: Future[Any]) -> None:
        """Wait for a job that runs its tasks from another thread, and run some of them here."""
        has_core = self.executor is None and self.n_workers < usable_cores()
        while has_core and not job.done():
            if not ((backlog := self._backlog) and backlog.run_one_here()):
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
        backlog = _Backlog(tasks, indices)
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
