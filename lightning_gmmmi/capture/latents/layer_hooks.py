"""Hooks on many layers, which count their calls."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from torch import nn

from ..lending.muted import replaced
from ..tracing.nested import tensors_in
from .hooks import add_hook, add_pre_hook, only_in_own_pass
from .layer_choice import LayerPlace, name_of_call

# It gets the name of a layer's call, and what that gave or got. It may give a replacement.
Hear = Callable[[str, Any], Any]


class LayerHooks:
    def __init__(self, places: Mapping[str, LayerPlace]) -> None:
        self.places = dict(places)
        self.called_directly: set[str] = set()  # as `layer.forward(x)`, which runs no hook
        self.n_calls: Counter[str] = Counter()
        self._hooks = ExitStack()

    def start(self, hear: Hear) -> None:
        self.stop()
        self.n_calls.clear()
        for name, (part, is_input, _) in self.places.items():
            heard = partial(self._hear_input if is_input else self._hear_output, name, hear)
            if name in self.called_directly:
                self._hooks.enter_context(
                    replaced(part, "forward", _wrapped(part, heard, is_input))
                )
            else:
                self._hooks.enter_context((add_pre_hook if is_input else add_hook)(part, heard))

    def stop(self) -> None:
        self._hooks.close()

    def _hear_input(self, name: str, hear: Hear, part: nn.Module, args: Any, kwargs: Any) -> Any:
        """Its first argument that holds a tensor. Self-attention gets that several times."""
        first = next((each for each in (*args, *kwargs.values()) if tensors_in(each)), None)
        if (new := self._hear_output(name, hear, part, args, first)) is None:
            return None
        new_args = tuple(new if each is first else each for each in args)
        return new_args, {key: new if each is first else each for key, each in kwargs.items()}

    def _hear_output(self, name: str, hear: Hear, part: nn.Module, args: Any, output: Any) -> Any:
        self.n_calls[name] += 1
        call, wanted = self.n_calls[name], self.places[name].call
        if wanted not in (None, call):
            return None
        return hear(name if wanted else name_of_call(name, call), output)


def _wrapped(part: nn.Module, heard: Callable[..., Any], is_input: bool) -> Callable[..., Any]:
    forward, hear = part.forward, only_in_own_pass(heard)

    def heard_forward(*args: Any, **kwargs: Any) -> Any:
        if is_input:
            args, kwargs = hear(part, args, kwargs) or (args, kwargs)
            return forward(*args, **kwargs)
        output = forward(*args, **kwargs)
        new = hear(part, args, output)
        return output if new is None else new

    return heard_forward
