"""What the readers of tables share."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

Columns = dict[str, np.ndarray]  # numbers with NaN for missing, or labels with "" for missing

INDEX = "(index)"  # the name of row labels that have none
MOST_IDS = 8


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    columns: Sequence[str] | None = None  # default: all but ids
    groups: str | None = None  # a column that is set apart, if the table has it
    missing: Sequence[str | float] = ()  # markers of a missing value, beside the usual spellings
    labels: Collection[str | int] = ()  # columns that may mix numbers and text
    decimal: str | None = None
    encoding: str | None = None
    check_width: Callable[[int], None] = lambda n_columns: None  # raises if they are too many

    def check_columns(self, n_columns: int, n_doubtful: int = 0) -> None:
        """Before any row is read. A few of the doubtful ones may turn out to be ids."""
        self.check_width(len(self.columns or ()) or n_columns - min(n_doubtful, MOST_IDS))

    def wants(self, name: str) -> bool:
        return self.columns is None or name in self.columns or name == self.groups


def add_column(columns: Columns, name: str, values: np.ndarray) -> None:
    if name in columns:
        raise InputError(f"two columns are named {name!r}. Rename one.")
    columns[name] = values
