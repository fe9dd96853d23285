"""The columns of an array file."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .array_files import ArrayFile
from .hdf5 import opened
from .options import INDEX, Columns, Parsed, TableOptions, vector_columns
from .sizes import NUMBER, check_size
from .sparse_columns import SparseColumns


def array_columns(file: ArrayFile, key: str | None, prefix: str, options: TableOptions) -> Parsed:
    """A file of 1-D arrays of one length, or a record array, is a table with names."""
    is_anndata = file.path.suffix.lower() == ".h5ad"
    if is_anndata and (key or "").strip("/").split("/")[0] == "obs":
        return Parsed(_observations(file, (key or "").strip("/").partition("/")[2]))
    columns = _observations(file, INDEX) if is_anndata else {}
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


def _observations(file: ArrayFile, only: str) -> Columns:
    """AnnData's table `obs`: the names of its rows, and `only` that column or else all."""
    with opened(file.path) as root:
        if "_index" not in (attributes := root["obs"].attrs if "obs" in root else {}):
            if only == INDEX:
                return {}
            raise InputError("it has no table obs as AnnData 0.7 and later write it. Save it anew.")
        names = [name for name in attributes["column-order"] if only in ("", name)]
        if only not in ("", INDEX, *names):
            raise InputError(
                f"obs has no column {only!r}, only {list(attributes['column-order'])}."
            )
        keys = {INDEX: attributes["_index"]} | dict(zip(names, names, strict=True))
        return {name: _observed(name, root["obs"][key]) for name, key in keys.items()}


def _observed(name: str, item: Any) -> np.ndarray:
    if "categories" in item.attrs:  # AnnData 0.7
        return _labels(name, item.file[item.attrs["categories"]], item)
    if not hasattr(item, "keys"):
        return _as_column(name, item[()])
    if "codes" in item:
        return _labels(name, item["categories"], item["codes"])
    values = _as_column(name, item["values"][()])
    return np.where(item["mask"][()], "" if values.dtype.kind == "U" else np.nan, values)


def _labels(name: str, categories: Any, codes: Any) -> np.ndarray:
    labels = np.append(_observed(name, categories).astype(str), "")
    return np.asarray(labels[codes[()]])  # -1 is the last: missing
