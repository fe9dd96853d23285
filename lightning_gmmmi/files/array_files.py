"""The arrays of a file, whatever its format. Nothing is ever unpickled."""

import hashlib
import math
import os
import shutil
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from tqdm import tqdm

from ..errors import InputError
from .array_formats import READERS
from .formats import EXCEL_SUFFIXES, reading, refuse_by_name, require_file
from .hdf5 import opened
from .sizes import NUMBER, check_size
from .sparse_columns import SparseRows

MOST_BYTES_IN_MEMORY = 2**28
BYTES_IN_BLOCK = 2**28
MOST_LISTED = 12


def split_key(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """`file.npz:name` names one array of a file, or one sheet."""
    path, _, key = str(source).rpartition(":")
    if Path(path).suffix.lower() in (*READERS, *EXCEL_SUFFIXES) and not Path(source).exists():
        return Path(path).expanduser(), key
    return Path(source).expanduser(), None


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lightning-gmmmi"


class MappedArray:
    """A .npy file that is read on demand, and goes to loader workers as its path alone."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._array = np.load(path, mmap_mode="r", allow_pickle=False)
        self.shape: tuple[int, ...] = self._array.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> np.ndarray:
        return np.array(self._array[rows])

    def __reduce__(self) -> tuple[Any, ...]:
        return MappedArray, (self.path,)


Rows = np.ndarray | MappedArray | SparseRows


class ArrayFile:
    """`arrays` gives each array's shape and dtype by name; the one in a .npy file is named ""."""

    def __init__(self, path: Path) -> None:
        refuse_by_name(path)
        require_file(path)
        self.path, self._suffix = path, path.suffix.lower()
        if self._suffix not in READERS:
            raise InputError(f"{path} is not an array file. Expected one of {', '.join(READERS)}.")
        with reading(path):
            self._entries = READERS[self._suffix](path)
        readable = ((name, each) for name, each in self._entries.items() if not each.refusal)
        self.arrays = {name: (each.shape, each.dtype) for name, each in readable}

    def resolve(self, key: str | None) -> str:
        if key is None and len(self._entries) == 1:
            (key,) = self._entries
        if key in self._entries and (refusal := self._entries[key].refusal):
            raise InputError(f"{self.path}: {refusal}")
        if key is None or (key := key.lstrip("/")) not in self.arrays:
            widest = sorted(self.arrays.items(), key=lambda item: len(item[1][0]) != 2)
            held = ", ".join(f"{name} {shape}" for name, (shape, _) in widest[:MOST_LISTED])
            held += ", ..." * (len(widest) > MOST_LISTED)
            if unread := ", ".join(sorted(self._entries.keys() - self.arrays.keys())):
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
        return len(self.arrays) == len(self._entries)

    def is_sparse(self, key: str | None) -> bool:
        return self._entries[self.resolve(key)].n_stored is not None

    def read(self, key: str | None) -> np.ndarray:
        entry = self._entries[self.resolve(key)]
        with reading(self.path):
            check_size(math.prod(entry.shape) * entry.dtype.itemsize)
            return np.asarray(
                self.read_sparse(key).toarray() if self.is_sparse(key) else entry.load()
            )

    def read_sparse(self, key: str | None) -> Any:
        entry = self._entries[self.resolve(key)]
        with reading(self.path):
            check_size(2 * NUMBER * ((entry.n_stored or 0) + sum(entry.shape)))
            if (matrix := entry.load()).format in ("csr", "csc", "bsr"):
                matrix.check_format()
            return matrix

    def open(self, key: str | None, cache: Path) -> Rows:
        """For random reads of rows. A large packed array is unpacked once, into `cache`."""
        key = self.resolve(key)
        shape, dtype = self.arrays[key]
        if not shape or dtype.kind not in "biuf":
            raise InputError(
                f"{self.path} must hold numbers with a row for each example, not {dtype} {shape}."
            )
        if self.is_sparse(key):
            return SparseRows(self.read_sparse(key))
        can_map = self._suffix == ".npy" or self._entries[key].is_packed_plainly
        if math.prod(shape) * dtype.itemsize <= MOST_BYTES_IN_MEMORY or not can_map:
            return self.read(key)
        with reading(self.path):
            return MappedArray(self.path if self._suffix == ".npy" else self._unpacked(key, cache))

    def _unpacked(self, key: str, cache: Path) -> Path:
        status = self.path.stat()
        identity = f"{self.path.resolve()}|{key}|{status.st_size}|{status.st_mtime_ns}"
        target = (
            cache / f"{self.path.stem}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.npy"
        )
        if target.exists():
            return target
        cache.mkdir(parents=True, exist_ok=True)
        for leftover in cache.glob(f"{target.stem}.*.partial"):
            leftover.unlink(missing_ok=True)
        # Only a finished file gets the name that is looked for.
        partial = target.with_suffix(f".{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                self._copy(key, file, f"Unpacking {self.path.name} once, into {cache}")
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
        return target

    def _copy(self, key: str, file: IO[bytes], message: str) -> None:
        if self._suffix == ".npz":
            with zipfile.ZipFile(self.path) as archive, archive.open(f"{key}.npy") as member:
                size = archive.getinfo(f"{key}.npy").file_size
                with tqdm.wrapattr(member, "read", size, desc=message) as source:
                    shutil.copyfileobj(source, file, 2**22)
            return
        shape, dtype = self.arrays[key]
        npy.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": shape}
        )
        with opened(self.path) as group:
            dataset = group[key]
            height = max(1, BYTES_IN_BLOCK // (math.prod(shape[1:]) * dtype.itemsize))
            if dataset.chunks and dataset.chunks[0] <= height:
                height -= height % dataset.chunks[0]  # so that each chunk is inflated only once
            for first in tqdm(range(0, shape[0], height), message, unit="block"):
                file.write(dataset[first : first + height].data)
