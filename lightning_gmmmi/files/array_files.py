"""The arrays of a file, whatever its format. Nothing is ever unpickled."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .array_formats import READERS
from .formats import EXCEL_SUFFIXES, reading, refuse_by_name, require_file
from .sizes import NUMBER, check_size

MOST_LISTED = 12


def split_key(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """`file.npz:name` names one array of a file, or one sheet."""
    path, _, key = str(source).rpartition(":")
    if Path(path).suffix.lower() in (*READERS, *EXCEL_SUFFIXES) and not Path(source).exists():
        return Path(path).expanduser(), key
    return Path(source).expanduser(), None


class ArrayFile:
    """`arrays` gives each array's shape and dtype by name; the one in a .npy file is named ""."""

    def __init__(self, path: Path) -> None:
        refuse_by_name(path)
        require_file(path)
        self.path, self.suffix = path, path.suffix.lower()
        if self.suffix not in READERS:
            raise InputError(f"{path} is not an array file. Expected one of {', '.join(READERS)}.")
        with reading(path):
            self.entries = READERS[self.suffix](path)
        readable = ((name, each) for name, each in self.entries.items() if not each.refusal)
        self.arrays = {name: (each.shape, each.dtype) for name, each in readable}

    def resolve(self, key: str | None) -> str:
        if key is None and len(self.entries) == 1:
            (key,) = self.entries
        if key in self.entries and (refusal := self.entries[key].refusal):
            raise InputError(f"{self.path}: {refusal}")
        if key is None or (key := key.lstrip("/")) not in self.arrays:
            widest = sorted(self.arrays.items(), key=lambda item: len(item[1][0]) != 2)
            held = ", ".join(f"{name} {shape}" for name, (shape, _) in widest[:MOST_LISTED])
            held += ", ..." * (len(widest) > MOST_LISTED)
            if unread := ", ".join(sorted(self.entries.keys() - self.arrays.keys())):
                held = f"{held or 'no arrays'}, and objects that are not read: {unread}"
            wanted = (
                f"Name one, as in {self.path.name}:NAME" if key is None else f"Expected {key!r}"
            )
            raise InputError(f"{self.path} holds {held or 'no arrays'}. {wanted}.")
        if self.arrays[key][1].hasobject:
            raise InputError(
                f"{self.path} holds {key or 'its array'} as pickled objects, which are never "
                "loaded. Save it with a numeric or string dtype."
            )
        return key

    def shape(self, key: str | None) -> tuple[int, ...]:
        return self.arrays[self.resolve(key)][0]

    @property
    def is_whole(self) -> bool:
        """Whether it holds nothing but arrays."""
        return len(self.arrays) == len(self.entries)

    def is_sparse(self, key: str | None) -> bool:
        return self.entries[self.resolve(key)].n_stored is not None

    def read(self, key: str | None) -> np.ndarray:
        entry = self.entries[self.resolve(key)]
        with reading(self.path):
            check_size(math.prod(entry.shape) * entry.dtype.itemsize)
            return np.asarray(
                self.read_sparse(key).toarray() if self.is_sparse(key) else entry.load()
            )

    def read_sparse(self, key: str | None) -> Any:
        entry = self.entries[self.resolve(key)]
        with reading(self.path):
            check_size(2 * NUMBER * ((entry.n_stored or 0) + sum(entry.shape)))
            if (matrix := entry.load()).format in ("csr", "csc", "bsr"):
                matrix.check_format()
            return matrix
