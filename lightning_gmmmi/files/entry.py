"""One array of a file, before it is loaded."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..errors import InputError

TEXT = np.dtype("S")
FLOAT = np.dtype(np.float32)


@dataclass(frozen=True)
class Entry:
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]  # an array, dense or SciPy's sparse
    is_packed_plainly: bool = False  # whether it can be unpacked without being loaded
    n_stored: int | None = None  # of a sparse one, its entries
    refusal: str | None = None  # why it is not read, and what to do

    @classmethod
    def refused(cls, why: str) -> "Entry":
        def load() -> NoReturn:
            raise InputError(why)

        return cls((), FLOAT, load, refusal=why)
