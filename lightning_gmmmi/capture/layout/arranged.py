"""An output whose layout is known: its inputs are on axis 0, and each other axis has its role."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..latents.outputs import Output


@dataclass(frozen=True)
class Alignment:
    """Which positions of a layer stand for which of its input.

    Attributes:
        body: Of the flattened positions, all but those that the model adds, such as a class token.
        grid: Their shape. They lie evenly over the input.
        extent: The input's own positions, for which there may be labels.
        mask: The name of the mask that has those.
        obstacle: Why no label of a position can be matched, with the remedy.
    """

    grid: tuple[int, ...]
    body: slice = field(default_factory=lambda: slice(None))
    extent: tuple[int, ...] | None = None
    mask: str | None = None
    obstacle: str | None = None


@dataclass(frozen=True)
class Arranged:
    """One layer on one batch.

    Attributes:
        unit_axes: All others but axis 0 are positions.
        real: (B, *grid) flags of the positions that are no padding. None if all are.
        are_tokens: Whether the positions are a sequence or a set, and so are never flattened.
        like: It gives a batch's labels or ids with their inputs on axis 0, as this has them.
        doubt: A warning for when the positions are averaged, if the axes are only a guess.
    """

    output: Output
    unit_axes: tuple[int, ...]
    alignment: Alignment
    real: np.ndarray | None = None
    are_tokens: bool = False
    like: Callable[[np.ndarray], np.ndarray] = lambda labels: labels
    phrases: tuple[str, ...] = ()
    doubt: str | None = None
    is_folded: bool = False

    @property
    def n_inputs(self) -> int:
        return self.output.shape[0]

    @property
    def n_units(self) -> int:
        return math.prod(self.output.shape[axis] for axis in self.unit_axes)

    @property
    def grid(self) -> tuple[int, ...]:
        return grid_of(self.output.shape, self.unit_axes)

    def as_tokens(self, values: Any) -> Any:
        """(B, T, H), from a tensor of the output's shape."""
        positions = [axis for axis in range(1, values.ndim) if axis not in self.unit_axes]
        tokens = values.permute(0, *positions, *self.unit_axes)
        return tokens.reshape(self.n_inputs, math.prod(self.grid), self.n_units)


def grid_of(shape: tuple[int, ...], unit_axes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for axis, size in enumerate(shape) if axis and axis not in unit_axes)
