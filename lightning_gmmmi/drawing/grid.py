"""The part of a matrix that is shown, with all its wording, as a table or a heatmap takes it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats
from .text_tables import Rows, as_html, as_text, printable

# In nat, and fixed, so that steps and runs compare. Colours go by its square root.
TOP_OF_SCALE = 2.5


@dataclass(frozen=True, kw_only=True)
class Grid:
    title: str
    note: str
    row_names: list[str]
    column_names: list[str]
    texts: list[list[str]]  # (R, C), such as "0.41 ± 0.01"
    values: Floats  # (R, C)
    sure: NDArray[np.bool_]  # (R, C): can be told from zero
    flagged: NDArray[np.bool_]  # (R, C)
    units_per_nat: float
    gap_above: int | None = None  # a row, which parts `joint` from the single latents
    inactive: frozenset[str] = frozenset()  # of the row names

    def text(self) -> str:
        return printable("\n".join([self.title, as_text(self._rows()), self.note]).strip())

    def html(self) -> str:
        return as_html(self._rows(), f"{self.title} {self.note}".strip(), ~self.sure)

    def _rows(self) -> Rows:
        body = [[name, *texts] for name, texts in zip(self.row_names, self.texts, strict=True)]
        return [["", *self.column_names], *body]
