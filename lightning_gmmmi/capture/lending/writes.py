"""Undoing what is written into tensors in place. Only what is written to is ever copied."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

import torch
from torch import Tensor, UntypedStorage, nn
from torch.utils._python_dispatch import TorchDispatchMode

# These update their running statistics, though their schemas do not say so.
UNDECLARED_WRITERS = ("batch_norm", "instance_norm")


def is_plain(value: Any) -> bool:
    """Whether it is a tensor whose numbers are simply its storage."""
    is_tensor = type(value) in (Tensor, nn.Parameter)
    return is_tensor and value.layout == torch.strided and not (value.is_nested or value.is_meta)


class UndoneWrites(TorchDispatchMode):
    supports_higher_order_operators = True

    def __init__(self, tensors: Iterable[Tensor]) -> None:
        super().__init__()
        self._watched = {each._cdata: each for each in map(Tensor.untyped_storage, tensors)}
        self._before: list[tuple[UntypedStorage, UntypedStorage]] = []

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        for tensor in filter(is_plain, written_tensors(function, args, kwargs or {})):
            if (storage := self._watched.pop(tensor.untyped_storage()._cdata, None)) is not None:
                is_on_cpu = storage.device.type == "cpu"
                self._before.append((storage, storage.clone() if is_on_cpu else storage.cpu()))
        return function(*args, **kwargs or {})

    def undo(self) -> None:
        for storage, before in self._before:
            if storage.nbytes() != before.nbytes():
                storage.resize_(before.nbytes())
            storage.copy_(before)


def written_tensors(function: Any, args: Any, kwargs: dict[str, Any]) -> Iterator[Any]:
    for index, name in _written_arguments(function):
        value = args[index] if index < len(args) else kwargs.get(name)
        yield from value if isinstance(value, list | tuple) else [value]


@cache
def _written_arguments(function: Any) -> list[tuple[int, str]]:
    schema = getattr(function, "_schema", None)
    if schema is None:
        return []
    is_norm = any(name in schema.name for name in UNDECLARED_WRITERS)
    return [
        (index, each.name)
        for index, each in enumerate(schema.arguments)
        if (each.alias_info and each.alias_info.is_write) or (is_norm and "running" in each.name)
    ]
