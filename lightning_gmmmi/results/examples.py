"""The inputs that the explorer shows for a unit."""

from dataclasses import dataclass
from typing import NamedTuple

from ..array_types import Indices


class Excerpt(NamedTuple):
    """A token in its sentence. A whole text has only `before`."""

    before: str
    token: str = ""
    after: str = ""


Example = bytes | Excerpt  # the bytes are an image file


@dataclass(frozen=True)
class Inputs:
    """What each kept row was computed from."""

    examples: list[Example]
    of_row: Indices  # (N,) positions in `examples`


class UnitExamples(NamedTuple):
    """Of one unit, over all kept rows."""

    highest: list[tuple[int, float]]  # a position in the layer's examples, and the unit's value
    lowest: list[tuple[int, float]]
    classes: list[tuple[str, str, float]]  # a factor, one of its classes, and the AUC for that


@dataclass(frozen=True)
class LayerExamples:
    examples: list[Example]
    units: dict[str, UnitExamples]


def size_of(example: Example) -> int:
    """In bytes."""
    return len(example if isinstance(example, bytes) else "".join(example).encode(errors="replace"))
