"""An output's layout by its shape, where there is no model to ask. Each guess is said aloud."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from ..latents.outputs import Output, Remedies
from .arranged import Alignment, Arranged, grid_of
from .leaves import is_array

Shape = tuple[int, ...]


@dataclass(frozen=True)
class GuessedLayout:
    is_sequence_first: bool
    unit_axis: int  # 1 or -1, with the inputs on axis 0
    doubt: str | None

    @classmethod
    def of(
        cls, output: Output, mask: np.ndarray | None, labels: Iterable[Shape], remedies: Remedies
    ) -> "GuessedLayout":
        """From a first batch, with the shapes of its labels."""
        is_sequence_first = _is_sequence_first(output, mask, labels)
        shape = output.shape
        if is_sequence_first:
            shape = (shape[1], shape[0], *shape[2:])
            mask = None if mask is None else batch_first(shape, mask)
        return cls(is_sequence_first, *unit_axis(shape, output.are_tokens, mask, remedies))

    def arrange(self, output: Output, mask: np.ndarray | None) -> Arranged:
        if self.is_sequence_first:
            spread = None if output.spread is None else output.spread.swapaxes(0, 1)
            output = replace(output, values=output.values.swapaxes(0, 1), spread=spread)
            mask = None if mask is None else batch_first(output.shape, mask)
        if output.lengths is not None:
            output, mask = padded_to(output, 0 if mask is None else mask.shape[1])
        shape = output.shape
        unit_axes = (self.unit_axis % len(shape),) if len(shape) > 1 else ()
        grid = grid_of(shape, unit_axes)
        real = mask if mask is not None and grid and mask.shape == (shape[0], *grid) else None
        return Arranged(
            output,
            unit_axes,
            Alignment(grid),
            real,
            are_tokens=output.are_tokens or real is not None,
            like=partial(batch_first, shape) if self.is_sequence_first else np.asarray,
            phrases=(self._phrase(shape), padding_phrase("the mask", real)) if grid else (),
            doubt=self.doubt,
        )

    def _phrase(self, shape: Shape) -> str:
        roles = ["inputs", *["positions"] * (len(shape) - 1)]
        roles[self.unit_axis] = "units"
        if self.is_sequence_first:
            roles[:2] = roles[1::-1]
        return f"assumed to be ({', '.join(roles)})"


def _is_sequence_first(output: Output, mask: np.ndarray | None, labels: Iterable[Shape]) -> bool:
    """By what shows the batch's size for sure. An array with an entry for each token does not."""
    shape = output.shape
    if len(shape) != 3 or not is_array(output.values):
        return False
    sizes = [output.n_inputs] if output.n_inputs else []
    sizes += [own[0] for own in labels if own and own[:2] not in (shape[:2], shape[1::-1])]
    sizes += [len(mask)] if mask is not None and not mask.all() else []
    telling = (size for size in sizes if (shape[0] == size) != (shape[1] == size))
    return next((shape[1] == size for size in telling), False)


def unit_axis(
    shape: Shape, are_tokens: bool, mask: np.ndarray | None, remedies: Remedies
) -> tuple[int, str | None]:
    """1 or -1, of an output with its inputs first; and a warning, if nothing speaks for it."""
    if len(shape) < 3:
        return -1, None
    grids = {1: (shape[0], *shape[2:]), -1: shape[:-1]}
    masked = [axis for axis, grid in grids.items() if mask is not None and mask.shape == grid]
    # The sides of an image are mostly equal.
    square = [axis for axis, grid in grids.items() if len(grid) > 2 and len(set(grid[1:])) == 1]
    for fitting in (masked, [-1] * (are_tokens and len(shape) == 3), square):
        if len(fitting) == 1:
            return fitting[0], None
    guess = -1 if len(shape) == 3 else 1
    if masked:
        return guess, None
    moved = remedies.hand_over.format(f"z.movedim({-guess}, {guess})")
    return guess, (
        f"It is not clear which axis of the latents, of shape {shape}, has the units. Axis {guess} "
        "is taken, and the others are averaged; if that is wrong, so is the MI. If it is right, "
        f"pass pooling='mean'. If not, also {moved}."
    )


def batch_first(shape: Shape, array: np.ndarray) -> np.ndarray:
    """A mask or labels for the tokens of a batch-first shape, if they came sequence-first."""
    is_swapped = len(shape) > 1 and shape[0] != shape[1] and array.shape[:2] == shape[1::-1]
    return array.swapaxes(0, 1) if is_swapped else array


def padded_to(output: Output, length: int) -> tuple[Output, np.ndarray]:
    """An output that came without padding, at least this long; and its mask."""
    assert output.lengths is not None
    length = max(output.shape[1], length)
    values = torch.nn.functional.pad(output.values, (0, 0, 0, length - output.shape[1]))
    return replace(output, values=values), np.arange(length) < np.array(output.lengths)[:, None]


def padding_phrase(origin: str, real: np.ndarray | None, how: str = "") -> str:
    if real is None or not origin:
        return "with no mask"
    share = f"{1 - real.mean():.1%} of this batch is padding"
    return f"masked by {origin} ({', '.join(filter(None, [how, share]))})"
