"""Numba's machine code for the sweeps. It is loaded only for a job that is worth it."""

import inspect
import threading
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

from .. import empty_cells
from . import sweeps

# Sums may be reordered and fused. Nothing is assumed about NaN or infinity.
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}

_lock = threading.Lock()


def compiled(sweep: Callable[..., None]) -> Callable[..., None]:
    with _lock:
        return _compiled(sweep)


@cache
def _compiled(sweep: Callable[..., None]) -> Callable[..., None]:
    from numba import njit

    version = _register_loops()

    def entry(*arguments: Any) -> None:
        # Numba's cache notices changes to this file, and to the values that this function holds.
        if version >= 0:
            sweep(*arguments)

    entry.__qualname__ = sweep.__name__  # which names its files
    try:
        return njit(entry, cache=True, nogil=True, **OPTIONS)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return njit(entry, nogil=True, **OPTIONS)


@cache
def _register_loops() -> int:
    """Let compiled code call them. Gives a checksum of their source."""
    from numba.extending import register_jitable

    checksum = 0
    for module in sweeps, empty_cells:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(**OPTIONS)(function)
        checksum = zlib.crc32(inspect.getsource(module).encode(), checksum)
    return checksum
