"""A recipe's steps hold the sizes of the batch that was traced. Other batches are fitted to it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from .graph import Value

MOST_PARTS = 4  # a longer batch is rather traced itself


@dataclass(frozen=True)
class Resizing:
    """A short batch is filled up with its own rows, and a long one is cut into parts.

    Attributes:
        may_be_folded: Whether a first axis may hold all positions of one input after another.
    """

    n_traced: int
    may_be_folded: bool

    def fits(self, leaves: Mapping[Value, Tensor], n_inputs: int) -> bool:
        if n_inputs == self.n_traced:
            return all(value.shape == tensor.shape for value, tensor in leaves.items())
        axes = (self._axis(value, tensor, n_inputs) for value, tensor in leaves.items())
        return n_inputs <= MOST_PARTS * self.n_traced and None not in axes

    def parts(self, leaves: Mapping[Value, Tensor], n_inputs: int) -> Iterator[dict[Value, Tensor]]:
        """The first `n_inputs` rows of their results, end to end, are those of the batch."""
        for part in range(-(-n_inputs // self.n_traced)):
            yield {value: self._part(value, each, n_inputs, part) for value, each in leaves.items()}

    def _part(self, value: Value, tensor: Tensor, n_inputs: int, part: int) -> Tensor:
        axis = self._axis(value, tensor, n_inputs)
        if axis is None:
            return tensor
        size = value.shape[axis]
        rows = torch.arange(part * size, (part + 1) * size, device=tensor.device)
        return tensor.index_select(axis, rows % tensor.shape[axis])

    def _axis(self, value: Value, tensor: Tensor, n_inputs: int) -> int | None:
        """The one that has changed with the number of inputs, if nothing else has."""
        if tensor.ndim != len(value.shape):
            return None
        changed = [axis for axis, size in enumerate(value.shape) if size != tensor.shape[axis]]
        if len(changed) != 1:
            return None
        (axis,) = changed
        is_in_proportion = value.shape[axis] * n_inputs == tensor.shape[axis] * self.n_traced
        is_batch = tensor.shape[axis] == n_inputs or (axis == 0 and self.may_be_folded)
        return axis if is_in_proportion and is_batch else None
