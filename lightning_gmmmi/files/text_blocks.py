"""The fields of a text table, a block of lines at a time, parsed by Arrow."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..errors import InputError
from .dialect import Dialect, is_row_of, split_rows

SAMPLE_CHARACTERS = 2**16
FEWEST_SAMPLE_LINES = 5
LONGEST_LINE = 2**24
LONGEST_QUOTE = 100  # lines
BLOCK_CHARACTERS, BLOCK_CHARACTERS_IN_COLUMN = 2**20, 2**14


@dataclass(frozen=True)
class Block:
    columns: list[pa.Array]  # of strings
    lines: np.ndarray  # the number of each row's line

    def blank_rows(self) -> np.ndarray:
        blank = np.ones(len(self.lines), bool)
        for column in self.columns:
            blank &= as_numpy(pc.binary_length(pc.utf8_trim_whitespace(column))) == 0
            if not blank.any():
                break
        return blank


def as_numpy(array: pa.Array) -> np.ndarray:
    """Of numbers without nulls. `to_numpy` would load pandas, which is slow to import."""
    return np.from_dlpack(array)


def first_lines(text: IO[str]) -> list[str]:
    lines: list[str] = []
    size = n_rows = 0
    while size < SAMPLE_CHARACTERS or n_rows < FEWEST_SAMPLE_LINES:
        if not (line := text.readline(LONGEST_LINE)):
            break
        if len(line) == LONGEST_LINE:
            raise InputError(f"line {len(lines) + 1} has no end. Expected a row on each line.")
        lines.append(line)
        if line.strip() and line[0] != "#":
            size, n_rows = size + len(line), n_rows + 1
    lines[:1] = [line.lstrip("\ufeff") for line in lines[:1]]
    return _completed(lines, text)


def blocks(sample: list[str], text: IO[str], dialect: Dialect) -> Iterator[Block]:
    """Of the rows in the sample, and of all that `text` has left."""
    n_before, size = dialect.n_lines_above, dialect.width * BLOCK_CHARACTERS_IN_COLUMN
    lines = sample[n_before:] or text.readlines(1)
    while lines:
        if block := _block(lines, n_before, dialect):
            yield block
        n_before += len(lines)
        lines = _completed(text.readlines(max(size, BLOCK_CHARACTERS)), text)


def _completed(lines: list[str], text: IO[str]) -> list[str]:
    """With the rest of a quoted field that runs over several lines."""
    n_quotes = sum(line.count('"') for line in lines if '"' in line)
    for _ in range(LONGEST_QUOTE):
        if n_quotes % 2 == 0 or not (line := text.readline(LONGEST_LINE)):
            break
        lines.append(line)
        n_quotes += line.count('"')
    lines[-1:] = [line.rstrip("\0") for line in lines[-1:]]
    if any("\0" in line for line in lines):
        raise InputError("it is not text. Save it as CSV, Parquet or .npy.")
    return lines


def _block(lines: list[str], n_before: int, dialect: Dialect) -> Block | None:
    text, numbers = "".join(lines), np.arange(len(lines)) + n_before + 1
    padded_quotes = '"' in text and ' "' in text and dialect.delimiter != " "
    aligned = dialect.delimiter == " " and ("  " in text or " \n" in text or "\n " in f"\n{text}")
    table = None if padded_quotes or aligned else _parsed(text, dialect.delimiter, dialect.width)
    if table is None or table.num_rows != len(lines):
        text, numbers = _mended(lines, n_before, dialect)
        table = _parsed(text, ",", dialect.width)
    return None if table is None else Block([each.chunk(0) for each in table.columns], numbers)


def _parsed(text: str, delimiter: str, width: int) -> pa.Table | None:
    data, names = text.encode(), [str(index) for index in range(width)]
    try:
        return arrow_csv.read_csv(
            pa.BufferReader(data if data.endswith(b"\n") or not data else data + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 2),
            arrow_csv.ParseOptions(delimiter=delimiter),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None


def _mended(lines: list[str], n_before: int, dialect: Dialect) -> tuple[str, np.ndarray]:
    """Plain CSV for lines with comments, gaps or padding, and the line of each row that is left."""
    every = list(split_rows(lines, dialect.delimiter, n_before))
    opened_on = every[-2].line + 1 if len(every) > 1 else n_before + 1
    if every[-1].line > opened_on and "".join(lines[opened_on - n_before - 1 :]).count('"') % 2:
        raise InputError(f"a quote on line {opened_on} is left open. Close or remove it.")
    rows, text = [row for row in every if is_row_of(row, dialect.width)], io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        (fields or [""])[: dialect.width] for _, fields in rows
    )
    return text.getvalue(), np.array([row.line for row in rows])
