"""The arrays of MATLAB files. MATLAB has no 1-D arrays: a row or a column is read as one."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, matlab, whosmat
from scipy.sparse import csc_array, issparse

from ..errors import InputError
from .entry import FLOAT, TEXT, Entry
from .hdf5 import of_hdf5, opened

NUMBERS = {
    "double",
    "single",
    "logical",
    *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)),
}


def of_matlab(path: Path) -> dict[str, Entry]:
    version = matlab.matfile_version(str(path))[0]
    return dict(_of_version_7_3(path) if version == 2 else _of_older(path, version))


def _entry(shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], Any]) -> Entry:
    flat = (max(shape),) if len(shape) == 2 and min(shape) == 1 else shape
    return Entry(flat, dtype, lambda: load().reshape(flat))


def _unread(name: str, kind: str) -> Entry:
    return Entry.refused(
        f"{name!r} is a MATLAB {kind}, which is not read. In MATLAB, convert labels with cellstr, "
        "save a struct's fields with save -struct, or write a table with writetable."
    )


def _of_older(path: Path, version: int) -> Iterator[tuple[str, Entry]]:
    """Each variable is listed alone, since SciPy cannot list a file that has a class object."""
    with path.open("rb") as file:
        parts = (
            [part for _, part in matlab.varmats_from_mat(file)]
            if version
            else [io.BytesIO(file.read())]
        )
    for part in parts:
        try:
            listed = whosmat(part)
        except TypeError:
            name, kind = _name_of_object(part)
            yield name, _unread(name, kind)
            continue
        for name, shape, kind in listed:
            load = partial(_load, part, name)
            if kind == "sparse":
                yield name, Entry(tuple(shape), FLOAT, load, n_stored=0)  # it is in memory already
            elif kind in (*NUMBERS, "cell", "char") and not name.startswith("__"):
                yield name, _entry(tuple(shape), FLOAT if kind in NUMBERS else TEXT, load)
            elif not name.startswith("__"):
                yield name, _unread(name, kind)


def _name_of_object(part: io.BytesIO) -> tuple[str, str]:
    (found,) = (value for key, value in loadmat(part).items() if not key.startswith("__"))
    texts = [each.decode() for each in found[0].tolist() if isinstance(each, bytes)]
    return texts[0], texts[-1]


def _load(part: io.BytesIO, name: str) -> Any:
    array = loadmat(part, variable_names=[name])[name]
    if issparse(array):
        return array
    if array.dtype == object:
        return _labels(name, array.ravel().tolist())
    return np.char.rstrip(array) if array.dtype.kind == "U" else np.asarray(array)


def _labels(name: str, cells: list[Any]) -> np.ndarray:
    if any(cell.size > 1 for cell in cells):
        raise InputError(f"the cells of {name!r} hold arrays. In MATLAB, join them with cell2mat.")
    return np.array([str(cell.item()) if cell.size else "" for cell in cells])


def _of_version_7_3(path: Path) -> Iterator[tuple[str, Entry]]:
    """That is HDF5, with the axes reversed and MATLAB's class in an attribute."""

    def load(read: Callable[[Any], Any], name: str) -> Any:
        with opened(path) as file:
            return read(file[name])

    names = [name for name in of_hdf5(path) if not name.startswith("#")]
    with opened(path) as file:
        for item in map(file.get, names):
            if "MATLAB_sparse" in item.parent.attrs:
                if item.name.endswith("/jc"):
                    name, shape = item.parent.name[1:], _sparse_shape(item.parent)
                    read = partial(load, _sparse, name)
                    yield name, Entry(shape, FLOAT, read, n_stored=int(item[-1]))
                continue
            name, kind, shape = item.name[1:], _class_of(item), item.shape[::-1]
            if kind in ("char", "cell"):
                shape, of_text = (shape[:1], _characters) if kind == "char" else (shape, _cells)
                yield name, _entry(shape, TEXT, partial(load, of_text, name))
            elif kind in NUMBERS:
                yield name, _entry(shape, item.dtype, partial(load, lambda own: own[()].T, name))
            else:
                yield name, _unread(name, kind)


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "double")
    return "empty array" if "MATLAB_empty" in item.attrs else np.str_(np.asarray(kind).astype(str))


def _characters(item: Any) -> np.ndarray:
    rows = np.ascontiguousarray(item[()].T, "<u2")
    return np.array([row.tobytes().decode("utf-16-le").rstrip() for row in rows])


def _cells(item: Any) -> np.ndarray:
    def content(cell: Any) -> np.ndarray:
        if (kind := _class_of(cell)) == "empty array":
            return np.empty(0)
        return _characters(cell) if kind == "char" else np.asarray(cell[()])

    return _labels(item.name[1:], [content(item.file[each]) for each in item[()].T.ravel()])


def _sparse_shape(group: Any) -> tuple[int, int]:
    return int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1


def _sparse(group: Any) -> Any:
    parts = (
        group[name][()] if name in group else np.empty(0, int) for name in ("data", "ir", "jc")
    )
    data, rows, starts = parts
    return csc_array((data, rows.astype(int), starts.astype(int)), _sparse_shape(group))
