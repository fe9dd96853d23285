"""SIGTERM ends any wait for an estimate, since a scheduler's grace period is short.

Without a handler the signal ends the process, and the record is safe. So this only ever wraps a
handler that is there, such as Lightning's or the user's, and lets it run first.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakSet


class Terminated(BaseException):
    """Like KeyboardInterrupt, it passes through code that survives errors."""


class SigtermWatch:
    def __init__(self) -> None:
        self.has_come = False
        self.is_waiting = False
        _watches.add(self)

    def renew(self) -> None:
        """A handler may have been set since the last call."""
        handler = signal.getsignal(signal.SIGTERM)
        if callable(handler) and not isinstance(handler, _Handler) and _in_main_thread():
            signal.signal(signal.SIGTERM, _Handler(handler))

    def close(self) -> None:
        _watches.discard(self)
        handler = signal.getsignal(signal.SIGTERM)
        if isinstance(handler, _Handler) and not _watches and _in_main_thread():
            signal.signal(signal.SIGTERM, handler.wrapped)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Raises `Terminated` once the signal has come, also in the middle of the block."""
        self.is_waiting = _in_main_thread()
        try:
            if self.has_come:
                raise Terminated
            yield
        finally:
            self.is_waiting = False


_watches: WeakSet[SigtermWatch] = WeakSet()


class _Handler:
    def __init__(self, wrapped: Callable[..., Any]) -> None:
        self.wrapped = wrapped

    def __call__(self, *arguments: Any) -> None:
        for watch in _watches:
            watch.has_come = True
        self.wrapped(*arguments)
        for watch in _watches:
            if watch.is_waiting:
                watch.is_waiting = False
                raise Terminated


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
