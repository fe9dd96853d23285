"""The columns of a text table, as people save them."""

from typing import IO

import numpy as np

from ..columns.limits import FEW_LEVELS
from ..errors import InputError
from .dialect import Dialect, find_dialect
from .field_text import decimal_mark, is_missing, is_number, is_text
from .ids import may_be_id
from .options import INDEX, Columns, Parsed, TableOptions, add_column
from .text_blocks import blocks
from .text_column import TextColumn

MOST_COMPARED = 1024  # it bounds time: of a wider table, only the picked fractions are read
ROWS_TO_TELL_NUMBERS = 50


def text_columns(
    sample: list[str],
    rest: IO[str],
    suffix: str,
    prefix: str,
    options: TableOptions,
    notes: list[str],
    against_the_odds: bool,
) -> Parsed:
    if options.decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {options.decimal!r}.")
    dialect = find_dialect(sample, suffix, against_the_odds)
    if not dialect.sample:
        raise InputError("it has a header but no rows.")
    if dialect.n_titles:
        notes.append(f"has {dialect.n_titles} line(s) above its table, which were skipped")
    names = _names(dialect, prefix)
    measured, decimal = _measurements(dialect, names, options)
    options.check_columns(len(names), len(names) - len(measured))
    markers = {str(marker) for marker in options.missing}
    _refuse_second_header(dialect, markers)
    kept = {
        index: TextColumn(name, markers, decimal if index in measured else None)
        for index, name in enumerate(names)
        if options.wants(name) or index not in measured or len(names) <= MOST_COMPARED
    }
    blank_rows = []
    for block in blocks(sample, rest, dialect):
        blank_rows.append(block.blank_rows())
        for index, column in kept.items():
            column.add(block.columns[index], block.lines)
    for name in options.columns or ():
        if name not in names:
            raise no_such_column(name, names)
    columns = _converted(list(kept.values()), decimal, dialect.delimiter, options)
    for index in kept:
        is_nameless = not (dialect.header and dialect.header[index])
        if is_nameless and _is_empty(columns.get(names[index])):
            del columns[names[index]]
    return Parsed(columns, np.concatenate(blank_rows), dialect.header_is_in_doubt)


def no_such_column(name: str, names: list[str]) -> InputError:
    listed = ", ".join(map(repr, names[:40])) + ", ..." * (len(names) > 40)
    return InputError(f"there is no column {name!r}. The columns are {listed}.")


def _refuse_second_header(dialect: Dialect, markers: set[str]) -> None:
    (line, first), *rest = dialect.sample[:ROWS_TO_TELL_NUMBERS]
    columns = zip(first, *(fields for _, fields in rest), strict=False)
    tops = [top for top, *below in columns if not any(map(is_text, below)) and any(below)]
    n_names = sum(is_text(top) and top not in markers for top in tops)
    if dialect.header and n_names and not any(map(is_number, tops)) and len(rest) > FEW_LEVELS:
        raise InputError(f"its header goes on in line {line}. Join its rows into one.")


def _names(dialect: Dialect, prefix: str) -> list[str]:
    return [
        " ".join(name.split()) or (INDEX if dialect.header and not index else f"{prefix}{index}")
        for index, name in enumerate(dialect.header or [""] * dialect.width)
    ]


def _measurements(
    dialect: Dialect, names: list[str], options: TableOptions
) -> tuple[set[int], str | None]:
    """The columns that start with fractions, and the decimal mark, if the sample settles it."""
    rows, measured, fields = dialect.sample[:ROWS_TO_TELL_NUMBERS], set(), []
    for index, name in enumerate(names):
        present = [(line, row[index]) for line, row in rows if not is_missing(row[index])]
        has_fractions = any("." in field or "," in field for _, field in present)
        is_plain = name not in options.labels and not may_be_id(name)
        if is_plain and has_fractions and all(is_number(field) for _, field in present):
            measured.add(index)
            fields += present if options.wants(name) else []
    try:
        return measured, options.decimal or decimal_mark(fields, dialect.delimiter)
    except InputError:
        return measured, None


def _converted(
    texts: list[TextColumn], decimal: str | None, delimiter: str, options: TableOptions
) -> Columns:
    numeric = set()
    for column in texts:
        is_label = column.name in options.labels
        column.finish(as_written=is_label)
        wanted = options.wants(column.name)
        may_mix = not wanted or is_label or may_be_id(column.name)
        if column.is_numeric(may_mix) and not (is_label and column.would_merge()):
            numeric.add(column)
    wanted_numbers = [each for each in texts if each in numeric and options.wants(each.name)]
    fields = ((line, text) for each in wanted_numbers for line, text, _ in each.unconverted())
    decimal = decimal or decimal_mark(fields, delimiter) or "."
    columns: Columns = {}
    for column in texts:
        try:
            values = column.numbers(decimal) if column in numeric else column.labels()
        except InputError:
            if options.wants(column.name):
                raise
        else:
            if options.wants(column.name) or column.name not in columns:
                add_column(columns, column.name, values)
    return columns


def _is_empty(values: np.ndarray | None) -> bool:
    return values is not None and values.dtype.kind == "f" and bool(np.isnan(values).all())
