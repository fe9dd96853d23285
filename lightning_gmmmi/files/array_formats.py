"""One reader for each format of arrays. Each lists what a file holds before it loads any."""

import math
import pickle
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError
from .entry import FLOAT, Entry
from .formats import library
from .hdf5 import of_hdf5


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
        members = [info for info in archive.infolist() if info.filename.endswith(".npy")]
        if not members:
            raise InputError(
                "it is a zip archive with no .npy array in it. Save it with numpy.savez."
            )
        for info in members:
            key = info.filename.removesuffix(".npy")
            with archive.open(info) as member:
                entries[key] = Entry(*_npy_header(member, info.file_size), partial(load, key), True)
    if {"format", "shape", "data"} <= set(entries):  # from scipy.sparse.save_npz
        from scipy.sparse import load_npz

        shape, data = tuple(load("shape").tolist()), entries["data"]
        return {
            "": Entry(shape, data.dtype, partial(load_npz, path), n_stored=math.prod(data.shape))
        }
    return entries


def _npy_header(file: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"its header claims the shape {shape}, but it has {size:,} bytes")
    return shape, dtype


def of_torch(path: Path) -> dict[str, Entry]:
    with path.open("rb") as file:
        is_old = file.read(1) == b"\x80"
    if not is_old:
        with zipfile.ZipFile(path) as archive:  # a broken one is refused before torch is loaded
            if any(name.endswith("/constants.pkl") for name in archive.namelist()):
                raise InputError("it is a TorchScript model. Save its latents with torch.save.")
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
        is_sparse = content.ndim == 2 and "sparse" in str(content.layout)
        load = partial(_from_torch, content)
        yield name, Entry(tuple(content.shape), FLOAT, load, n_stored=0 if is_sparse else None)
    elif is_list and content and all(isinstance(item, str | int | float) for item in content):
        array = np.array(content)
        yield name, Entry(array.shape, array.dtype, array.copy)
    elif is_list or isinstance(content, Mapping):
        for key, item in enumerate(content) if is_list else content.items():
            yield from _tensors_in(item, f"{name}/{key}".lstrip("/"))


def _from_torch(tensor: Any) -> Any:
    from ..columns.inputs import as_array, as_sparse

    return as_array(tensor, "the tensor") if (sparse := as_sparse(tensor)) is None else sparse


def of_safetensors(path: Path) -> dict[str, Entry]:
    safe_open = library("safetensors", "safetensors").safe_open

    def load(name: str) -> Any:
        with safe_open(path, "pt") as file:  # NumPy has no bfloat16
            return _from_torch(file.get_tensor(name))

    with safe_open(path, "np") as file:
        shapes = {name: tuple(file.get_slice(name).get_shape()) for name in file.keys()}  # noqa: SIM118
    return {name: Entry(shape, FLOAT, partial(load, name)) for name, shape in shapes.items()}


def of_matlab(path: Path) -> dict[str, Entry]:
    from . import matlab  # SciPy is slow to import

    return matlab.of_matlab(path)


READERS: dict[str, Callable[[Path], dict[str, Entry]]] = {
    ".npy": of_npy,
    ".npz": of_npz,
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".h5ad"), of_hdf5),
    **dict.fromkeys((".pt", ".pth"), of_torch),
    ".safetensors": of_safetensors,
    ".mat": of_matlab,
}
