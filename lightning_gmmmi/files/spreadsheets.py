"""A sheet of an Excel workbook as text, which has the same titles, headers and gaps."""

import csv
import io
import warnings
import zipfile
from pathlib import Path

from ..errors import InputError
from .formats import library
from .sizes import check_size


def sheet_as_text(path: Path, name: str | None, notes: list[str]) -> str:
    load, is_plain = library("openpyxl", "excel").load_workbook, not _has_merged_cells(path)
    with warnings.catch_warnings(action="ignore"):  # about styles and the like
        book = load(path, read_only=is_plain, data_only=True)  # the fast way hides merged cells
        try:
            if name is not None and name not in book.sheetnames:
                raise InputError(f"it has no sheet {name!r}, only {book.sheetnames}.")
            sheet = book.worksheets[0] if name is None else book[name]
            if name is None and len(book.sheetnames) > 1:
                notes.append(
                    f"has the sheets {book.sheetnames}, and the first was read; pick another with "
                    f"{path.name}:NAME"
                )
            if is_plain:
                sheet.reset_dimensions()  # which some programs write wrongly
            rows = [list(row) for row in sheet.iter_rows(values_only=True)]
        finally:
            book.close()
    for merged in () if is_plain else sheet.merged_cells.ranges:
        column = merged.min_col - 1
        for row in rows[merged.min_row : merged.max_row]:  # its value holds for each of its rows
            row[column] = rows[merged.min_row - 1][column]
    rows = list(map(_without_empty_end, rows))
    width, text = max(map(len, rows), default=0), io.StringIO()
    text.write("sep=\t\n")
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        row + [None] * (width - len(row)) for row in rows
    )
    return text.getvalue()


def _has_merged_cells(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        check_size(sum(info.file_size for info in archive.infolist()))
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(b"mergeCell " in archive.read(name) for name in sheets)


def _without_empty_end(cells: list[object]) -> list[object]:
    while cells and cells[-1] is None:
        cells.pop()
    return cells
