"""The columns of an array file."""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from .array_files import ArrayFile
from .options import INDEX, Columns, TableOptions


def array_columns(file: ArrayFile, key: str | None, prefix: str, options: TableOptions) -> Columns:
    """A file of 1-D arrays of one length, or a record array, is a table with names."""
    is_anndata = file.path.suffix.lower() == ".h5ad"
    if is_anndata and (key or "").strip("/").split("/")[0] == "obs":
        return _observations(file, (key or "").strip("/").partition("/")[2])
    shapes = {shape for shape, _ in file.arrays.values()}
    if key is None and "" not in file.arrays and len(shapes) == 1 and len(*shapes) == 1:
        arrays = {name: file.read(name) for name in file.arrays}
    else:
        shape = file.shape(key)
        width = math.prod(shape[1:])
        options.check_columns(width)
        if not shape or not all(shape) or width not in (1, *shape[1:]):
            raise InputError(
                f"{file.path} must hold an array of shape (rows, columns), not {shape}."
            )
        array = file.read(key).reshape(shape[0], -1)
        arrays = {f"{prefix}{index}": column for index, column in enumerate(array.T)}
    columns: Columns = {}
    for name, array in arrays.items():
        fields = {field: array[field] for field in array.dtype.names or ()} or {name: array}
        columns |= {field: _as_column(field, values) for field, values in fields.items()}
    return _observations(file, INDEX) | columns if is_anndata else columns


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
    import h5py

    with h5py.File(file.path) as root:
        if "_index" not in (attributes := root["obs"].attrs if "obs" in root else {}):
            if only == INDEX:
                return {}
            raise InputError("it has no table obs as AnnData 0.8 and later write it. Save it anew.")
        names = [name for name in attributes["column-order"] if only in ("", name)]
        if only not in ("", INDEX, *names):
            raise InputError(
                f"obs has no column {only!r}, only {list(attributes['column-order'])}."
            )
        keys = {INDEX: attributes["_index"]} | dict(zip(names, names, strict=True))
        return {name: _observed(name, root["obs"][key]) for name, key in keys.items()}


def _observed(name: str, item: Any) -> np.ndarray:
    if not hasattr(item, "keys"):
        return _as_column(name, item[()])
    if "codes" in item:
        labels = np.append(_observed(name, item["categories"]).astype(str), "")
        return np.asarray(labels[item["codes"][()]])  # -1 is the last: missing
    values = _as_column(name, item["values"][()])
    return np.where(item["mask"][()], "" if values.dtype.kind == "U" else np.nan, values)
