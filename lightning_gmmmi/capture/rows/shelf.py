"""Room for the rows of many layers: in memory while they are few, and else in a temporary file."""

import os
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

MOST_BYTES_IN_MEMORY = 2**25


class Shelf:
    """The file has no name, and is gone once nothing refers to what is in it."""

    def __init__(self, warn_once: Callable[[str, str], None]) -> None:
        self._warn_once = warn_once
        self._lock = threading.Lock()
        self._file: BinaryIO | None = None
        self._n_bytes = 0

    def put(self, value: Any) -> Callable[[], Any]:
        """Call what it gives to get the value back."""
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._n_bytes += len(packed)
        if self._n_bytes > MOST_BYTES_IN_MEMORY:
            try:
                return Shelved(self, self._append(packed), len(packed))
            except OSError as error:
                self._warn_once(
                    "temporary folder",
                    f"The layers' rows could not be kept in the temporary folder ({error}), so "
                    "they stay in memory. Set TMPDIR to a folder with room, lower max_samples, or "
                    "take fewer layers.",
                )
        return partial(pickle.loads, packed)

    def _append(self, packed: bytes) -> int:
        with self._lock:
            if self._file is None:
                # Unbuffered, so that a write that fails leaves nothing to fail again later.
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start, rest = self._file.seek(0, os.SEEK_END), memoryview(packed)
            while rest:
                rest = rest[self._file.write(rest) :]
            return start

    def read(self, start: int, size: int) -> bytes:
        assert self._file is not None
        with self._lock, open(self._file.fileno(), "rb", closefd=False) as buffered:
            buffered.seek(start)
            return buffered.read(size)


@dataclass(frozen=True)
class Shelved:
    """Call it to get its value. The value goes with it to another process."""

    shelf: Shelf
    start: int
    size: int

    def __call__(self) -> Any:
        return pickle.loads(self.shelf.read(self.start, self.size))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (pickle.loads, self.shelf.read(self.start, self.size))
