"""Where in an output the inputs are, and the experiment that shows it.

Two batches are made of the same two inputs, a and b, and run with the same random numbers:

    first   a a b a
    second  b a a b

If the output is cut in the right way, the parts 0, 2 and 3 differ between the two runs, and
part 1 does not. Sorting cannot give that pattern, nor can a flip or a shift of the batch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import product

import numpy as np
import torch
from torch import Tensor

from .inputs import Inputs

FEWEST_INPUTS = 4
# A shuffle of so many inputs keeps the pattern once in 1,680 times, and one of four once in 12.
INPUTS_AGAINST_CHANCE = 16
B_IN_FIRST, B_IN_SECOND, UNCHANGED = (2,), (0, 3), 1
# The most that may differ where nothing should, as a share of the difference between a and b.
STRAY_SHARE = 0.05


@dataclass(frozen=True)
class InputAxis:
    """The inputs may share their axis with positions, as (blocks, inputs, positions) flattened.

    Attributes:
        n_blocks: None if there are as many as the axis has room for, as in (tokens × inputs).
        packed_by: The name of a mask, if the axis has only the real positions of each input.
    """

    axis: int = 0
    is_folded: bool = False
    n_blocks: int | None = 1
    packed_by: str | None = None

    def fits(self, shape: tuple[int, ...], inputs: Inputs) -> bool:
        if len(shape) <= self.axis:
            return False
        size = shape[self.axis]
        if self.packed_by is not None:
            return bool(size == inputs.masks[self.packed_by].real.sum())
        if self.is_folded:
            return size > 0 and size % (inputs.count * (self.n_blocks or 1)) == 0
        return size == inputs.count

    def to_front(self, values: Tensor, inputs: Inputs) -> Tensor:
        """The inputs get axis 0. Positions that shared their axis get one in its place."""
        if self.packed_by is not None:
            real = torch.as_tensor(inputs.masks[self.packed_by].real, device=values.device)
            padded = values.new_zeros((*real.shape, *values.shape[1:]))
            padded[real] = values
            return padded
        if not self.is_folded:
            return values.movedim(self.axis, 0)
        n_blocks = self.n_blocks or values.shape[self.axis] // inputs.count
        split = values.unflatten(self.axis, (n_blocks, inputs.count, -1))
        return split.movedim(self.axis + 1, 0).flatten(self.axis + 1, self.axis + 2)

    def moved(self, axis: int) -> int:
        """Where another axis of the output is after `to_front`."""
        return axis + (self.is_folded or axis < self.axis)

    def __str__(self) -> str:
        if self.is_folded:
            return f"with inputs and positions on axis {self.axis}"
        return f"with the batch from axis {self.axis}" if self.axis else ""


class Finding(Enum):
    APART = "each input has its own numbers"
    RANDOM = "so it has, and noise is added to them"
    MIXED = "equal inputs give equal numbers, but those depend on the rest of the batch"
    ALIKE = "a and b give the same numbers, which shows nothing"


def two_batches(inputs: Inputs, a: int, b: int, size: int) -> tuple[Inputs, Inputs]:
    first, second = (
        inputs.take([b if row in places else a for row in range(size)])
        for places in (B_IN_FIRST, B_IN_SECOND)
    )
    return first, second


def find_input_axis(
    outputs: tuple[Tensor, Tensor], batches: tuple[Inputs, Inputs], rounding: float
) -> tuple[InputAxis, Finding] | None:
    """From the outputs of `two_batches`. None if no way to cut them gives the pattern."""
    mixed = None
    for axis in candidates(outputs, batches):
        first, second = (axis.to_front(*each) for each in zip(outputs, batches, strict=True))
        finding = _finding(first, second, rounding) if first.shape == second.shape else None
        if finding in (Finding.APART, Finding.RANDOM):
            return axis, finding
        mixed = mixed or (finding and (axis, finding))
    return mixed or None


def candidates(outputs: Sequence[Tensor], batches: Sequence[Inputs]) -> Iterator[InputAxis]:
    """The ways to cut these outputs that their shapes allow, the plainest first."""
    shape, inputs = outputs[0].shape, batches[0]
    axes = range(len(shape))
    is_ragged = not all(mask.real.all() for mask in inputs.masks.values())
    packed = [InputAxis(0, True, packed_by=name) for name in inputs.masks]
    options = [*map(InputAxis, axes), *packed * (is_ragged or inputs.packing == "graphs")]
    for axis in axes:
        most = shape[axis] // inputs.count
        counts = [1, None, *(count for count in range(2, most) if most % count == 0)]
        options += [InputAxis(axis, True, count) for count in counts if most > 1]
    for option in options:
        if all(option.fits(each.shape, own) for each, own in zip(outputs, batches, strict=True)):
            yield option


def is_all_changed(outputs: tuple[Tensor, Tensor], count: int, rounding: float) -> bool:
    """Whether nothing of a is left, as when what was taken for inputs are the tokens of one."""
    first, second = outputs
    if first.shape != second.shape:
        return False
    axes = [axis for axis, size in enumerate(first.shape) if size == count]
    pairs = (pair for axis in axes for pair in product(first.unbind(axis), second.unbind(axis)))
    return bool(axes) and not any(are_close(*pair, rounding) for pair in pairs)


def _finding(first: Tensor, second: Tensor, rounding: float) -> Finding | None:
    changed = (*B_IN_FIRST, *B_IN_SECOND)
    least_change = min(distance(first[row], second[row]) for row in changed)
    if least_change and distance(first[UNCHANGED], second[UNCHANGED]) <= STRAY_SHARE * least_change:
        is_random = not are_close(first[0], first[UNCHANGED], rounding)
        if is_random or _has_equal_copies(first, B_IN_FIRST, rounding):
            return Finding.RANDOM if is_random else Finding.APART
    runs = (first, B_IN_FIRST), (second, B_IN_SECOND)
    are_alike = all(_has_equal_copies(values, of_b, rounding) for values, of_b in runs)
    return Finding.MIXED if are_alike else None


def _has_equal_copies(values: Tensor, of_b: tuple[int, ...], rounding: float) -> bool:
    """Whether the parts of a are alike within one run, and unlike those of b."""
    of_a = [row for row in range(len(values)) if row not in of_b]
    stray = max(distance(values[of_a[0]], values[row]) for row in of_a)
    gap = min(distance(values[of_a[0]], values[row]) for row in of_b)
    return (
        stray <= STRAY_SHARE * gap
        and (not stray or gap > rounding * _length(values[0]))
        and gap > 0
    )


def distance(first: Tensor, second: Tensor) -> float:
    return _length(first - second)


def are_close(first: Tensor, second: Tensor, rounding: float) -> bool:
    return first.shape == second.shape and distance(first, second) <= rounding * _length(first)


def _length(values: Tensor) -> float:
    """Euclidean, without what is not finite. Squares of tiny activations need double precision."""
    finite = np.nan_to_num(values.cpu().numpy().astype(np.float64), posinf=0, neginf=0)
    return float(np.sqrt(np.square(finite).sum()))
