"""The columns of Parquet, Feather and JSON lines files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from .field_text import is_missing, is_number, tidy, to_number
from .formats import check_size
from .options import INDEX, Columns, TableOptions, add_column

JSON_BLOCK = 2**24  # bytes, and so the longest line


def parquet_columns(path: Path, options: TableOptions, notes: list[str]) -> Columns:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        schema = file.schema_arrow
        _check_schema(schema, options)
        readable = [field.name for field in schema if _is_readable(field.type)]
        check_size(8 * file.metadata.num_rows * len(readable))
        _note_skipped(set(schema.names) - set(readable), notes)
        return _columns(file.read(readable), options, notes)


def feather_columns(path: Path, options: TableOptions, notes: list[str]) -> Columns:
    with pa.memory_map(str(path)) as file:
        is_stream = file.read(4) == b"\xff" * 4  # as Hugging Face's datasets are
        file.seek(0)
        reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
        _check_schema(reader.schema, options)
        table = reader.read_all()
        table.validate(full=True)
        return _columns(table, options, notes)


def json_columns(text: str, options: TableOptions, notes: list[str]) -> Columns:
    from pyarrow import json

    try:
        source = pa.BufferReader(text.encode())
        table = json.read_json(source, json.ReadOptions(block_size=JSON_BLOCK, use_threads=False))
    except pa.ArrowInvalid as error:
        raise InputError(
            f"it is not JSON lines with one type in each field ({error}). Mend that row, counted "
            "from 0; a missing value is null."
        ) from error
    if table.num_rows == 1:
        raise not_json_lines()
    return _columns(table, options, notes)


def not_json_lines() -> InputError:
    return InputError(
        "it does not hold one JSON object on each line. If it is one document, convert it with "
        "pandas.read_json(...).to_json(..., orient='records', lines=True)."
    )


def _check_schema(schema: pa.Schema, options: TableOptions) -> None:
    options.check_columns(len(schema), sum(not pa.types.is_floating(each.type) for each in schema))


def _columns(table: pa.Table, options: TableOptions, notes: list[str]) -> Columns:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    columns: Columns = {}
    skipped = set()
    for name, column in zip(table.column_names, table.columns, strict=True):
        name = INDEX if name == "__index_level_0__" else name
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if not _is_readable(column.type):
            skipped.add(name)
        elif not _is_list(column.type):
            add_column(columns, name, _values(column))
        elif len(lengths := pc.unique(pc.list_value_length(column))) == 1 and lengths[0].as_py():
            options.check_columns(lengths[0].as_py())
            vectors = _values(pc.list_flatten(column)).reshape(len(column), -1)
            for index, values in enumerate(vectors.T):
                add_column(columns, f"{name}_{index}", values)
        else:
            skipped.add(name)
    _note_skipped(skipped, notes)
    return columns


def _note_skipped(names: set[str], notes: list[str]) -> None:
    if names:
        listed = ", ".join(map(repr, sorted(names)))
        notes.append(
            f"has columns of no numbers, labels or equal vectors, which were skipped: {listed}"
        )


def _is_list(kind: Any) -> bool:
    return bool(re.match(r"(large_|fixed_size_)?list<", str(kind)))


def _is_number(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal
    return any(test(kind) for test in tests)


def _is_readable(kind: Any) -> bool:
    if _is_list(kind):
        return _is_number(kind.value_type)
    if pa.types.is_struct(kind):
        return any(_is_readable(field.type) for field in kind)
    if pa.types.is_dictionary(kind):
        return _is_readable(kind.value_type)
    return _is_number(kind) or str(kind) in ("string", "large_string", "string_view")


def _values(column: Any) -> np.ndarray:
    if not _is_number(column.type):
        labels = [tidy(label or "") for label in column.to_pylist()]
        if any("." in label for label in labels) and not any(map(_is_word, labels)):
            return np.array([np.nan if is_missing(x) else to_number(x, ".") for x in labels])
        return np.array(labels, str)
    if column.null_count or pa.types.is_decimal(column.type):
        column = column if pa.types.is_floating(column.type) else column.cast(pa.float64(), False)
    return np.array(column.to_numpy())


def _is_word(text: str) -> bool:
    return not (is_number(text, ".") or is_missing(text))
