"""Where a job runs: in this process, in the built-in pool, or on any executor."""

import multiprocessing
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
from typing import TypeVar

from ..config import GMMMIConfig, whole_number
from ..errors import InputError
from ..progress import Progress
from .job import Job
from .pool import GLANCE_SECONDS, pool_of, usable_cores

T = TypeVar("T")

MOST_WORKERS_BY_DEFAULT = 16  # each holds its own copy of torch
SLOTS_OF_FOREIGN_EXECUTOR = 64
MOST_RESTARTS = 4  # in a row, with no task finished
WORKER_DIED = (
    "A worker process died, perhaps for lack of memory. The pool was restarted and its work was "
    "redone. If this recurs, lower n_workers or the rows."
)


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
    """For the jobs of one estimate or evaluation."""

    n_workers: int
    executor: Executor | None = None
    progress: Progress = field(default_factory=Progress)
    cancelled: threading.Event = field(default_factory=threading.Event)
    n_restarts: int = 0
    most_at_once: int | None = None  # another thread may lift it while a job runs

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
        return max(1, min(self.n_workers, self.most_at_once or usable_cores()))

    def run(self, task: Callable[[], T]) -> T:
        ((_, result),) = self.run_all([task])
        return result

    def gather(self, job: Job[T]) -> list[T]:
        """The results, in the order of the tasks."""
        results = dict(self.stream(job))
        return [results[index] for index in range(len(job.tasks))]

    def stream(self, job: Job[T]) -> Iterator[tuple[int, T]]:
        """Each task's index and result, as they finish."""
        self.progress.start(job.title, sum(job.sizes), job.unit)
        for index, result in self.run_all(job.tasks):
            yield index, result
            self.progress.advance(job.sizes[index])

    def run_all(self, tasks: Sequence[Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """As `stream`, with no progress bar."""
        if not (self.n_workers and tasks):
            yield from enumerate(task() for task in tasks)
        elif self.executor is not None:
            yield from self._hand_out(self.executor, dict(enumerate(tasks)))
        else:
            yield from self._in_pool(dict(enumerate(tasks)))

    def _in_pool(self, unfinished: dict[int, Callable[[], T]]) -> Iterator[tuple[int, T]]:
        """The tasks of a worker that dies run again."""
        restarts_in_a_row = 0
        while unfinished:
            try:
                with pool_of(self.n_workers).taken(self.cancelled) as executor:
                    for index, result in self._hand_out(executor, unfinished):
                        del unfinished[index]
                        restarts_in_a_row = 0
                        yield index, result
            except BrokenExecutor:
                # The signal that ended the worker may be about to end the run too.
                if restarts_in_a_row == MOST_RESTARTS or self.cancelled.wait(GLANCE_SECONDS):
                    raise
                restarts_in_a_row += 1
                self.n_restarts += 1

    def _hand_out(
        self, executor: Executor, tasks: dict[int, Callable[[], T]]
    ) -> Iterator[tuple[int, T]]:
        """Few are under way at a time, so that memory does not grow with their number."""
        waiting = deque(tasks.items())
        running: dict[Future[T], int] = {}
        try:
            while waiting or running:
                if self.cancelled.is_set():
                    raise CancelledError
                # The last ones are not queued behind a busy worker, while another may come free.
                most = self.n_workers * (2 if len(waiting) > 2 * self.n_workers else 1)
                while waiting and len(running) < (self.most_at_once or most):
                    index, task = waiting.popleft()
                    running[executor.submit(task)] = index
                for future in wait(running, GLANCE_SECONDS, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            if executor is self.executor:
                for future in running:
                    future.cancel()
