"""Catching a submodule's output while the model runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from .hooks import add_hook


@dataclass(frozen=True)
class Heard:
    output: Any
    n_calls: int
    was_on_inputs: bool  # false if it cannot be told, as for a layer deep in a model


class Listener:
    def __init__(self, submodule: nn.Module) -> None:
        self._submodule = submodule
        self._hook: Any = None
        self._calls: list[tuple[Any, Any]] = []

    @property
    def has_heard(self) -> bool:
        return bool(self._calls)

    def start(self) -> None:
        self.stop()
        self._calls.clear()
        self._hook = add_hook(self._submodule, self._hear, with_kwargs=True)

    def stop(self) -> None:
        if self._hook is not None:
            self._hook.remove()
            self._hook = None

    def _hear(self, submodule: nn.Module, args: Any, kwargs: Any, output: Any) -> None:
        # The copy is safe from in-place layers after it.
        copy = mapped_tensors(output, lambda tensor: tensor.detach().clone())
        self._calls.append((next(iter((*args, *kwargs.values())), None), copy))

    def take(self, inputs: Tensor | None) -> Heard:
        """The call that was given the batch's inputs, or else the first."""
        calls = list(self._calls)
        self._calls.clear()
        for given, output in calls:
            if (found := _output_for(inputs, given, output)) is not None:
                return Heard(found, len(calls), True)
        return Heard(calls[0][1], len(calls), False)


def _output_for(inputs: Tensor | None, given: Any, output: Any) -> Any:
    """They may have been flattened, or stacked with other views or with fakes."""
    if inputs is None or not isinstance(given, Tensor) or not (inputs.ndim and given.ndim):
        return None
    if (
        any(each.layout != torch.strided or each.is_nested for each in (inputs, given))
        or not inputs.numel()
    ):
        return None
    n_rows, n_given = len(inputs), len(given)
    if n_given % n_rows or given[0].numel() != inputs[0].numel():
        return None
    wanted = inputs.to(given).flatten()
    starts = range(0, n_given, n_rows)
    rows = [slice(i, i + n_rows) for i in starts if given[i : i + n_rows].flatten().equal(wanted)]
    if not rows:
        return None
    if n_given == n_rows:
        return output
    return mapped_tensors(
        output, lambda part: part[rows[0]] if part.shape[:1] == (n_given,) else part
    )


def mapped_tensors(output: Any, change: Callable[[Tensor], Tensor]) -> Any:
    if isinstance(output, Mapping):
        return {key: mapped_tensors(value, change) for key, value in output.items()}
    if isinstance(output, list | tuple):
        parts = [mapped_tensors(part, change) for part in output]
        return type(output)(*parts) if hasattr(output, "_fields") else tuple(parts)
    return change(output) if isinstance(output, Tensor) else output
