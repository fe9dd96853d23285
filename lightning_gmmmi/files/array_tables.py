"""The columns of an array file."""

import math
from typing import Any

import numpy as np

from ..columns.markers import blanked
from ..errors import InputError
from .array_files import ArrayFile
from .hdf5 import opened
from .options import INDEX, Columns, Parsed, TableOptions, vector_columns
from .sizes import NUMBER, check_size
from .sparse_columns import SparseColumns


def array_columns(file: ArrayFile, key: str | None, prefix: str, options: TableOptions) -> Parsed:
    """A file of 1-D arrays of one length, or a record array, is a table with names."""
    columns: Columns = {}
    if file.path.suffix.lower() == ".h5ad":
        with opened(file.path) as root:
            frame, column = (name := (key or "/").strip("/")), ""
            if not _is_frame(root, frame):
                frame, _, column = name.rpartition("/")
            if _is_frame(root, frame) or name.split("/")[0] == "obs":
                return Parsed(_frame(root, frame or "obs", column * bool(frame)))
            columns = _frame(root, "obs", INDEX) if _is_frame(root, "obs") else {}
    shapes = {shape for shape, _ in file.arrays.values()}
    are_columns = file.is_whole and "" not in file.arrays and len(shapes) == 1 and len(*shapes) == 1
    if key is None and are_columns:
        check_size(NUMBER * len(file.arrays) * math.prod(*shapes))
        arrays = {name: file.read(name) for name in file.arrays}
    else:
        shape = file.shape(key)
        width = math.prod(shape[1:])
        options.check_columns(width)
        if not shape or not all(shape) or width not in (1, *shape[1:]):
            raise InputError(
                f"{file.path} must hold an array of shape (rows, columns), not {shape}."
            )
        if options.keeps_sparse and file.is_sparse(key) and len(shape) == 2:
            names = [f"{prefix}{index}" for index in range(width)]
            return Parsed(columns, sparse=SparseColumns(file.read_sparse(key), names))
        check_size(NUMBER * math.prod(shape))
        arrays = vector_columns(prefix, file.read(key).reshape(shape[0], -1))
    for name, array in arrays.items():
        fields = {field: array[field] for field in array.dtype.names or ()} or {name: array}
        columns |= {field: _as_column(field, values) for field, values in fields.items()}
    return Parsed(columns)


def _as_column(name: str, values: np.ndarray) -> np.ndarray:
    if values.ndim != 1 or values.dtype.kind not in "biufOSU":
        raise InputError(
            f"{name} is {values.dtype} {values.shape}, not a column of numbers or labels."
        )
    if values.dtype.kind in "OS":
        return np.array([label.decode(errors="backslashreplace") for label in values.tolist()])
    return values


def _is_frame(root: Any, name: str) -> bool:
    return bool(name) and name in root and "_index" in root[name].attrs


def _frame(root: Any, name: str, only: str) -> Columns:
    """One of AnnData's data frames: the names of its rows, and `only` that column or else all."""
    if not _is_frame(root, name):
        raise InputError(f"it has no table {name} as AnnData 0.7 and later write it. Save it anew.")
    known = list(root[name].attrs["column-order"])
    if only not in ("", INDEX, *known):
        raise InputError(f"{name} has no column {only!r}, only {known}.")
    keys = {INDEX: root[name].attrs["_index"]} | {key: key for key in known if only in ("", key)}
    return {column: _observed(column, root[name][key]) for column, key in keys.items()}


def _observed(name: str, item: Any) -> np.ndarray:
    if "categories" in item.attrs:  # AnnData 0.7
        return _labels(name, item.file[item.attrs["categories"]], item)
    if not hasattr(item, "keys"):
        return _as_column(name, item[()])
    if "codes" in item:
        return _labels(name, item["categories"], item["codes"])
    return blanked(_as_column(name, item["values"][()]), item["mask"][()])


def _labels(name: str, categories: Any, codes: Any) -> np.ndarray:
    labels = np.append(_observed(name, categories).astype(str), "")
    return np.asarray(labels[codes[()]])  # -1 is the last: missing
