"""A Trainer in half precision casts whole batches. This keeps each as the loader gave it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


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
