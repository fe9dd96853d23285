"""Tasks that one thread hands to the workers, and of which another may take some itself."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import Any


class Backlog:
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
