"""The built-in worker processes.

Jobs take turns with a pool, so whoever stops its workers stops nobody else's tasks.
"""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import contextmanager
from multiprocessing.util import Finalize
from typing import Any

import loky

from .worker import start_worker

IDLE_SECONDS = 300
GLANCE_SECONDS = 0.2  # how long it takes to notice that a job was cancelled
BEFORE_QUEUES_CLOSE = 100
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "CUDA_VISIBLE_DEVICES": "",
}


def usable_cores() -> int:
    """The cores that CPU affinity and cgroup limits leave to this process."""
    return int(loky.cpu_count())


def spare_cores() -> int:
    """For workers beside a training loop."""
    return max(1, usable_cores() - 1)


class Pool:
    def __init__(self, n_workers: int) -> None:
        self._n_workers = n_workers
        self._turn = threading.Lock()
        self._executor: Any = None
        # A process that `multiprocessing` started waits for its children before it ends.
        Finalize(None, self._stop, exitpriority=BEFORE_QUEUES_CLOSE)

    @contextmanager
    def taken(self, cancelled: threading.Event) -> Iterator[Executor]:
        """Wait for a turn. Workers that break, or whose job is given up, are stopped."""
        while not self._turn.acquire(timeout=GLANCE_SECONDS):
            if cancelled.is_set():
                raise CancelledError
        try:
            if cancelled.is_set():
                raise CancelledError
            self._executor = self._executor or self._start()
            yield self._executor
        except BaseException as error:
            if isinstance(error, BrokenExecutor) or not isinstance(error, Exception):
                self._stop()
            raise
        finally:
            if cancelled.is_set():
                self._stop()
            self._turn.release()

    def stop_if_idle(self) -> None:
        if self._turn.acquire(blocking=False):
            try:
                self._stop()
            finally:
                self._turn.release()

    def _start(self) -> Any:
        return loky.ProcessPoolExecutor(
            self._n_workers,
            timeout=IDLE_SECONDS,
            initializer=start_worker,
            initargs=(os.getpid(),),
            env=WORKER_ENVIRONMENT,
        )

    def _stop(self) -> None:
        executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(wait=False, kill_workers=True)


_pools: dict[int, Pool] = {}

# A forked child inherits the parent's pools, but not the threads that serve them.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pools.clear)


def pool_of(n_workers: int) -> Pool:
    return _pools.get(n_workers) or _pools.setdefault(n_workers, Pool(n_workers))


def stop_pools() -> None:
    """Kill the workers that no job is using, without waiting. The next job starts new ones."""
    for pool in list(_pools.values()):
        pool.stop_if_idle()
