"""The columns of Parquet, Feather and JSON lines files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..columns.arrow_values import is_number as holds_numbers
from ..columns.arrow_values import is_vector, numbers_of, vectors_of
from ..columns.markers import blanked
from ..errors import InputError
from .field_text import is_missing, is_number, tidy, to_number, would_merge
from .options import INDEX, Columns, Parsed, TableOptions, add_column
from .sizes import NUMBER, check_size

TEXTS = "string", "large_string", "string_view"
JSON_BLOCK = 2**24  # bytes, and so the longest line


def parquet_columns(path: Path, options: TableOptions, notes: list[str]) -> Parsed:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
        _check_schema(schema, options)
    readable = [field.name for field in schema if _is_readable(field.type)]
    _check_parquet_size(metadata, readable)
    _note_skipped(set(schema.names) - set(readable), notes)
    # As dictionaries, labels take no more room than in the file.
    texts = [field.name for field in schema if str(field.type) in TEXTS]
    with ParquetFile(path, read_dictionary=texts) as file:
        return _parsed(file.read(readable), schema, options, notes)


def _check_parquet_size(metadata: Any, names: list[str]) -> None:
    """Its footer counts the entries of vectors too."""
    wanted, n_bytes = set(names), 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            steps = chunk.path_in_schema.split(".")
            if any(".".join(steps[: 1 + end]) in wanted for end in range(len(steps))):
                n_bytes += max(NUMBER * chunk.num_values, chunk.total_uncompressed_size)
    check_size(n_bytes)


def feather_columns(path: Path, options: TableOptions, notes: list[str]) -> Parsed:
    with pa.memory_map(str(path)) as file:
        start, batches, n_bytes = file.read(4), [], 0
        if start == b"FEA1":
            raise InputError(
                "it is in version 1 of Feather, which is not read. Convert it with "
                "pandas.read_feather(...).to_parquet."
            )
        file.seek(0)
        is_stream = start == b"\xff" * 4  # as Hugging Face's datasets are
        reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
        _check_schema(reader.schema, options)
        n_batches = 0 if is_stream else reader.num_record_batches
        for batch in reader if is_stream else map(reader.get_batch, range(n_batches)):
            batch.validate(full=True)
            batches.append(batch)
            readable = (each for each in batch.columns if _is_readable(each.type))
            # Older pyarrow has no `nbytes` for the string views that polars writes.
            n_bytes += sum(each.get_total_buffer_size() for each in readable)
            check_size(n_bytes * max(1, n_batches / len(batches)))
        return _parsed(pa.Table.from_batches(batches, reader.schema), reader.schema, options, notes)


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


def _parsed(table: pa.Table, schema: pa.Schema, options: TableOptions, notes: list[str]) -> Parsed:
    """With pandas' index, of which a range is stored only in the metadata."""
    columns, ids = _columns(table, options, notes), []
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, str):
            ids.append(index)
            continue
        name, steps = index["name"], range(index["start"], index["stop"], index["step"])
        is_default = name is None and steps == range(len(table))
        if len(steps) == len(table) and not is_default:
            ids.append(INDEX if name is None else str(name))
            columns.setdefault(ids[-1], np.array(steps))
    return Parsed(columns, stored_ids=ids)


def _columns(table: pa.Table, options: TableOptions, notes: list[str]) -> Columns:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    columns: Columns = {}
    skipped = set()
    for name, column in zip(table.column_names, table.columns, strict=True):
        read = vectors_of if is_vector(column.type) else _values
        if _is_readable(column.type) and (values := read(column)) is not None:
            add_column(columns, INDEX if name == "__index_level_0__" else name, values)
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


def _is_readable(kind: Any) -> bool:
    if pa.types.is_struct(kind):
        return any(_is_readable(field.type) for field in kind)
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return holds_numbers(kind) or is_vector(kind) or str(kind) in TEXTS


def _values(column: pa.ChunkedArray) -> np.ndarray:
    is_coded = pa.types.is_dictionary(column.type)
    if holds_numbers(kind := column.type.value_type if is_coded else column.type):
        column = column.cast(kind)
        if pa.types.is_integer(kind) or getattr(kind, "scale", None) == 0:
            with suppress(pa.ArrowInvalid):  # a decimal of over 64 bits
                whole = column.fill_null(0).cast(kind if pa.types.is_integer(kind) else pa.int64())
                return blanked(np.array(whole.to_numpy()), column.is_null().to_numpy())
        return numbers_of(column)
    codes, labels = [np.empty(0, np.intp)], {"": 0}
    for chunk in column.chunks:
        chunk = chunk if is_coded else chunk.cast(pa.large_string()).dictionary_encode()
        own = [labels.setdefault(tidy(x or ""), len(labels)) for x in chunk.dictionary.to_pylist()]
        codes.append(np.array([*own, 0])[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    check_size(4 * len(column) * max(map(len, labels)))
    are_numbers = any("." in label for label in labels) and not any(map(_is_word, labels))
    if are_numbers and not would_merge(labels):
        numbers = [np.nan if is_missing(x) else to_number(x, ".") for x in labels]
        return np.asarray(np.array(numbers)[np.concatenate(codes)])
    return np.asarray(np.array(list(labels))[np.concatenate(codes)])


def _is_word(text: str) -> bool:
    return not (is_number(text, ".") or is_missing(text))
