"""A table of latents or factors, from text or from an array file."""

import math
import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..analysis.inputs import FEW_LEVELS, MANY_LEVELS
from ..analysis.limits import check_width
from ..errors import InputError
from .array_files import SUFFIXES, ArrayFile, require_file, split_key
from .cell_text import decimal_mark, is_missing, is_number, to_number
from .delimited_text import Grid, decode, parse_grid

Columns = dict[str, np.ndarray]  # float64 with NaN for missing, or labels with "" for missing

_ID_NAME = re.compile(r"(?i)((.*[ _-])?(id|idx|index)|row|#|no\.?)")
_INDEX_NAME = re.compile(r"\(index\)|Unnamed: \d+(\.\d+)?")
_NUMBER_WITH_UNIT = re.compile(r"\W{0,3}\d[\d.,]*\s*[^\d]{0,8}")


@dataclass(frozen=True)
class Table:
    columns: Columns
    notes: list[str]  # what was skipped or assumed, for the user to see

    @property
    def n_rows(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    columns: Sequence[str] | None = None  # default: all but ids
    missing: Sequence[str | float] = ()  # markers of a missing value, beside the usual spellings
    labels: Collection[str | int] = ()  # columns that may mix numbers and text
    decimal: str | None = None
    encoding: str | None = None
    max_columns: int | None = None


def read_table(
    source: str | os.PathLike[str],
    prefix: str,
    options: TableOptions,
    expected_rows: int | None = None,
) -> Table:
    """Columns without a name are numbered after `prefix`."""
    path, key = split_key(source)
    require_file(path)
    notes: list[str] = []
    if path.suffix.lower() in SUFFIXES:
        columns = _array_columns(ArrayFile(path), key, prefix, options.max_columns)
    try:
        if path.suffix.lower() not in SUFFIXES:
            grid = parse_grid(
                decode(path.read_bytes(), options.encoding, notes), expected_rows, notes
            )
            columns = _text_columns(grid, prefix, options)
        columns = _chosen(columns, options.columns, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    table = Table({name: _masked(values, options.missing) for name, values in columns.items()}, [])
    if expected_rows is not None and table.n_rows != expected_rows:
        raise InputError(
            f"{path} has {table.n_rows} rows, but {expected_rows} were expected: one for each row "
            "of the latents or inputs, in the same order."
        )
    gaps = {
        name: int((v == "" if v.dtype.kind == "U" else np.isnan(v)).sum())
        for name, v in table.columns.items()
    }
    if listed := ", ".join(f"{count} in {name}" for name, count in gaps.items() if count):
        notes.append(f"has missing values: {listed}")
    return Table(table.columns, [f"{path.name} {note}." for note in notes])


def _array_columns(
    file: ArrayFile, key: str | None, prefix: str, max_columns: int | None
) -> Columns:
    shapes = {shape for shape, _ in file.arrays.values()}
    if key is None and "" not in file.arrays and len(shapes) == 1 and len(*shapes) == 1:
        arrays = {name: file.read(name) for name in file.arrays}
    else:
        shape = file.shape(key)
        check_width(math.prod(shape[1:]), shape, str(file.path), max_columns)
        if len(shape) not in (1, 2) or not all(shape):
            raise InputError(
                f"{file.path} must hold an array of shape (rows, columns), not {shape}."
            )
        array = file.read(key).reshape(shape[0], -1)
        arrays = {f"{prefix}{index}": column for index, column in enumerate(array.T)}
    columns = {}
    for name, array in arrays.items():
        fields = {field: array[field] for field in array.dtype.names or ()} or {name: array}
        for field, values in fields.items():
            if values.ndim != 1 or values.dtype.kind not in "biufOSU":
                raise InputError(
                    f"{file.path}: {field} is {values.dtype} {values.shape}, "
                    "not a column of numbers or labels."
                )
            if values.dtype.kind in "OS":
                values = np.array(
                    [label.decode(errors="backslashreplace") for label in values.tolist()]
                )
            columns[field] = values
    return columns


def _text_columns(grid: Grid, prefix: str, options: TableOptions) -> Columns:
    if not grid.rows:
        raise InputError("it has a header but no rows.")
    if options.decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {options.decimal!r}.")
    lines = [line for line, _ in grid.rows]
    by_column = list(zip(*(cells for _, cells in grid.rows), strict=True))
    texts = {}
    for index, (name, cells) in enumerate(
        zip(grid.header or [""] * len(by_column), by_column, strict=True)
    ):
        if not name and not any(cells):
            continue
        name = " ".join(name.split()) or (
            "(index)" if grid.header and not index else f"{prefix}{index}"
        )
        if name in texts:
            raise InputError(f"two columns are named {name!r}. Rename one.")
        if options.columns is None or name in options.columns:
            markers = [str(marker) for marker in options.missing]
            texts[name] = ["" if is_missing(cell, markers) else cell for cell in cells]
    for name in options.columns or ():
        if name not in texts:
            raise _no_such_column(
                name, grid.header or [f"{prefix}{i}" for i in range(len(by_column))]
            )
    numeric = [name for name, cells in texts.items() if _is_numeric(name, cells, lines, options)]
    cells_with_lines = (pair for name in numeric for pair in zip(lines, texts[name], strict=True))
    decimal = options.decimal or decimal_mark(cells_with_lines, grid.delimiter)
    columns = {}
    for name, column in texts.items():
        if name not in numeric:
            columns[name] = np.array(column)
            continue
        for line, cell in zip(lines, column, strict=True):
            if cell and not is_number(cell, decimal):
                raise InputError(
                    f"{cell!r} on line {line} does not fit the decimal mark {decimal!r}."
                )
        columns[name] = np.array([to_number(cell, decimal) if cell else np.nan for cell in column])
    return columns


def _is_numeric(name: str, cells: list[str], lines: list[int], options: TableOptions) -> bool:
    """A column of numbers with stray text must not pass for labels."""
    strays = [
        (line, cell)
        for line, cell in zip(lines, cells, strict=True)
        if cell and not is_number(cell)
    ]
    if (
        not strays
        or name in options.labels
        or _ID_NAME.fullmatch(name)
        or _INDEX_NAME.fullmatch(name)
    ):
        return not strays
    present = [cell for cell in cells if cell]
    quantities = {cell for cell in present if is_number(cell) or _NUMBER_WITH_UNIT.fullmatch(cell)}
    if len(strays) < len(present) / 2 or len(quantities) > min(
        MANY_LEVELS, len(set(present)) / 2 + FEW_LEVELS
    ):
        line, cell = strays[0]
        raise InputError(
            f"{name!r} seems to hold numbers, but line {line} has {cell!r}. Mend it, name it as a "
            "missing-value marker, or name the column as categorical."
        )
    return False


def _no_such_column(name: str, names: Collection[str]) -> InputError:
    return InputError(
        f"there is no column {name!r}. The columns are {', '.join(map(repr, names))}."
    )


def _chosen(columns: Columns, wanted: Sequence[str] | None, notes: list[str]) -> Columns:
    if wanted is not None:
        for name in wanted:
            if name not in columns:
                raise _no_such_column(name, columns)
        return {name: columns[name] for name in wanted}
    ids = [name for name, values in columns.items() if _is_id(name, values)]
    notes += [f"has an id or index column, {name!r}, which was skipped" for name in ids]
    if len(ids) == len(columns):
        raise InputError(
            "it has only id columns, whose values all differ. If they are meant, pick them by name."
        )
    return {name: values for name, values in columns.items() if name not in ids}


def _is_id(name: str, values: np.ndarray) -> bool:
    if _INDEX_NAME.fullmatch(name) or name.lower() == "id":
        return True
    if len(values) <= FEW_LEVELS:
        return False
    if values.dtype.kind == "U":
        labels = Counter(values[values != ""].tolist())
        return len(labels) > max(FEW_LEVELS, 0.9 * labels.total())
    counts_rows = values[0] in (0, 1) and bool((np.diff(values.astype(float)) == 1).all())
    whole_and_unique = bool((values % 1 == 0).all()) and len(np.unique(values)) == len(values)
    return counts_rows or (bool(_ID_NAME.fullmatch(name)) and whole_and_unique)


def _masked(values: np.ndarray, markers: Sequence[str | float]) -> np.ndarray:
    texts = [str(marker) for marker in markers]
    if values.dtype.kind == "U":
        return np.where(np.isin(values, texts), "", values)
    numbers = np.array(
        [to_number(text, "." if is_number(text, ".") else ",") for text in texts if is_number(text)]
    )
    if values.dtype.kind == "f":
        numbers = numbers.astype(values.dtype)  # -99.9 in float32 is not -99.9 in float64
    return np.where(np.isin(values, numbers), np.nan, values.astype(np.float64))
