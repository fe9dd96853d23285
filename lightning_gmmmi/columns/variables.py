"""Named, checked columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..array_types import Floats


@dataclass(frozen=True)
class Variables:
    # (V, N) floats, dense or CSR; NaN where missing; class numbers where categorical
    values: Any
    names: tuple[str, ...]
    categorical: tuple[bool, ...]
    class_names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by variable

    def __len__(self) -> int:
        return len(self.names)

    @property
    def n_rows(self) -> int:
        return int(self.values.shape[1])

    def column(self, index: int) -> Floats:
        return densely(self.values[index : index + 1])[0]

    def take(self, indices: Sequence[int]) -> "Variables":
        if list(indices) == list(range(len(self))):
            return self
        names = tuple(self.names[i] for i in indices)
        return Variables(
            self.values[list(indices)],
            names,
            tuple(self.categorical[i] for i in indices),
            {name: self.class_names[name] for name in names if name in self.class_names},
        )


def densely(values: Any) -> Floats:
    return np.asarray(values.toarray() if issparse(values) else values, np.float64)
