"""What the experiments found out about one layer, and its use on each batch."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from ...errors import InputError
from ..latents.outputs import Output
from .arranged import Alignment, Arranged, grid_of
from .following import Following
from .guesses import batch_first, padded_to, padding_phrase
from .input_axis import InputAxis
from .inputs import Inputs
from .locality import patch_grid

NOT_IN_ORDER = (
    "Its tokens are not in the order of the image's patches, so labels of patches cannot be "
    "matched to them. Name a layer that has them in order, or pass factors= with a label for "
    "each image."
)


class MisfitError(InputError):
    """An output is not laid out as it was in the experiment."""


@dataclass(frozen=True)
class Patches:
    """Tokens that are an image's patches, row by row, between those that the model adds."""

    n_before: int
    n_added: int
    side: int  # in pixels


@dataclass(frozen=True)
class LayerLayout:
    """It holds for batches of any size and length.

    Attributes:
        n_axes: Of the output, once the inputs are on axis 0.
        is_shuffled: Whether its tokens were not found in the order of the image's patches.
        has_spread: Whether a second tensor of the output was seen to be sampled with.
    """

    input_axis: InputAxis
    n_axes: int
    unit_axes: tuple[int, ...]
    following: Following | None = None
    patches: Patches | None = None
    is_shuffled: bool = False
    has_spread: bool = False
    doubt: str | None = None

    def to_front(self, output: Output, inputs: Inputs) -> tuple[Output, np.ndarray | None]:
        """With the inputs on axis 0; and which tokens are real, if the output itself says so."""
        output, real = with_padding(output, inputs)
        n_axes = len(output.shape) + self.input_axis.is_folded
        if n_axes != self.n_axes or not self.input_axis.fits(output.shape, inputs):
            raise MisfitError(
                f"Its output of shape {output.shape} has no part for each of the {inputs.count} "
                "inputs, as it had for a smaller batch. If the model runs it in chunks, name the "
                "module that joins them, or use batches no larger than a chunk."
            )
        if self.input_axis == InputAxis():
            return output, real

        def moved(values: Any) -> Any:
            return self.input_axis.to_front(torch.as_tensor(values), inputs)

        spread = None if output.spread is None else moved(output.spread)
        return replace(output, values=moved(output.values), spread=spread), real

    def arrange(self, output: Output, inputs: Inputs) -> Arranged:
        output, own_real = self.to_front(output, inputs)
        grid = grid_of(output.shape, self.unit_axes)
        arranged = Arranged(
            output,
            self.unit_axes,
            self._of_patches(grid, inputs.image_size),
            own_real,
            are_tokens=output.are_tokens or self.is_shuffled,
            like=partial(self._like, inputs, output.shape),
            phrases=(str(self.input_axis), padding_phrase("its lengths", own_real) * bool(grid)),
            doubt=self.doubt,
            is_folded=self.input_axis.is_folded,
        )
        return self._masked(arranged, inputs) if self.following else arranged

    def _masked(self, arranged: Arranged, inputs: Inputs) -> Arranged:
        following, shape = self.following, arranged.output.shape
        assert following is not None
        mask, sizes = inputs.masks[following.mask], tuple(shape[axis] for axis in following.axes)
        if not following.fits(mask, sizes):
            raise MisfitError(
                f"It has {math.prod(sizes)} positions for {math.prod(mask.extent)} of the inputs, "
                "which is not how it followed them before. Pass mask=lambda batch: ... with a "
                "mask of the layer's own positions."
            )
        positions = [axis for axis in range(1, len(shape)) if axis not in self.unit_axes]
        spread_out = [shape[axis] if axis in following.axes else 1 for axis in positions]
        real = following.real(mask, sizes).reshape(inputs.count, *spread_out)
        real = np.broadcast_to(real, (inputs.count, *arranged.grid)).copy()
        alignment = arranged.alignment
        if len(positions) == len(sizes):
            body = following.body(mask)
            grid = sizes if body == slice(None) else mask.extent
            alignment = Alignment(grid, body, mask.extent, following.mask)
        phrase = padding_phrase(mask.origin, real, following.describe(mask, sizes))
        return replace(
            arranged,
            real=real if arranged.real is None else real & arranged.real,
            alignment=alignment,
            are_tokens=True,
            phrases=(arranged.phrases[0], phrase),
        )

    def _of_patches(self, grid: tuple[int, ...], image_size: tuple[int, ...]) -> Alignment:
        patches = self.patches
        if self.is_shuffled:
            return Alignment(patch_grid(image_size, grid[0]) or grid, obstacle=NOT_IN_ORDER)
        if patches is None:
            return Alignment(grid)
        cells = tuple(size // patches.side for size in image_size)
        if grid != (math.prod(cells) + patches.n_added,):
            return Alignment(grid, obstacle=NOT_IN_ORDER)
        return Alignment(cells, slice(patches.n_before, patches.n_before + math.prod(cells)))

    def _like(self, inputs: Inputs, shape: tuple[int, ...], labels: np.ndarray) -> np.ndarray:
        """Labels of tokens may come sequence-first, or flat, as the layer has its tokens."""
        if inputs.packing == "second" and labels.shape[1:2] == (inputs.count,):
            return labels.swapaxes(0, 1)
        if labels.shape[:1] in ((inputs.count,), ()):
            return labels
        if labels.ndim > 1 and (swapped := batch_first(shape, labels)) is not labels:
            return swapped
        packed = [InputAxis(0, True, packed_by=name) for name in inputs.masks]
        for axis in [replace(self.input_axis, axis=0), *packed]:
            is_as_long = axis.packed_by is not None or len(labels) == math.prod(shape[:2])
            if axis.is_folded and is_as_long and axis.fits(labels.shape, inputs):
                places = torch.arange(len(labels), device="cpu")
                return np.asarray(labels[axis.to_front(places, inputs).numpy()])
        return labels


def with_padding(output: Output, inputs: Inputs) -> tuple[Output, np.ndarray | None]:
    """Packed sequences and nested tensors get the padding of the inputs back."""
    if output.lengths is None:
        return output, None
    lengths = [mask.extent[0] for mask in inputs.masks.values() if len(mask.extent) == 1]
    lengths += [each.shape[1] for each in inputs.arrays.values() if each.ndim > 1]
    return padded_to(output, lengths[0] if lengths else 0)
