"""One reader for each format of arrays. Each lists what a file holds before it loads any."""

import math
import pickle
import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError
from .formats import library

TEXT = np.dtype("S")
FLOAT = np.dtype(np.float32)


@dataclass(frozen=True)
class Entry:
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    is_packed_plainly: bool = False  # whether it can be unpacked without being loaded


def of_npy(path: Path) -> dict[str, Entry]:
    with path.open("rb") as file:
        shape, dtype = _npy_header(file, path.stat().st_size)
    return {"": Entry(shape, dtype, partial(np.load, path, allow_pickle=False))}


def of_npz(path: Path) -> dict[str, Entry]:
    def load(key: str) -> np.ndarray:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return np.asarray(archive[key])

    entries = {}
    with zipfile.ZipFile(path) as archive:
        for info in archive.infolist():
            key = info.filename.removesuffix(".npy")
            with archive.open(info) as member:
                entries[key] = Entry(*_npy_header(member, info.file_size), partial(load, key), True)
    if {"format", "shape", "data"} <= set(entries):  # from scipy.sparse.save_npz
        from scipy.sparse import load_npz

        shape = tuple(load("shape").tolist())
        return {"": Entry(shape, entries["data"].dtype, lambda: load_npz(path).toarray())}
    return entries


def _npy_header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"its header claims the shape {shape}, but it has {size:,} bytes")
    return shape, dtype


def of_hdf5(path: Path) -> dict[str, Entry]:
    import h5py

    entries = {}

    def load(name: str) -> np.ndarray:
        with h5py.File(path) as file:
            item = file[name]
            return np.asarray(item[()]) if isinstance(item, h5py.Dataset) else _densified(item)

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not _is_sparse(item.parent):
            dtype = TEXT if h5py.check_string_dtype(item.dtype) else item.dtype
            entries[name] = Entry(item.shape or (), dtype, partial(load, name), True)
        elif _is_sparse(item):
            shape = tuple(item.attrs["shape"].tolist())
            entries[name] = Entry(shape, item["data"].dtype, partial(load, name))

    with h5py.File(path) as file:
        file.visititems(note)
    return entries


def _is_sparse(group: Any) -> bool:
    """As AnnData stores one."""
    return str(group.attrs.get("encoding-type")) in ("csr_matrix", "csc_matrix")


def _densified(group: Any) -> np.ndarray:
    from scipy.sparse import csc_array, csr_array

    kind = csr_array if group.attrs["encoding-type"] == "csr_matrix" else csc_array
    matrix = kind(
        tuple(group[part][()] for part in ("data", "indices", "indptr")),
        tuple(group.attrs["shape"]),
    )
    matrix.check_format()
    return np.asarray(matrix.toarray())


def of_torch(path: Path) -> dict[str, Entry]:
    with path.open("rb") as file:
        is_old = file.read(1) == b"\x80"
    if not is_old:
        zipfile.ZipFile(path).close()  # a broken one is refused before torch is loaded
    import torch

    try:
        content = torch.load(path, map_location="cpu", weights_only=True, mmap=not is_old)
    except pickle.UnpicklingError as error:
        raise InputError(
            "it holds pickled objects beside tensors, which are never loaded. Save only tensors, "
            "and lists or dicts of them; wrap a NumPy array in torch.from_numpy."
        ) from error
    return dict(_tensors_in(content, ""))


def _tensors_in(content: Any, name: str) -> Iterator[tuple[str, Entry]]:
    is_list = isinstance(content, list | tuple)
    if hasattr(content, "detach"):
        yield name, Entry(tuple(content.shape), FLOAT, partial(_from_torch, content))
    elif is_list and content and all(isinstance(item, str | int | float) for item in content):
        array = np.array(content)
        yield name, Entry(array.shape, array.dtype, array.copy)
    elif is_list or isinstance(content, Mapping):
        for key, item in enumerate(content) if is_list else content.items():
            yield from _tensors_in(item, f"{name}/{key}".lstrip("/"))


def _from_torch(tensor: Any) -> np.ndarray:
    from ..columns.inputs import as_array

    return as_array(tensor, "the tensor")


def of_safetensors(path: Path) -> dict[str, Entry]:
    safe_open = library("safetensors", "safetensors").safe_open

    def load(name: str) -> np.ndarray:
        with safe_open(path, "pt") as file:  # NumPy has no bfloat16
            return _from_torch(file.get_tensor(name))

    with safe_open(path, "np") as file:
        shapes = {name: tuple(file.get_slice(name).get_shape()) for name in file.keys()}  # noqa: SIM118
    return {name: Entry(shape, FLOAT, partial(load, name)) for name, shape in shapes.items()}


def of_matlab(path: Path) -> dict[str, Entry]:
    """MATLAB has no 1-D arrays: a row or a column of values is read as one."""
    from scipy.io import loadmat, matlab, whosmat

    def entry(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], Any]) -> Entry:
        flat = (max(shape),) if len(shape) == 2 and min(shape) == 1 else shape
        return Entry(flat, dtype, lambda: _from_matlab(load()).reshape(flat))

    if matlab.matfile_version(str(path))[0] == 2:  # v7.3 is HDF5, with the axes reversed
        return {
            name: entry(each.shape[::-1], each.dtype, partial(lambda each: each.load().T, each))
            for name, each in of_hdf5(path).items()
            if each.dtype.kind in "biuf" and not name.startswith("#")
        }
    return {
        name: entry(
            tuple(shape),
            TEXT if kind in ("cell", "char") else FLOAT,
            partial(lambda name: loadmat(str(path), variable_names=[name])[name], name),
        )
        for name, shape, kind in whosmat(str(path))
        if kind not in ("struct", "object", "function", "opaque")
    }


def _from_matlab(array: Any) -> np.ndarray:
    if hasattr(array, "toarray"):
        return np.asarray(array.toarray())
    if array.dtype == object:  # a cell array
        return np.array([str(cell.item()) if cell.size else "" for cell in array.ravel()])
    return np.char.rstrip(array) if array.dtype.kind == "U" else np.asarray(array)


READERS: dict[str, Callable[[Path], dict[str, Entry]]] = {
    ".npy": of_npy,
    ".npz": of_npz,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".h5ad"), of_hdf5),
    **dict.fromkeys((".pt", ".pth"), of_torch),
    ".safetensors": of_safetensors,
    ".mat": of_matlab,
}
