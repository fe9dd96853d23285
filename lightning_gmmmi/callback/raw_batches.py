"""A Trainer in half precision casts whole batches. This gives factors their digits back."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..capture.labels.factors import FactorArrays

HALF_PRECISION = 2.0**-6  # bfloat16's, with room for a few operations
FLOAT16_MAX = 65504


class InputTap:
    """Stands in for a precision plugin's `convert_input`, and keeps the last batch as it came."""

    def __init__(self, convert: Any) -> None:
        self._convert, self.users = convert, 0
        self.raw: Any = None  # None if the batch was not converted

    def __call__(self, batch: Any) -> Any:
        converted = self._convert(batch)
        self.raw = None if converted is batch else batch
        return converted


@contextmanager
def tapped(plugin: Any) -> Iterator[InputTap]:
    """Several callbacks share one tap, so they may come and go in any order."""
    tap = plugin.convert_input
    if not isinstance(tap, InputTap):
        tap = plugin.convert_input = InputTap(tap)
    tap.users += 1
    try:
        yield tap
    finally:
        tap.users -= 1
        if not tap.users:
            del plugin.convert_input


def with_all_digits(cast: FactorArrays, raw: FactorArrays) -> FactorArrays | None:
    """The raw factors, if they round to the cast ones. A batch hook may have changed them."""
    same = len(cast.values) == len(raw.values) and all(map(_rounds_to, raw.values, cast.values))
    return raw if same else None


def _rounds_to(raw: np.ndarray, cast: np.ndarray) -> bool:
    if raw.shape != cast.shape or cast.dtype.kind != "f":
        return np.array_equal(raw, cast)
    if raw.dtype.kind != "f":
        return False
    overflowed = np.isinf(cast) & (np.abs(raw) > FLOAT16_MAX)
    slack = HALF_PRECISION * np.abs(raw[np.isfinite(raw)]).max(initial=0)
    return bool((np.isclose(raw, cast, 0, slack, equal_nan=True) | overflowed).all())
