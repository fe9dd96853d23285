"""The inputs of a batch, and which of their tokens are padding."""

from collections.abc import Mapping, MutableMapping, Sequence
from copy import copy
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..columns.inputs import as_array
from ..errors import InputError
from .latents.outputs import Output
from .latents.places import LatentsNotFoundError

# A later row is looked at only if no key of an earlier one is there.
INPUT_KEYS = (
    ("x", "input", "inputs", "image", "images", "data", "pixel_values"),
    ("input_ids", "input_values", "input_features", "X", "img"),
)
# The first that is there is taken.
FACTOR_KEYS = ("factors", "labels", "label", "y", "targets", "target", "class", "attributes")
MASK_KEYS = ("attention_mask", "mask", "padding_mask", "key_padding_mask", "src_key_padding_mask")
# These go to the encoder with the inputs, if it has an argument of that name.
COMPANION_KEYS = (*MASK_KEYS, "token_type_ids", "position_ids")
OTHER_KEYS = ("index", "idx", "id", "filename", "path")


def input_keys(batch: Mapping[Any, Any]) -> list[Any]:
    choices = [[key for key in row if key in batch] for row in INPUT_KEYS]
    choices += [
        [key for key in batch if key not in (*FACTOR_KEYS, *COMPANION_KEYS, *OTHER_KEYS)],
        [key for key in batch if key != "factors"],
    ]
    return next(filter(None, choices), [])


def inputs_of(batch: Any) -> Any:
    if not isinstance(batch, Mapping):
        return batch[0] if isinstance(batch, list | tuple) else batch
    keys = input_keys(batch)
    if len(keys) != 1 and not are_views([batch[key] for key in keys]):
        raise LatentsNotFoundError(f"It is not clear which of {list(batch)} is the input.")
    return batch[keys[0]]


def are_views(items: Sequence[Any]) -> bool:
    """Whether these are several tensors of real numbers, all of one shape."""
    if len(items) < 2 or not all(isinstance(each, Tensor) and not each.is_nested for each in items):
        return False
    return all(each.is_floating_point() and each.shape == items[0].shape for each in items)


def first_view(batch: Any) -> Tensor | None:
    """The inputs as one tensor, or the first of several views of them. None if unclear."""
    try:
        inputs = inputs_of(batch)
    except (LatentsNotFoundError, IndexError):
        return None
    if isinstance(inputs, Mapping):
        return first_view(inputs)
    inputs = inputs[0] if isinstance(inputs, list | tuple) and inputs else inputs
    return inputs if isinstance(inputs, Tensor) else None


def mask_key(batch: Any) -> str | int | None:
    """Where the batch has a (B, T) mask of padding."""
    if isinstance(batch, Mapping):
        return next((key for key in MASK_KEYS if _is_binary_table(batch.get(key))), None)
    inputs = first_view(batch)
    if inputs is None or not isinstance(batch, list | tuple):
        return None
    # Beside real numbers, and alone, such a table may as well be labels.
    if len(batch) < 3 and inputs.is_floating_point():
        return None
    leading = inputs.shape[:2] if inputs.ndim > 2 or not inputs.is_floating_point() else None
    for index, item in enumerate(batch[1:], 1):
        if _is_binary_table(item) and item.shape == leading and _pads_one_end(item):
            return index
    return None


def real_tokens(batch: Any) -> np.ndarray | None:
    """(B, T): which tokens are no padding. None if nothing says that the inputs are tokens."""
    if (key := mask_key(batch)) is not None:
        mask = as_array(batch[key], "the mask") != 0
        # Torch's own masks mark the padding. No sequence is all padding.
        marks_padding = "pad" in str(key) or (key != "attention_mask" and not mask.any(1).all())
        return ~mask if marks_padding else mask
    if isinstance(batch, list | tuple) and batch and isinstance(batch[0], Mapping):
        return real_tokens(batch[0])
    inputs = first_view(batch)
    are_ids = inputs is not None and inputs.ndim == 2 and not inputs.is_floating_point()
    return np.ones(inputs.shape, bool) if inputs is not None and are_ids else None


def checked_mask(mask: Any, latents: Output) -> np.ndarray:
    """One that the user passed, where 1 marks a real token."""
    array, latents_shape = as_array(mask, "mask"), latents.shape
    first, *rest = latents_shape
    grids = [(first, *rest[:-1]), (first, *rest[1:]), (first, *rest[:1]), (*rest[:1], first)]
    fits = array.shape[:1] == (first,) if len(rest) == 1 else array.shape in grids
    is_padding = latents.lengths is not None and array.ndim == 2 and len(array) == first
    if not (np.isin(array, (0, 1)).all() and (fits or is_padding)):
        raise InputError(
            f"mask must hold 1 for each real token and 0 for padding, with the shape (rows, "
            f"tokens). It has the shape {array.shape}, and the latents have {latents_shape}."
        )
    return np.asarray(array != 0)


def moved_to(batch: Any, device: torch.device, dtype: torch.dtype | None) -> Any:
    """With its tensors on this device, and real ones of this type. The batch stays as it was."""
    if isinstance(batch, Tensor):
        return batch.to(device, dtype if batch.is_floating_point() else None)
    if isinstance(batch, Mapping):
        moved = copy(batch) if isinstance(batch, MutableMapping) else {}
        moved.update({key: moved_to(value, device, dtype) for key, value in batch.items()})
        return moved
    if isinstance(batch, list | tuple):
        parts = [moved_to(part, device, dtype) for part in batch]
        return type(batch)(*parts) if hasattr(batch, "_fields") else type(batch)(parts)
    return copy(batch).to(device) if callable(getattr(batch, "to", None)) else batch


def copied(batch: Any) -> Any:
    """Safe from a step that pops its keys, or changes its tensors in place."""
    if isinstance(batch, Tensor):
        return batch.detach().clone()
    if isinstance(batch, np.ndarray):
        return batch.copy()
    if isinstance(batch, MutableMapping):
        own = copy(batch)
        own.update({key: copied(value) for key, value in batch.items()})
        return own
    if type(batch) in (list, tuple):
        return type(batch)(map(copied, batch))
    if isinstance(batch, tuple) and hasattr(batch, "_make"):
        return batch._make(map(copied, batch))
    if is_dataclass(batch) or isinstance(batch, SimpleNamespace):
        record: Any = copy(batch)
        fields = getattr(record, "__dict__", {})
        fields.update(copied(fields))
        return record
    return batch.clone() if callable(getattr(batch, "clone", None)) else batch  # as a graph has


def _is_binary_table(item: Any) -> bool:
    is_table = isinstance(item, Tensor | np.ndarray) and item.ndim == 2
    return is_table and bool(((item == 0) | (item == 1)).all())


def _pads_one_end(mask: Any) -> bool:
    steps = np.diff(as_array(mask, "the mask").astype(int))
    return bool((steps >= 0).all() or (steps <= 0).all())
