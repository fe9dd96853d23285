"""Compiled code ignores a hook that came after it, and is compiled anew for one that came first.

So our hooks stay out of it, and whatever we run ourselves runs uncompiled.
"""

import inspect
import sys
from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import nn


def uncompiled() -> AbstractContextManager[Any]:
    is_loaded = "torch._dynamo" in sys.modules  # loading it takes seconds
    return torch.compiler.set_stance("force_eager") if is_loaded else nullcontext()


def anything_was_compiled() -> bool:
    """In this process."""
    utils = sys.modules.get("torch._dynamo.utils")
    return utils is not None and bool(utils.counters["frames"])


def has_compiled_code(part: nn.Module) -> bool:
    """Whether it was compiled, or one of its methods. A plain function cannot be seen from here."""
    if "_orig_mod" in part._modules or part._compiled_call_impl is not None:
        return True
    members = (each for owner in (part, *type(part).__mro__) for each in vars(owner).values())
    return any(map(_is_compiled_function, members))


def _is_compiled_function(value: Any) -> bool:
    marks = vars(value) if inspect.isfunction(value) else {}
    return "_torchdynamo_orig_callable" in marks and not marks.get("_torchdynamo_disable")


def may_run_compiled(model: nn.Module, parts: Collection[nn.Module]) -> bool:
    """Whether one of these parts lies inside a part of the model that has compiled code."""
    holders = filter(has_compiled_code, model.modules())
    return any(each in parts and each is not own for own in holders for each in own.modules())
