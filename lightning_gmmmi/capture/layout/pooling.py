"""From tokens or feature maps to a row for each input. It runs in torch, where they are."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from ...errors import InputError
from .arranged import Arranged

PoolingName = Literal["auto", "mean", "max", "first", "last", "flatten", "each"]
# It takes (B, T, H) tokens and (B, T) flags of the real ones, and gives (B, D) rows.
PoolingOption = PoolingName | Callable[[Tensor, Tensor], Any]

WIDEST_FLATTENED = 512
MOST_COLOURS = 3


def _mean(tokens: Tensor, real: Tensor) -> Tensor:
    """Padding may hold NaN, so it is replaced, and not multiplied by 0."""
    precise = torch.promote_types(tokens.dtype, torch.float32)
    total = _filled(tokens, real, 0).sum(1, dtype=precise)
    return total / real.sum(1, keepdim=True).clamp(min=1)


def _max(tokens: Tensor, real: Tensor) -> Tensor:
    numbers = tokens if tokens.is_floating_point() else tokens.float()
    return _filled(numbers, real, -math.inf).amax(1)


def _filled(tokens: Tensor, real: Tensor, filler: float) -> Tensor:
    return tokens if real.all() else tokens.masked_fill(~real[..., None], filler)


def _at(tokens: Tensor, places: Tensor) -> Tensor:
    return tokens[torch.arange(len(tokens), device=tokens.device), places]


POOLS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "mean": _mean,
    "max": _max,
    "first": lambda tokens, real: _at(tokens, real.byte().argmax(1)),
    "last": lambda tokens, real: _at(tokens, -1 - real.flip(1).byte().argmax(1)),
}


def choose_pooling(
    option: PoolingOption, arranged: Arranged, labels_positions: bool, may_be_wide: bool
) -> PoolingOption:
    """For an output with positions. `labels_positions` says that some factor has one for each."""
    if option != "auto":
        return option
    if labels_positions:
        return "each"
    is_too_wide = math.prod(arranged.output.shape[1:]) > WIDEST_FLATTENED and not may_be_wide
    if arranged.are_tokens or (is_too_wide and arranged.n_units > MOST_COLOURS):
        return "mean"
    return "flatten"


def pooled(values: Any, arranged: Arranged, pooling: PoolingOption) -> Any:
    """(B, D) rows of values in the output's shape; for "each", all (B, T, H) tokens."""
    if pooling == "flatten":
        return values if values.ndim == 2 else values.reshape(len(values), -1)
    if not isinstance(values, Tensor):
        values = torch.tensor(np.ascontiguousarray(values), device="cpu")
    tokens = arranged.as_tokens(values.detach().to_dense())
    if pooling == "each":
        return tokens
    flags = np.ones(tokens.shape[:2], bool) if arranged.real is None else arranged.real
    real = torch.tensor(flags.reshape(tokens.shape[:2]), device=tokens.device)
    if isinstance(pooling, str):
        return POOLS[pooling](tokens, real)
    rows = pooling(tokens.clone(), real)  # the model goes on with these tokens
    if getattr(rows, "shape", ())[:1] != tokens.shape[:1]:
        found = f"the shape {tuple(rows.shape)}" if hasattr(rows, "shape") else repr(type(rows))
        raise InputError(
            f"Your pooling function got tokens of shape {tuple(tokens.shape)} and their mask, and "
            f"gave {found}. It must give a row for each of the {len(tokens)} inputs."
        )
    return rows.reshape(len(rows), -1)


def describe_pooling(pooling: PoolingOption, arranged: Arranged) -> str:
    shape = arranged.output.shape
    place = "token" if len(shape) == 3 and arranged.unit_axes == (2,) else "position"
    if pooling == "flatten":
        return "flattened" if sum(size > 1 for size in shape[1:]) > 1 else ""
    if pooling == "each":
        return f"a row for each {place}"
    return f"{pooling} of the {place}s" if isinstance(pooling, str) else "pooled by your function"
