"""A matrix, or estimates by name, as a CSV file to take away."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .atomic_files import write_atomically
from .estimate import VALUE_COLUMNS, Estimate, value_cells
from .mi_matrix import MIMatrix


def write_csv(matrix: MIMatrix, path: Path) -> None:
    _write(matrix.to_frame(), 2, path)


def write_estimates_csv(
    estimates: Mapping[str, Estimate], label: str, path: Path, fields: Sequence[str] = ()
) -> None:
    """`fields` are further attributes to write."""
    from pandas import DataFrame

    def row(name: str, each: Estimate) -> list[object]:
        more = (getattr(each, field) for field in fields)
        return [name, *value_cells(each), *more, " ".join(each.flags)]

    columns = [label, *VALUE_COLUMNS, *fields, "flags"]
    _write(DataFrame([row(*item) for item in estimates.items()], columns=columns), 1, path)


def _write(frame: Any, n_names: int, path: Path) -> None:
    for column in [*frame.columns[:n_names], *{"given"} & set(frame.columns)]:
        frame[column] = [_inert(name) for name in frame[column]]
    text = frame.to_csv(index=False, float_format="%.6g")
    # Spreadsheets read UTF-8 only after a byte-order mark, which ASCII can do without.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _inert(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking the name for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
