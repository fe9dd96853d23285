"""Whether a model gives the same latents for every input."""

from typing import Any

import numpy as np

from ...columns.variables import densely

# Relative. A straight-through estimator leaves a few roundings of single precision on one code.
ROUNDING = 1e-5
COLLAPSED = (
    "All latents have collapsed: they are the same for every held-out input, so each MI is 0. "
    "The model may use one code only, or ignore its inputs. If neither can be, check that the "
    "latents are the right ones, in the line that the first batch printed."
)


class Collapse:
    """It stops looking once two inputs have differed."""

    def __init__(self) -> None:
        self._firsts: list[np.ndarray] = []
        self._has_varied = False

    @property
    def is_whole(self) -> bool:
        return bool(self._firsts) and not self._has_varied

    def add(self, means: Any, scales: np.ndarray | None) -> None:
        if self._has_varied or not means.shape[0]:
            return
        parts = [densely(means)] if scales is None else [densely(means), scales]
        self._firsts = self._firsts or [part[0] for part in parts]
        self._has_varied = not all(map(_is_like, parts, self._firsts))


def _is_like(rows: np.ndarray, first: np.ndarray) -> bool:
    if rows.shape[1:] != first.shape:
        return False
    return bool(np.allclose(rows, first, 0, ROUNDING * np.abs(first).max(initial=0)))
