"""Data frames of any library: their columns, and the rows that their indexes say go together."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, warn


def from_frame(data: Any) -> Any:
    """Polars, Arrow and the like as NumPy: a dict of columns, or one array. The rest as it is."""
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):  # a lazy frame
        data = data.collect()
    if hasattr(data, "obsm") and hasattr(data, "obs"):
        raise InputError(
            "An AnnData holds several tables. Pass one of them: adata.X or adata.obsm['X_...'] for "
            "latents, and adata.obs[[...]] for factors."
        )
    is_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
    if not is_arrow or _is_pandas(data):
        return data
    import pyarrow as pa

    from .arrow_values import arrow_values

    if "Int128" in str(getattr(data, "dtypes", getattr(data, "dtype", ""))):  # Arrow has none
        if hasattr(data, "columns"):
            return {name: from_frame(data[name]) for name in data.columns}
        return np.array(data.to_list(), object)
    if hasattr(data, "columns"):
        table = pa.table(data)
        return dict(zip(table.column_names, map(arrow_values, table.columns), strict=True))
    return arrow_values(pa.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [data]))


def stacked_vectors(cells: np.ndarray) -> np.ndarray:
    """(N,) objects as (N, d) numbers, if they are vectors of one length. Missing ones are NaN."""
    if cells.dtype != object or cells.ndim != 1:
        return cells
    rows = [row for row, cell in enumerate(cells) if _is_vector(cell)]
    try:
        vectors = np.array([np.asarray(cells[row], float).ravel() for row in rows])
    except (TypeError, ValueError):
        return cells
    if not rows or any(isinstance(cell, str) and cell for cell in cells):
        return cells
    whole = np.full((len(cells), vectors.shape[1]), np.nan)
    whole[rows] = vectors
    return whole


def aligned(**named: Any) -> list[Any]:
    """Each pandas object, also within a dict, in the order of the first whose index is its own."""
    indexes = [
        (name, part.index)
        for name, data in named.items()
        for part in _parts(data)
        if _is_pandas(part)
    ]
    if not indexes:
        return list(named.values())
    owner, wanted = next((each for each in indexes if not _is_default(each[1])), indexes[0])
    doubts: list[str] = []

    def in_order(name: str, data: Any) -> Any:
        if isinstance(data, Mapping):
            return {key: in_order(name, value) for key, value in data.items()}
        if not _is_pandas(data) or len(data) != len(wanted) or data.index.equals(wanted):
            return data
        is_shared = wanted.isin(data.index)
        if is_shared.all() and wanted.is_unique and not _is_default(data.index):
            return data.iloc[data.index.get_indexer(wanted)]
        if is_shared.all() or (is_shared.any() and not _is_default(data.index)):
            doubts.append(name)
        return data

    found = [in_order(name, data) for name, data in named.items()]
    if doubts:
        warn(
            f"The indexes of {owner} and {doubts[0]} differ, and do not say which rows match, "
            "so the rows are matched by their order. If that is right, call "
            ".reset_index(drop=True) on both. To match them by label, use b.loc[a.index]."
        )
    return found


def _parts(data: Any) -> list[Any]:
    return list(data.values()) if isinstance(data, Mapping) else [data]


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc") and hasattr(data, "index")


def _is_default(index: Any) -> bool:
    """An unnamed 0, 1, 2, ..., which pandas gives to any rows."""
    is_plain = index.name is None and getattr(index.dtype, "kind", "") in ("i", "u")
    return is_plain and np.array_equal(index, np.arange(len(index)))


def _is_vector(cell: Any) -> bool:
    return bool(isinstance(cell, list) or getattr(cell, "ndim", 0)) and len(cell) > 0
