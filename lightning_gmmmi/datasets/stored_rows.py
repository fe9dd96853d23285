"""An array of a file, for the random reads of rows that training makes."""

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
from ..files.array_files import ArrayFile
from ..files.formats import reading
from ..files.hdf5 import opened

MOST_BYTES_IN_MEMORY = 2**28
BYTES_IN_BLOCK = 2**28


class SparseRows:
    def __init__(self, matrix: Any) -> None:
        self._matrix, self.shape = matrix.tocsr(), tuple(matrix.shape)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, rows: Any) -> np.ndarray:
        return np.asarray(self._matrix[rows].toarray())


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


def open_rows(source: ArrayFile, key: str | None, cache: Path) -> Rows:
    """A large packed array is unpacked once, into `cache`."""
    key = source.resolve(key)
    shape, dtype = source.arrays[key]
    if not shape or dtype.kind not in "biuf":
        raise InputError(
            f"{source.path} must hold numbers with a row for each example, not {dtype} {shape}."
        )
    if source.is_sparse(key):
        return SparseRows(source.read_sparse(key))
    can_map = source.suffix == ".npy" or source.entries[key].is_packed_plainly
    if math.prod(shape) * dtype.itemsize <= MOST_BYTES_IN_MEMORY or not can_map:
        return source.read(key)
    with reading(source.path):
        return MappedArray(
            source.path if source.suffix == ".npy" else _unpacked(source, key, cache)
        )


def _unpacked(source: ArrayFile, key: str, cache: Path) -> Path:
    status = source.path.stat()
    identity = f"{source.path.resolve()}|{key}|{status.st_size}|{status.st_mtime_ns}"
    target = cache / f"{source.path.stem}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}.npy"
    if target.exists():
        return target
    cache.mkdir(parents=True, exist_ok=True)
    for leftover in cache.glob(f"{target.stem}.*.partial"):
        leftover.unlink(missing_ok=True)
    # Only a finished file gets the name that is looked for.
    partial = target.with_suffix(f".{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            _copy(source, key, file, f"Unpacking {source.path.name} once, into {cache}")
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    return target


def _copy(source: ArrayFile, key: str, file: IO[bytes], message: str) -> None:
    if source.suffix == ".npz":
        with zipfile.ZipFile(source.path) as archive, archive.open(f"{key}.npy") as member:
            size = archive.getinfo(f"{key}.npy").file_size
            with tqdm.wrapattr(member, "read", size, desc=message) as counted:
                shutil.copyfileobj(counted, file, 2**22)
        return
    shape, dtype = source.arrays[key]
    npy.write_array_header_1_0(file, {"descr": dtype.str, "fortran_order": False, "shape": shape})
    with opened(source.path) as group:
        dataset = group[key]
        height = max(1, BYTES_IN_BLOCK // (math.prod(shape[1:]) * dtype.itemsize))
        if dataset.chunks and dataset.chunks[0] <= height:
            height -= height % dataset.chunks[0]  # so that each chunk is inflated only once
        for first in tqdm(range(0, shape[0], height), message, unit="block"):
            file.write(dataset[first : first + height].data)
