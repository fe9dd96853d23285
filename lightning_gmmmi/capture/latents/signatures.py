"""The arguments that a model takes, also through wrappers that only hand them on."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from torch import nn

from .places import has_forward

Target = Callable[..., Any]


class Signature(NamedTuple):
    names: tuple[str, ...] = ()
    first: str | None = None  # the first argument, if it must be given


def signature_of(target: Target) -> Signature:
    """With `**kwargs`, it also has the names of the largest model inside it."""
    try:
        own = inspect.signature(target.forward if isinstance(target, nn.Module) else target)
    except (TypeError, ValueError):  # TorchScript
        return Signature()
    parameters = list(own.parameters.values())
    named = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    names = tuple(each.name for each in named)
    first = names[0] if named and named[0].default is named[0].empty else None
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        return Signature(names, first)
    inner = _largest_part(
        target if isinstance(target, nn.Module) else getattr(target, "__self__", None)
    )
    # A model of transformers names all that it takes. Its parts have other names for those.
    if inner is None or ("attention_mask" in names and hasattr(type(target), "config_class")):
        return Signature(names, first)
    handed_on = signature_of(inner)
    return Signature(
        tuple(dict.fromkeys(names + handed_on.names)), first if names else handed_on.first
    )


def _largest_part(holder: Any) -> nn.Module | None:
    if not isinstance(holder, nn.Module):
        return None
    part = max(holder.children(), key=count_weights, default=None)
    return part if part is None or has_forward(part) else _largest_part(part)


def count_weights(part: nn.Module) -> int:
    return sum(0 if nn.parameter.is_lazy(each) else each.numel() for each in part.parameters())
