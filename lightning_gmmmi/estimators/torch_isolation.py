"""Keeps the caller's torch settings out of an estimate, and the estimate out of them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

import torch

T = TypeVar("T")

_lock = threading.Lock()
_callers_threads: list[int] = []


def on_cpu() -> AbstractContextManager[Any]:
    """Whatever torch's default device is. The context slows every call, so only if needed."""
    return nullcontext() if torch.empty(0).is_cpu else torch.device("cpu")


@contextmanager
def isolated() -> Iterator[None]:
    """One thread, so that sums round alike in every process; no autograd and no autocast."""
    with _lock:
        # A thread that starts while another is in here would read 1 as the caller's setting.
        threads = _callers_threads[0] if _callers_threads else torch.get_num_threads()
        _callers_threads.append(threads)
    try:
        if threads != 1:
            torch.set_num_threads(1)
        with torch.inference_mode(), torch.autocast("cpu", enabled=False), on_cpu():
            yield
    finally:
        with _lock:
            _callers_threads.pop()
            if threads != 1:
                torch.set_num_threads(threads)


def or_cause(estimate: Callable[..., T], *arguments: object) -> T | str:
    """An isolated estimate, or why it failed: the others of a job must not be lost with it."""
    try:
        with isolated():
            return estimate(*arguments)
    except Exception as error:
        return str(error) or type(error).__name__
