"""Numba's machine code for the sweeps. It is loaded only for a job that is worth it."""

import inspect
import threading
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

from ...errors import warn
from .. import empty_cells, log_counts
from . import clumps, sweeps

# Sums may be reordered and fused. Nothing is assumed about NaN or infinity.
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}

_lock = threading.Lock()


def compiled(sweep: Callable[..., None]) -> Callable[..., None]:
    with _lock:
        return _compiled(sweep)


@cache
def _compiled(sweep: Callable[..., None]) -> Callable[..., None]:
    """Each kind of arguments gets its machine code before it runs, or else plain Python."""
    try:
        from numba import config, typeof
    except Exception as error:  # a Numba that does not fit NumPy or LLVM raises all kinds
        return _interpreted(sweep, error)
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return sweep
    by_types: dict[tuple[Any, ...], Callable[..., None]] = {}

    def run(*arguments: Any) -> None:
        types = tuple(map(typeof, arguments))
        with _lock:
            if types not in by_types:
                by_types[types] = _machine_code(sweep, types)
        by_types[types](*arguments)

    return run


def _machine_code(sweep: Callable[..., None], types: tuple[Any, ...]) -> Callable[..., None]:
    """From the cache, unless it is damaged or cannot be written to."""
    from numba import njit
    from numba.core.types import Tuple

    def entry(*arguments: Any) -> None:
        sweep(*arguments)

    # This names its files in the cache. Numba itself would notice changes to this file alone.
    entry.__qualname__ = f"{sweep.__name__}_{_register_loops():x}"
    for uses_cache in (True, False):
        try:
            function = njit(entry, cache=uses_cache, nogil=True, **OPTIONS)
            function.compile((Tuple.from_types(types),))
            function.disable_compile()  # so that no call goes to the cache again
        except Exception as error:
            failure = error
        else:
            return function
    return _interpreted(sweep, failure)


def _interpreted(sweep: Callable[..., None], cause: Exception) -> Callable[..., None]:
    warn(
        f"Numba does not work ({cause!r:.200}), so wide matrices are counted in plain Python, "
        "which is far slower. Reinstall numba."
    )
    return sweep


@cache
def _register_loops() -> int:
    """Let compiled code call them. Gives a checksum of their source."""
    from numba.extending import register_jitable

    checksum = 0
    for module in sweeps, clumps, empty_cells, log_counts:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                register_jitable(**OPTIONS)(function)
        checksum = zlib.crc32(inspect.getsource(module).encode(), checksum)
    return checksum
