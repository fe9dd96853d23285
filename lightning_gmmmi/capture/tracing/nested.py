"""The tensors of a batch or of an output, however they are packed."""

from collections.abc import Mapping
from typing import Any

from torch import Tensor, nn

from ..batches import first_view

DEEPEST = 5  # a distribution in a dict in a tuple in an object is found; a cycle ends


def tensors_in(packed: Any, depth: int = DEEPEST) -> list[Tensor]:
    if isinstance(packed, Tensor):
        return [packed]
    if not depth or isinstance(packed, nn.Module) or callable(packed):
        return []
    if isinstance(packed, Mapping):
        packed = list(packed.values())
    elif not isinstance(packed, list | tuple):
        packed = list(getattr(packed, "__dict__", {}).values())
    return [tensor for part in packed for tensor in tensors_in(part, depth - 1)]


def likeliest_inputs(batch: Any) -> Tensor | None:
    """Where no key or place says which they are, the largest tensor."""
    inputs = first_view(batch)
    if inputs is None:
        inputs = max(tensors_in(batch), key=lambda each: each.numel(), default=None)
    return None if inputs is None or inputs.is_nested or not inputs.ndim else inputs
