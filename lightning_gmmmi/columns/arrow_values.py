"""Arrow's columns as NumPy arrays, for data frames and for files."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


def arrow_values(column: pa.ChunkedArray) -> np.ndarray:
    """(N,) numbers with NaN or objects with None, or (N, d) numbers for vectors of one length."""
    if is_number(column.type):
        return numbers_of(column)
    if (vectors := vectors_of(column)) is not None:
        return vectors
    items = column.to_pylist()
    if pa.types.is_dictionary(column.type):  # classes, even if they are numbers
        items = [None if item is None else str(item) for item in items]
    return np.fromiter(items, object, len(items))


def is_number(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def is_vector(kind: Any) -> bool:
    """Lists of numbers, or of such lists, however they are stored."""
    kind = getattr(kind, "storage_type", kind)
    is_list = hasattr(kind, "value_field")
    return is_list and (is_number(kind.value_type) or is_vector(kind.value_type))


def numbers_of(column: pa.ChunkedArray) -> np.ndarray:
    if column.null_count or pa.types.is_decimal(column.type):
        column = column if pa.types.is_floating(column.type) else column.cast(pa.float64(), False)
    return np.array(column.to_numpy())


def vectors_of(column: pa.ChunkedArray) -> np.ndarray | None:
    """(N, d), with NaN for a missing or empty vector. None if their lengths differ."""
    if not is_vector(column.type):
        return None
    if storage := getattr(column.type, "storage_type", None):
        column = pa.chunked_array([chunk.storage for chunk in column.chunks], storage)
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    entries, present = pc.list_flatten(column), lengths > 0
    values = numbers_of(entries) if is_number(entries.type) else vectors_of(entries)
    if values is None or len(np.unique(lengths[present])) != 1:
        return None
    values = values.reshape(present.sum(), -1)
    if present.all():
        return values
    whole = np.full((len(present), values.shape[1]), np.nan)
    whole[present] = values
    return whole
