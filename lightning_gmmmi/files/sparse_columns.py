"""A sparse matrix where a dense one is expected. Only what is asked for is made dense."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np


class SparseColumns(Mapping[str, np.ndarray]):
    def __init__(self, matrix: Any, names: Sequence[str]) -> None:
        self.matrix, self._places = matrix.tocsc(), {name: i for i, name in enumerate(names)}

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self.matrix[:, [self._places[name]]].toarray()[:, 0], float)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def of_rows(self, rows: np.ndarray) -> "SparseColumns":
        return SparseColumns(self.matrix[rows], list(self))

    def named(self, names: Sequence[str]) -> "SparseColumns":
        return SparseColumns(self.matrix[:, [self._places[name] for name in names]], names)
