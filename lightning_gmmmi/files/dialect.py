"""The separator, the title rows and the header of a text table, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError
from .field_text import is_missing, is_number, is_text, tidy

# In order of preference: a comma may also be a decimal mark, and a space part of a name.
DELIMITERS = "\t;|,"
ENOUGH_ROWS = 200
NEARLY_ALL = 0.9


class Row(NamedTuple):
    line: int  # its last, counted from 1
    fields: list[str]


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    width: int
    header: list[str] | None
    n_lines_above: int  # the first row of values
    n_titles: int
    header_is_in_doubt: bool  # whether the row count may settle it the other way
    sample: list[Row]


def find_dialect(lines: list[str], suffix: str, against_the_odds: bool = False) -> Dialect:
    """`against_the_odds` takes a doubtful first row for what it less likely is."""
    if declared := re.fullmatch(r'"?sep=(.)"?\n', "".join(lines[:1])):  # Excel's hint
        delimiter, lines = declared[1], ["\n", *lines[1:]]
    else:
        delimiter = _delimiter(lines, suffix)
    rows = list(split_rows(lines, delimiter))
    width = _usual_width(rows)
    start = next((i for i in range(len(rows)) if _starts_table(rows[i : i + 2], width)), None)
    if start is None:
        raise InputError("it holds no rows.")
    titles = [row for row in rows[:start] if any(row.fields)]
    filled = [row for row in rows[start:] if any(row.fields) and is_row_of(row, width)]
    is_header, is_sure = _is_header(filled[0].fields, [row.fields for row in filled[1:]])
    header, n_above = None, rows[start - 1].line if start else 0
    if is_header != (against_the_odds and not is_sure):
        header, n_above, filled = filled[0].fields[:width], filled[0].line, filled[1:]
    elif titles:
        header = _header_above(titles.pop(), [row.fields for row in filled], width, delimiter)
    return Dialect(delimiter, width, header, n_above, len(titles), not is_sure, filled)


def split_rows(lines: list[str], delimiter: str, n_lines_before: int = 0) -> Iterator[Row]:
    if delimiter == " ":
        lines = [line.strip(" \n") + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for fields in reader:
            yield Row(n_lines_before + reader.line_num, list(map(tidy, fields)))
    except csv.Error as error:
        raise InputError(
            f"line {n_lines_before + reader.line_num} cannot be read ({error}). Is a quote left "
            "open?"
        ) from error


def is_row_of(row: Row, width: int) -> bool:
    """False for comments and blank lines. Raises for a ragged one."""
    if not any(row.fields):
        return max(1, len(row.fields)) >= width
    if _is_comment(row.fields) and len(row.fields) != width:
        return False
    if len(row.fields) < width or any(row.fields[width:]):
        raise InputError(
            f"line {row.line} has {len(row.fields)} fields, where most have {width}. Mend or "
            "remove that line, which may be cut off; a field that holds the separator needs quotes."
        )
    return True


def _is_comment(fields: list[str]) -> bool:
    first = fields[0] if fields else ""
    return first.startswith("#") and not is_missing(first)


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(fields) for _, fields in rows if any(fields) and not _is_comment(fields))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _delimiter(lines: list[str], suffix: str) -> str:
    lines = [line for line in lines if line.strip() and line[0] != "#"][:ENOUGH_ROWS]
    agreement: dict[str, int] = {}
    for delimiter in filter("".join(lines).__contains__, DELIMITERS):
        rows = [row for row in split_rows(lines, delimiter) if any(row.fields)]
        if (width := _usual_width(rows)) > 1:
            agreement[delimiter] = sum(len(fields) == width for _, fields in rows)
    if agreement:
        return max(agreement, key=agreement.__getitem__)
    return " " if _spaces_part_columns(lines, suffix) else "\t"


def _spaces_part_columns(lines: list[str], suffix: str) -> bool:
    """Or else they stand inside the labels of one column, as in "A0 V" or "class 2"."""
    rows = [row for row in split_rows(lines, " ") if any(row.fields)]
    if (width := _usual_width(rows)) < 2:
        return False
    regular = [fields for _, fields in rows if len(fields) == width]
    if len(regular) + 2 < NEARLY_ALL * len(rows):
        if sum("  " in line.strip() for line in lines) > len(lines) / 2:
            raise InputError(
                "it is a fixed-width table with gaps, which is not read. Convert it with "
                "pandas.read_fwf(...).to_csv."
            )
        return False
    columns = list(zip(*(regular[1:] or regular), strict=True))
    numeric = [not any(map(is_text, fields)) for fields in columns]
    if all(numeric) or '" "' in lines[-1]:
        return True
    if width == 2 and not numeric[0] and len(set(columns[0])) == 1 < len(columns[0]):
        return False
    has_names = any(kind and is_text(name) for name, kind in zip(regular[0], numeric, strict=True))
    has_ids = len(set(columns[0])) == len(columns[0])
    if suffix in (".csv", ".tsv"):
        return has_names or (all(numeric[1:]) and (has_ids or width > 2))
    return any(numeric) or has_ids or (width > 2 and len(regular) == len(rows))


def _starts_table(rows: list[Row], width: int) -> bool:
    """Whether the first of two rows does. A title has other fields, or ends in empty ones."""
    fields, following = rows[0].fields, rows[-1].fields
    names_follow = all(map(is_text, following))
    if not any(fields) or (_is_comment(fields) and (fields[0] != "#" or names_follow)):
        return False
    if is_number(fields[0]) and all(is_number(field) or not field for field in fields):
        return not (len(fields) == 1 < width and names_follow)  # CelebA's count of rows
    padded_title = width > 1 and not any(fields[1:])
    return len(fields) >= width and not any(fields[width:]) and not padded_title


def _is_header(first: list[str], rest: list[list[str]]) -> tuple[bool, bool]:
    """Whether the first row is one, and whether that is sure."""
    columns = list(zip(*rest, strict=False))
    numeric = [
        sum(map(is_number, fields[:ENOUGH_ROWS])) > sum(map(is_text, fields[:ENOUGH_ROWS]))
        for fields in columns
    ]
    if any(is_text(name) and kind for name, kind in zip(first, numeric, strict=False)):
        return True, True
    # pandas numbers the columns that have no names, and leaves the index's name empty.
    numbered = first[1:] if not first[0] else first
    if numbered == [str(index) for index in range(len(numbered))]:
        whole = [2 * sum(map(str.isdigit, fields)) > len(fields) for fields in columns]
        return not first[0] or not all(whole), False
    if any(numeric) and any(map(is_number, first)):
        return False, True
    return not any(name in fields for name, fields in zip(first, columns, strict=False)), False


def _header_above(
    row: Row, filled: list[list[str]], width: int, delimiter: str
) -> list[str] | None:
    """The table has no header of its own width. The line above it may still be one."""
    line, fields = row
    if _is_comment(fields):  # as numpy.savetxt writes it
        fields = fields[1:] if fields[0] == "#" else [fields[0].lstrip("# "), *fields[1:]]
        return fields if len(fields) == width else None
    if len(fields) == width - 1 and not any(row[-1] for row in filled):
        return [*fields, ""]  # the rows end with a separator
    may_be_decimals = delimiter == "," and (width == 2 or is_number(",".join(filled[0][:2])))
    labels_differ = len({row[0] for row in filled}) == len(filled)
    if len(fields) == width - 1 and labels_differ and not may_be_decimals:
        return ["", *fields]  # R leaves out the name of its row labels
    raise InputError(
        f"line {line} has {len(fields)} field(s), and the rows under it have {width} and no "
        "header. Give each column a name; with decimal commas, part the fields by semicolons."
    )
