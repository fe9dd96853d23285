"""What the readers of tables share."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .sparse_columns import SparseColumns

Columns = dict[str, np.ndarray]  # numbers with NaN for missing, or labels with "" for missing

INDEX = "(index)"  # the name of row labels that have none
MOST_IDS = 8


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    columns: Sequence[str] | None = None  # default: all but ids
    groups: str | None = None  # a column that is set apart, if the table has it
    id: str | None = None  # a column that names the rows, if the table has it
    missing: Sequence[str | float] = ()  # markers of a missing value, beside the usual spellings
    labels: Collection[str | int] = ()  # columns that may mix numbers and text
    decimal: str | None = None
    encoding: str | None = None
    keeps_sparse: bool = False
    check_width: Callable[[int], None] = lambda n_columns: None  # raises if they are too many

    def check_columns(self, n_columns: int, n_doubtful: int = 0) -> None:
        """Before any row is read. A few of the doubtful ones may turn out to be ids."""
        self.check_width(len(self.columns or ()) or n_columns - min(n_doubtful, MOST_IDS))

    def wants(self, name: str) -> bool:
        return self.columns is None or name in self.columns or name in (self.groups, self.id)


@dataclass(frozen=True)
class Parsed:
    columns: Columns  # a column of vectors is (N, d)
    blank_rows: np.ndarray | None = None  # which may be spacers, or rows with every value missing
    header_is_in_doubt: bool = False
    stored_ids: Sequence[str] = ()  # the columns that the format itself calls an index
    sparse: SparseColumns | None = None  # the values; `columns` then has only their ids


def vector_columns(prefix: str, vectors: np.ndarray) -> Columns:
    return {f"{prefix}{index}": column for index, column in enumerate(vectors.T)}


def add_column(columns: Columns, name: str, values: np.ndarray) -> None:
    if name in columns:
        raise InputError(f"two columns are named {name!r}. Rename one, or join a header's rows.")
    columns[name] = values
