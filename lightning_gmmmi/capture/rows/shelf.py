"""Room for the rows of many layers: in memory while they are few, and else in a temporary file."""

import os
import pickle
import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import Any

MOST_BYTES_IN_MEMORY = 2**25


class Shelf:
    """The file has no name, and is gone once nothing refers to what is in it."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, value: Any) -> "Shelved":
        with self._lock:
            start = self._file.seek(0, os.SEEK_END)
            try:
                pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
                self._file.flush()
            except OSError as error:
                raise OSError(
                    f"The layers' rows could not be kept in {tempfile.gettempdir()} ({error}). "
                    "Set TMPDIR to a folder with room, lower max_samples, or take fewer layers."
                ) from error
        return Shelved(self, start)

    def read(self, start: int) -> Any:
        with self._lock:
            self._file.seek(start)
            return pickle.load(self._file)


@dataclass(frozen=True)
class Shelved:
    """Call it to get its value. The value goes with it to another process."""

    shelf: Shelf
    start: int

    def __call__(self) -> Any:
        return self.shelf.read(self.start)

    def __reduce__(self) -> tuple[Any, ...]:
        return _InMemory, (self(),)


@dataclass(frozen=True)
class _InMemory:
    value: Any

    def __call__(self) -> Any:
        return self.value
