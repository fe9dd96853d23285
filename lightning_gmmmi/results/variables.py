"""Named, checked columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from ..array_types import Floats


@dataclass(frozen=True)
class Variables:
    values: Floats  # (V, N); NaN where missing; class numbers where categorical
    names: tuple[str, ...]
    categorical: tuple[bool, ...]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def n_rows(self) -> int:
        return self.values.shape[1]

    def take(self, indices: Sequence[int]) -> "Variables":
        return Variables(
            self.values[list(indices)],
            tuple(self.names[i] for i in indices),
            tuple(self.categorical[i] for i in indices),
        )


def position_of(key: str | int, names: Sequence[str], kind: str, error: type[Exception]) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    raise error(f"There is no {kind} {key!r}. The {len(names)} {kind}s are {', '.join(names)}.")
