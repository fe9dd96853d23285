"""Numba's machine code for the sweeps. It is loaded only for a job that is worth it."""

import inspect
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pickle import UnpicklingError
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

    def entry(*arguments: Any) -> None:
        sweep(*arguments)

    # This names its files in the cache. Numba itself would notice changes to this file alone.
    entry.__qualname__ = f"{sweep.__name__}_{_register_loops():x}"
    uncached = njit(entry, nogil=True, **OPTIONS)
    try:
        cached = njit(entry, cache=True, nogil=True, **OPTIONS)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return uncached

    def run(*arguments: Any) -> None:
        try:
            (uncached if uncached.signatures else cached)(*arguments)
        except (OSError, EOFError, UnpicklingError):  # a full disk, or a damaged cache
            uncached(*arguments)

    return run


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
