"""The inputs of a batch, and which of their tokens are padding."""

from collections.abc import Mapping, MutableMapping, Sequence
from copy import copy
from dataclasses import is_dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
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
# These come with the inputs, and are none themselves.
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


def is_graphs(batch: Any) -> bool:
    """Whether it is a batch of torch_geometric's, in which `ptr` says where each graph starts."""
    return hasattr(type(batch), "from_data_list") and isinstance(
        getattr(batch, "ptr", None), Tensor
    )


def fields_of(batch: Any) -> Any:
    """A graph's attributes as a dict. Any other batch stays as it is."""
    is_graph = hasattr(type(batch), "edge_index") and hasattr(type(batch), "to_dict")
    return batch.to_dict() if is_graph else batch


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


def is_binary(values: Any) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _is_binary_table(item: Any) -> bool:
    return isinstance(item, Tensor | np.ndarray) and item.ndim == 2 and is_binary(item)


def _pads_one_end(mask: Any) -> bool:
    steps = np.diff(as_array(mask, "the mask").astype(int))
    return bool((steps >= 0).all() or (steps <= 0).all())
