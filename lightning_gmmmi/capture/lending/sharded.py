"""A sharded model has its whole parameters only inside the forward of the part that holds them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from torch import nn

SEQUENCES = nn.Sequential, nn.ModuleList, nn.ModuleDict


def _is_a(part: Any, class_name: str) -> bool:
    """By name, since importing FSDP takes a second."""
    return any(base.__name__ == class_name for base in type(part).__mro__)


def is_sharded(part: nn.Module) -> bool:
    """By FSDP, FSDP2 or DeepSpeed, which swap its parameters as it runs."""
    by_deepspeed = any(hasattr(each, "ds_id") for each in part._parameters.values())
    return by_deepspeed or _is_a(part, "FSDPModule") or _is_a(part, "FullyShardedDataParallel")


def with_whole_parameters(model: nn.Module, call: Callable[[], Any]) -> Any:
    """`call()`, which may use methods other than `forward`, such as `encode`.

    The blocks in a sequence stay sharded: they are called, and together they may not fit.
    """
    units = list(_units(model))
    for part in reversed(units):
        if _is_a(part, "FullyShardedDataParallel"):
            call = partial(_inside_wrapper, part, call)
    with ExitStack() as stack:
        for part in units:
            if _is_a(part, "FSDPModule"):
                stack.enter_context(_unsharded(part))
        return call()


def _units(part: nn.Module) -> Iterator[nn.Module]:
    """Outermost first."""
    if is_sharded(part):
        yield part
    for child in () if isinstance(part, SEQUENCES) else part.children():
        yield from _units(child)


@contextmanager
def _unsharded(part: Any) -> Iterator[None]:
    # FSDP2 takes the first part that runs for the root, so the outermost must come first.
    part._get_fsdp_state()._lazy_init()
    part.unshard()
    try:
        yield
    finally:
        part.reshard()


def _inside_wrapper(wrapper: Any, call: Callable[[], Any]) -> Any:
    """Lightning runs its steps the same way."""
    inner, results = wrapper.module, []
    own = {key: value for key, value in vars(inner).items() if key == "forward"}

    def put_back() -> None:
        vars(inner).pop("forward", None)
        vars(inner).update(own)

    def forward() -> None:
        put_back()
        results.append(call())

    vars(inner)["forward"] = forward
    try:
        wrapper()
    finally:
        put_back()
    return results[0]
