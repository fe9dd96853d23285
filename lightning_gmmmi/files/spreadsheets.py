"""A sheet of an Excel workbook as text, which has the same titles, headers and gaps."""

import csv
import io
import warnings
from pathlib import Path

from ..errors import InputError
from .formats import library


def sheet_as_text(path: Path, name: str | None, notes: list[str]) -> str:
    with warnings.catch_warnings(action="ignore"):  # about styles and the like
        book = library("openpyxl", "excel").load_workbook(path, read_only=True, data_only=True)
        try:
            if name is not None and name not in book.sheetnames:
                raise InputError(f"it has no sheet {name!r}, only {book.sheetnames}.")
            sheet = book.worksheets[0] if name is None else book[name]
            if name is None and len(book.sheetnames) > 1:
                notes.append(
                    f"has the sheets {book.sheetnames}, and the first was read; pick another with "
                    f"{path.name}:NAME"
                )
            sheet.reset_dimensions()  # which some programs write wrongly
            rows = [_without_empty_end(list(row)) for row in sheet.iter_rows(values_only=True)]
        finally:
            book.close()
    width, text = max(map(len, rows), default=0), io.StringIO()
    text.write("sep=\t\n")
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        row + [None] * (width - len(row)) for row in rows
    )
    return text.getvalue()


def _without_empty_end(cells: list[object]) -> list[object]:
    while cells and cells[-1] is None:
        cells.pop()
    return cells
