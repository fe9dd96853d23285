"""A forward hook that hears only the passes that it is meant to."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import nn
from torch.utils.hooks import RemovableHandle

from ..lending.loan import current_loan


def add_hook(
    part: nn.Module, hear: Callable[..., None], with_kwargs: bool = False
) -> RemovableHandle:
    """It does nothing in code that is being compiled, or in another callback's own pass."""
    hook = only_in_own_pass(hear)
    # Not the method of a TorchScript module, which refuses a hook that it would run.
    return nn.Module.register_forward_hook(part, hook, with_kwargs=with_kwargs)


def add_pre_hook(part: nn.Module, hear: Callable[..., None]) -> RemovableHandle:
    """The same before the part runs. It gets the part, its arguments and its keywords."""
    hook = only_in_own_pass(hear)
    return nn.Module.register_forward_pre_hook(part, hook, with_kwargs=True)


def only_in_own_pass(hear: Callable[..., Any]) -> Callable[..., Any]:
    return partial(_hear_own_pass, hear, current_loan())


def _hear_own_pass(hear: Callable[..., Any], own_loan: object, *arguments: Any) -> Any:
    is_own = not torch.compiler.is_compiling() and current_loan() in (None, own_loan)
    return hear(*arguments) if is_own else None
