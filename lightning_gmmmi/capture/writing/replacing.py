"""A layer's output with other numbers in place of those that are read from it."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from ...errors import InputError
from ..latents.outputs import Output
from ..tracing.nested import tensors_in


def tensor_behind(read: Output, output: Any) -> Tensor:
    """The tensor of the output that has the numbers which are `read`, or their means."""
    values, tensors = read.values, tensors_in(output)
    if isinstance(values, Distribution):
        values = values.mean
    elif read.lengths is not None:  # a packed sequence, which was padded for reading
        values = tensors[0]
    if not any(values is each for each in tensors):
        kind = type(read.values).__name__
        raise InputError(f"It gives a {kind}, which does not hold its mean as a tensor.")
    if not values.is_floating_point():
        raise InputError(f"It gives numbers of type {values.dtype}, which cannot be shifted.")
    if values.is_nested or values.layout != torch.strided:
        raise InputError("It gives a nested or a sparse tensor.")
    return values


def rewritten(
    output: Any, old: Tensor, as_rows: Callable[[Any], Tensor], change: Callable[[Tensor], Tensor]
) -> Any:
    """A copy, since the model may use the old tensor elsewhere too.

    Reading an output whose entries are their own numbers shows where each row came from, whatever
    the layout is. Padding that the reading adds has the number 0.

    Args:
        as_rows: It reads an output as (inputs, positions, units).
        change: It gives new rows of that shape.
    """
    numbers = torch.arange(1, old.numel() + 1, device=old.device).reshape(old.shape)
    places = as_rows(with_tensor(output, old, numbers))
    flat = torch.cat([old.new_zeros(1), old.flatten()])
    flat[places] = change(flat[places]).to(flat.dtype)
    new = torch.empty_like(old).copy_(flat[1:].reshape(old.shape))  # with the same strides
    return with_tensor(output, old, new)


def with_tensor(packed: Any, old: Tensor, new: Tensor) -> Any:
    """Whatever holds the old one is copied, and the rest is shared."""
    if packed is old:
        return new
    if not any(each is old for each in tensors_in(packed)):
        return packed
    if isinstance(packed, list | tuple):
        parts = [with_tensor(each, old, new) for each in packed]
        return type(packed)(*parts) if hasattr(packed, "_fields") else type(packed)(parts)
    changed: Any = copy(packed)
    fields = changed if isinstance(packed, Mapping) else vars(changed)
    for key in list(fields):
        fields[key] = with_tensor(fields[key], old, new)
    return changed
