"""Any inputs from an array file, with a table of factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ..columns.inputs import as_variables
from ..errors import InputError
from ..files.array_files import ArrayFile, split_key
from ..files.options import TableOptions
from ..files.table import read_table
from .splits import Examples, FactorTable, SplitDataModule, tell
from .stored_rows import Rows, open_rows


@dataclass
class ArrayExamples:
    inputs: Rows
    factors: dict[str, np.ndarray]
    normalize: bool

    def __post_init__(self) -> None:
        self._table = FactorTable(self.factors)

    def __len__(self) -> int:
        return len(self.inputs)

    def fetch(self, rows: np.ndarray) -> tuple[Any, ...]:
        inputs = self.inputs[rows].astype(np.float64)
        if len(broken := rows[~np.isfinite(inputs).reshape(len(rows), -1).all(1)]):
            raise InputError(
                f"Row {broken[0]} of the inputs holds NaN or infinity. Fill or drop it."
            )
        if self.normalize:
            sizes = np.abs(inputs).mean(tuple(range(1, inputs.ndim)), keepdims=True)
            inputs /= np.where(sizes > 0, sizes, 1)
        return torch.from_numpy(inputs.astype(np.float32)), self._table.take(rows)


class ArrayDataModule(SplitDataModule):
    """Row i of the table describes row i of the inputs.

    Args:
        inputs: An array file; `file.h5:name` picks one of several arrays.
        factors: A table or an array file. Missing values are allowed.
        columns: The factors to use. Default: all but an id.
        missing: Markers of a missing value, such as 9999, beside the usual spellings.
        decimal: The table's decimal mark, where it is ambiguous.
        encoding: The table's encoding, where it is neither Unicode nor Windows-1252.
        clip_sigma: Treat a continuous factor as missing where it lies further than this many
            standard deviations from its mean.
        normalize: Divide each input by its mean absolute value.
    """

    def __init__(
        self,
        *,
        inputs: str | None = None,
        factors: str | None = None,
        columns: list[str] | None = None,
        missing: list[str | float] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        clip_sigma: float | None = None,
        normalize: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.inputs, self.factors = inputs, factors
        self.clip_sigma, self.normalize = clip_sigma, normalize
        self._options = TableOptions(
            columns=columns, missing=missing or (), decimal=decimal, encoding=encoding
        )

    def load(self) -> Examples:
        if self.inputs is None or self.factors is None:
            raise InputError("Pass an array file as --data.inputs and a table as --data.factors.")
        path, key = split_key(self.inputs)
        inputs = open_rows(ArrayFile(path), key, self.cache_dir)
        table = read_table(self.factors, "f", self._options, expected_rows=len(inputs))
        for note in (*table.summary("factor"), *table.suspicions("--data.missing")):
            tell(note)
        factors = dict(table.columns)
        if self.clip_sigma is not None:
            kinds = as_variables(factors, "factors", prefix="f", categorical="auto").categorical
            for (name, values), categorical in zip(table.columns.items(), kinds, strict=True):
                if not categorical and len(known := values[np.isfinite(values)]):
                    outliers = np.abs(values - known.mean()) > self.clip_sigma * known.std()
                    factors[name] = np.where(outliers, np.nan, values)
                    if outliers.any():
                        tell(f"Clipped {outliers.sum()} outlier(s) of {name}.")
        return ArrayExamples(inputs, factors, self.normalize)
