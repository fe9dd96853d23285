"""From the bytes of a CSV or TSV file, as people save them, to a header and rows of text."""

import codecs
import csv
import io
import re
from collections import Counter
from dataclasses import dataclass

from ..errors import InputError
from .cell_text import is_missing, is_number, tidy

Row = tuple[int, list[str]]  # with its line number

# In order of preference: a comma may also be a decimal mark, and a space part of a name.
DELIMITERS = "\t;|, "
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@dataclass(frozen=True)
class Grid:
    header: list[str] | None
    rows: list[Row]
    delimiter: str


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    if data.startswith(
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1", b"\x80", b"\x93NUMPY")
    ):
        raise InputError("it is a spreadsheet, archive or binary file, not text. Save it as CSV.")
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) // 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding or set(data) & {0x81, 0x8D, 0x8F, 0x90, 0x9D}:
            raise InputError(
                f"its text cannot be decoded ({error}). Set the encoding option."
            ) from error
        text = data.decode("cp1252")
        notes.append(
            "is not UTF-8 and was read as Windows-1252; if that is wrong, set the encoding option"
        )
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not text. Expected CSV, TSV, .npy, .npz or HDF5.")
    return text.rstrip("\0").lstrip("\ufeff")


def parse_grid(text: str, expected_rows: int | None, notes: list[str]) -> Grid:
    text = re.sub(r"\r+\n|\r", "\n", text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's hint
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    rows = _rows(text, delimiter)
    width = _usual_width(rows)
    start = next((i for i, (_, cells) in enumerate(rows) if _starts_table(cells, width)), None)
    if start is None:
        raise InputError("it holds no rows.")
    preamble = [row for row in rows[:start] if any(row[1])]
    body = [row for row in rows[start:] if not (_is_comment(row[1]) and len(row[1]) != width)]
    for line, cells in body:
        if any(cells) and (len(cells) < width or any(cells[width:])):
            raise InputError(
                f"line {line} has {len(cells)} cells, where most have {width}. Mend or remove "
                "that line; a cell that holds the separator needs quotes."
            )
    filled = [cells for _, cells in body if any(cells)]
    header = None
    if _is_header(filled[0], filled[1:]):
        header, body = filled[0][:width], body[1:]
    elif preamble:
        header = _header_above(preamble.pop(), width, filled)
    if preamble:
        notes.append(f"has {len(preamble)} line(s) above its table, which were skipped")
    return Grid(header, _without_spacers(body, width, expected_rows), delimiter)


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [tidy(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} cannot be read ({error}). Is a quote left open?"
        ) from error


def _is_comment(cells: list[str]) -> bool:
    first = cells[0] if cells else ""
    return first.startswith("#") and not is_missing(first, ())


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows if any(cells) and not _is_comment(cells))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _delimiter(text: str) -> str:
    sample = "\n".join(text.split("\n", 200)[:200])
    agreement: dict[str, int] = {}
    for delimiter in DELIMITERS:
        rows = [row for row in _rows(sample, delimiter) if any(row[1]) and not _is_comment(row[1])]
        width = _usual_width(rows)
        # Spaces part only numbers: "A0 V" is one label.
        numeric = delimiter != " " or any(all(map(is_number, cells[1:])) for _, cells in rows[-1:])
        if width > 1 and numeric and not (delimiter == " " and agreement):
            agreement[delimiter] = sum(len(cells) == width for _, cells in rows)
    return max(agreement, key=agreement.__getitem__, default="\t")


def _starts_table(cells: list[str], width: int) -> bool:
    """A title has other cells than the table, or is padded out with empty ones."""
    if not any(cells) or (_is_comment(cells) and cells[0] != "#"):
        return False
    if is_number(cells[0]) and all(is_number(cell) or not cell for cell in cells):
        return True
    padded_title = width > 1 and not any(cells[1:])
    return len(cells) >= width and not any(cells[width:]) and not padded_title


def _is_header(first: list[str], rest: list[list[str]]) -> bool:
    def is_text(cell: str) -> bool:
        return not is_number(cell) and not is_missing(cell, ())

    columns = list(zip(*rest[:1000], strict=False))
    numeric = [sum(map(is_number, cells)) > sum(map(is_text, cells)) for cells in columns]
    if any(is_text(name) and kind for name, kind in zip(first, numeric, strict=False)):
        return True
    # pandas numbers the columns that have no names, and leaves the index's name empty.
    numbered = first[1:] if not first[0] else first
    if numbered == [str(index) for index in range(len(numbered))]:
        return not first[0] or not any(cell.isdigit() for cells in rest[:100] for cell in cells)
    if any(numeric) and any(map(is_number, first)):
        return False
    return not any(name in cells for name, cells in zip(first, columns, strict=False))


def _header_above(row: Row, width: int, filled: list[list[str]]) -> list[str] | None:
    """The table has no header of its own width. The line above it may still be one."""
    line, cells = row
    if _is_comment(cells):  # as numpy.savetxt writes it
        cells = cells[1:] if cells[0] == "#" else [cells[0].lstrip("# "), *cells[1:]]
        return cells if len(cells) == width else None
    if len(cells) == width - 1 and not any(row[-1] for row in filled):
        return [*cells, ""]  # the rows end with a separator
    if (
        len(cells) == width - 1 > 1
        and len({row[0] for row in filled}) == len(filled)
        and not is_number(filled[0][0] + "," + filled[0][1])
    ):
        return ["", *cells]  # R leaves out the name of its row labels
    raise InputError(
        f"line {line} has {len(cells)} cell(s), and the rows under it have {width} and no header. "
        "Give each column a name; with decimal commas, part the cells by semicolons."
    )


def _without_spacers(rows: list[Row], width: int, expected_rows: int | None) -> list[Row]:
    """A line of empty cells is a row of missing values only if the row count calls for it."""
    filled = [(line, cells[:width]) for line, cells in rows if any(cells)]
    slots = [(line, (cells or [""])[:width]) for line, cells in rows if max(1, len(cells)) >= width]
    fits = expected_rows is not None and len(filled) < expected_rows == len(slots)
    return slots if fits else filled
