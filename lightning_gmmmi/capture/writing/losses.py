"""Which numbers of a loss belong to which input."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ...array_types import Floats, Indices
from ...columns.inputs import as_array
from ...errors import InputError
from ..layout.inputs import Inputs

Loss = Callable[[Any, Any], Any]  # of the model and a batch

NOT_COUNTED = -1  # as an index, it finds the 0 that is put after a loss
HOW_TO_GIVE = (
    "It must give a loss for each input or token, with the inputs on the first axis: pass "
    "reduction='none' to torch's losses."
)


class LossError(InputError):
    """The user's function does not give what is needed."""


def checked(loss: Loss) -> Loss:
    def run(model: Any, batch: Any) -> Any:
        try:
            values = loss(model, batch)
        except Exception as error:
            raise LossError(f"loss(model, batch) failed with {error!r}.") from error
        if not isinstance(values, Tensor | np.ndarray):
            raise LossError(f"loss gave a {type(values).__name__}, not a tensor. {HOW_TO_GIVE}")
        if not values.ndim:
            raise LossError(f"loss gave one number for the whole batch. {HOW_TO_GIVE}")
        return values

    return run


@dataclass(frozen=True)
class LossLayout:
    places: Indices  # (B, n) in the flattened loss. Padding is not counted, and nor is NaN.

    @classmethod
    def of(cls, loss: Any, n_inputs: int, inputs: Inputs | None) -> "LossLayout":
        """From the loss of the model as it is."""
        values = _as_floats(loss)
        numbers = np.arange(values.size).reshape(values.shape)
        numbers[np.isnan(values)] = NOT_COUNTED
        inputs = inputs if inputs and inputs.count == n_inputs else None
        return cls(_by_input(numbers, n_inputs, inputs).reshape(n_inputs, -1))

    @property
    def counts(self) -> Indices:
        """(B,)."""
        return np.asarray((self.places != NOT_COUNTED).sum(1))

    def sums(self, loss: Any) -> Floats:
        """(B,)."""
        return np.asarray(np.append(_as_floats(loss), 0.0)[self.places].sum(1))


def _as_floats(loss: Any) -> Floats:
    return np.asarray(as_array(loss, "loss"), np.float64)


def _by_input(numbers: Indices, n_inputs: int, inputs: Inputs | None) -> Indices:
    """With the inputs on axis 0."""
    masks = _masks_of(inputs) if inputs else []
    is_sequence_first = inputs is not None and inputs.packing == "second"
    if numbers.ndim == 1 and len(numbers) != n_inputs:
        numbers = _unflattened(numbers, masks, is_sequence_first)
    elif is_sequence_first and numbers.shape[1:2] == (n_inputs,):
        numbers = numbers.swapaxes(0, 1)
    if len(numbers) != n_inputs:
        raise LossError(f"loss gave the shape {numbers.shape} for {n_inputs} inputs. {HOW_TO_GIVE}")
    if fitting := [mask for mask in masks if mask.shape == numbers.shape[: mask.ndim]]:
        numbers[~np.any(fitting, 0)] = NOT_COUNTED
    return numbers


def _masks_of(inputs: Inputs) -> list[np.ndarray]:
    """Of each padded thing's positions, and of those that have a next one to predict."""
    masks = [mask.unpadded for mask in inputs.masks.values()]
    return masks + [mask[:, :-1] & mask[:, 1:] for mask in masks if mask.ndim == 2]


def _unflattened(numbers: Indices, masks: list[np.ndarray], is_sequence_first: bool) -> Indices:
    """From a loss for each position, or for each real one. As it is if it has neither."""
    for mask in masks:
        for listed in (np.ones_like(mask), mask):
            if listed.sum() == len(numbers):
                padded = np.full(mask.shape, NOT_COUNTED)
                order = (1, 0) if is_sequence_first else (0, 0)
                padded.swapaxes(*order)[listed.swapaxes(*order)] = numbers
                return padded
    return numbers
