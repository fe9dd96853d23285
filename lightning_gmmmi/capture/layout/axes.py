"""Which axis of an output is the batch, and which are the units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..latents.outputs import Output, Remedies

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Axis:
    index: int
    doubt: str | None = None  # a warning, if it is only a guess


def batch_axis(output: Output, sure: Sequence[int], inputs: Shape, remedies: Remedies) -> Axis:
    """0, or 1 for (tokens, batch, units).

    Args:
        sure: Batch sizes that the labels, the mask or a recurrent state show.
        inputs: The shape of the inputs, which may be sequence-first themselves.
    """
    shape = output.shape
    if len(shape) != 3 or not isinstance(output.values, Tensor | np.ndarray):
        return Axis(0)
    for size in sure:
        if len(fitting := [axis for axis in (0, 1) if shape[axis] == size]) == 1:
            return Axis(fitting[0])
    # A convolution has the batch first, so nothing before it has a say.
    speaking = (p for p in output.producers if p.channels_first or p.sequence_first is not None)
    layer = next(speaking, None)
    if layer and layer.sequence_first and layer.is_direct:
        return Axis(1)
    if (
        shape[0] != shape[1]
        and inputs[:1] == shape[1:2]
        and not (layer and layer.sequence_first is False)
    ):
        return Axis(1)
    if not (layer and layer.sequence_first) or _is_transposed(output.values):
        return Axis(0)
    guess = int(shape[0] == shape[1])
    return Axis(
        guess,
        f"The latents of shape {shape} come from a layer with batch_first=False, and it is not "
        f"clear which axis is the batch. Axis {guess} is taken; if that is wrong, so is the MI. To "
        f"settle it, {remedies.hand_over.format('z.mean(0)')} if z is (tokens, batch, units), or "
        "z.mean(1) if it is (batch, tokens, units).",
    )


def unit_axis(output: Output, mask: np.ndarray | None, remedies: Remedies) -> Axis:
    """1 or -1, of a batch-first output with at least three axes."""
    shape = output.shape
    grids = {1: (shape[0], *shape[2:]), -1: shape[:-1]}
    if (
        len(
            masked := [axis for axis, grid in grids.items() if getattr(mask, "shape", None) == grid]
        )
        == 1
    ):
        return Axis(masked[0])
    if output.are_tokens and len(shape) == 3:
        return Axis(-1)
    for layer in output.producers:
        own = 1 if layer.channels_first else -1
        if fitting := [axis for axis in (own, -own) if shape[axis] == layer.width]:
            return Axis(fitting[0])
    # The sides of an image are mostly equal.
    square = [axis for axis, grid in grids.items() if len(set(grid[1:])) == 1 < len(grid) - 1]
    if len(square) == 1:
        return Axis(square[0])
    guess = -1 if len(shape) == 3 else 1
    if masked:
        return Axis(guess)
    moved = remedies.hand_over.format(f"z.movedim({-guess}, {guess})")
    return Axis(
        guess,
        f"It is not clear which axis of the latents, of shape {shape}, has the units. Axis {guess} "
        "is taken, and the others are averaged; if that is wrong, so is the MI. If it is right, "
        f"pass pooling='mean'. If not, also {moved}.",
    )


def batch_sizes(output: Output, mask: np.ndarray | None, labels: Iterable[Shape]) -> list[int]:
    """What shows the batch's size for sure. An array with an entry for each token does not."""
    sizes = [output.n_inputs] if output.n_inputs else []
    by_token = output.shape[:2], output.shape[1::-1]
    sizes += [shape[0] for shape in labels if shape and shape[:2] not in by_token]
    return sizes + ([len(mask)] if mask is not None and not mask.all() else [])


def with_batch_first(output: Output) -> Output:
    spread = None if output.spread is None else output.spread.swapaxes(0, 1)
    return replace(output, values=output.values.swapaxes(0, 1), spread=spread)


def like_batch_first(array: Any, shape: Shape) -> Any:
    """A mask or labels for the tokens of a batch-first shape, if they came sequence-first."""
    is_swapped = shape[0] != shape[1] and np.shape(array)[:2] == shape[1::-1]
    return array.swapaxes(0, 1) if is_swapped else array


def padded_to(output: Output, lengths: Iterable[int]) -> tuple[Output, np.ndarray]:
    """An output that came without padding, as long as the mask and labels are; and its mask."""
    assert output.lengths is not None
    length = max([output.shape[1], *lengths])
    values = torch.nn.functional.pad(output.values, (0, 0, 0, length - output.shape[1]))
    return replace(output, values=values), np.arange(length) < np.array(output.lengths)[:, None]


def _is_transposed(values: Any) -> bool:
    return isinstance(values, Tensor) and values.stride(0) < values.stride(1)
