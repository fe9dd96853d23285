"""From the factors of a batch, in whatever form, to named columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from ...columns.frames import from_frame
from ...columns.inputs import as_array, resolve_names, split_columns


class FactorArrays(NamedTuple):
    """Of one batch, each in the shape in which it came, with their names if they have any."""

    values: list[np.ndarray]
    names: list[str] | None
    classes: tuple[int, ...] = ()  # the arrays that are known to hold classes


def factor_arrays(factors: Any) -> FactorArrays:
    if factors is None:
        return FactorArrays([], None)
    name, factors = getattr(factors, "name", None), from_frame(factors)
    if not issparse(factors) and (isinstance(factors, Mapping) or hasattr(factors, "columns")):
        named: list[tuple[str, np.ndarray]] = []
        for key, value in factors.items():
            nested = isinstance(value, Mapping) or hasattr(value, "columns")
            parts = split_columns(value, repr(key))[0] if nested else [as_array(value, repr(key))]
            named += zip(_numbered(str(key), len(parts)), parts, strict=True)
        return FactorArrays([values for _, values in named], [name for name, _ in named])
    # The default collate turns a tuple of factors for each row into a list of columns.
    if isinstance(factors, list | tuple) and factors and _is_column(factors[0]):
        return FactorArrays([as_array(column, "factors") for column in factors], None)
    return FactorArrays(
        [as_array(factors, "factors")], [name] if isinstance(name, str) and name else None
    )


@dataclass(frozen=True)
class FactorLayout:
    """How many columns each array has, and the arrays' names."""

    widths: tuple[int, ...]
    names: tuple[str, ...] | None
    classes: tuple[int, ...] = ()

    def column_names(self, wanted: Sequence[str] | None) -> tuple[str, ...]:
        own = None
        if self.names is not None:
            pairs = zip(self.names, self.widths, strict=True)
            own = [name for key, width in pairs for name in _numbered(key, width)]
        return resolve_names(sum(self.widths), wanted or None, own, "f", "factors")


def factor_columns(arrays: FactorArrays, max_columns: int) -> tuple[list[np.ndarray], FactorLayout]:
    parts = [split_columns(values, "factors", max_columns)[0] for values in arrays.values]
    names = tuple(arrays.names) if arrays.names else None
    layout = FactorLayout(tuple(map(len, parts)), names, arrays.classes)
    return [column for part in parts for column in part], layout


def with_one_hot_merged(
    columns: list[np.ndarray], layout: FactorLayout
) -> tuple[list[np.ndarray], FactorLayout]:
    """Each one-hot array as one column of classes."""
    parts, start = [], 0
    for width in layout.widths:
        part, start = columns[start : start + width], start + width
        parts.append([_classes(part)] if _is_one_hot(part) else part)
    merged = FactorLayout(tuple(map(len, parts)), layout.names, layout.classes)
    return [column for part in parts for column in part], merged


def _is_one_hot(columns: list[np.ndarray]) -> bool:
    if len(columns) < 2 or columns[0].dtype.kind not in "biuf":
        return False
    binary = all(((column == 0) | (column == 1)).all() for column in columns)
    return binary and bool((np.sum(columns, 0) == 1).all())


def _classes(one_hot: list[np.ndarray]) -> np.ndarray:
    """As text, so that they are taken for classes however many there are."""
    return np.asarray(np.argmax(one_hot, 0).astype(str))


def _numbered(name: str, count: int) -> list[str]:
    return [name] if count == 1 else [f"{name}_{index}" for index in range(count)]


def _is_column(value: Any) -> bool:
    return getattr(value, "ndim", 0) > 0 or (
        isinstance(value, Sequence) and not isinstance(value, str)
    )
