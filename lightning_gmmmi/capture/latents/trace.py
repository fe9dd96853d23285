"""One rehearsal as a graph, with the calls of the model's parts in it."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, wraps
from typing import Any

from torch import nn

from ..batch_view import BatchView
from ..lending.muted import EndOfPass, replaced
from ..lending.sharded import is_sharded
from ..tracing.graph import Call, Graph, Tap, Value
from ..tracing.nested import likeliest_inputs, tensors_in
from ..tracing.recorder import Recorder
from .decoders import DECODER
from .hooks import add_hook, add_pre_hook
from .places import plain_submodules
from .rehearsals import Rehearsal

METHODS = "encode", "decode"
COLLECTIVES = "c10d", "_c10d_functional"


class Trace:
    """The pass ends once all is seen and the step has a loss, before it can store or print that.

    It also ends before it would wait for another process. A sharded model must run to its end.
    """

    def __init__(self, rehearsal: Rehearsal, view: BatchView, place_of_inputs: int | None) -> None:
        self._module = module = rehearsal.module
        self._parts = {part: name for name, part in reversed(plain_submodules(module).items())}
        self._may_end = not any(map(is_sharded, view.model.modules()))
        self._counts: Counter[nn.Module] = Counter()
        self._open: dict[str, list[tuple[Call, int]]] = {}
        self._decoders_left = _outermost_decoders(self._parts)
        self._had_decoders = bool(self._decoders_left)
        batch, inputs = tensors_in(view.to_encode), likeliest_inputs(view.to_encode)
        inputs = inputs if place_of_inputs is None else batch[place_of_inputs]
        marked = [] if inputs is None else [inputs]
        self._recorder = Recorder(batch, marked, self._check_step, self._check_loss)
        self._weights = [self._recorder.value_of(each) for each in module.parameters()]
        self.has_failed = rehearsal.run(view, self._watching(), self._counts.clear)

    @property
    def graph(self) -> Graph:
        return self._recorder.graph

    @property
    def has_used_all_weights(self) -> bool:
        return all(weight.children for weight in self._weights)

    @contextmanager
    def _watching(self) -> Iterator[None]:
        with ExitStack() as stack:
            for part, name in self._parts.items():
                stack.enter_context(add_pre_hook(part, partial(self._enter, name)))
                stack.enter_context(add_hook(part, partial(self._leave, name)))
            for part, name in {self._module: "", **self._parts}.items():
                for method in METHODS:
                    if callable(own := getattr(part, method, None)) and method not in part._modules:
                        label = f"{name}.{method}()".lstrip(".")
                        stack.enter_context(replaced(part, method, self._noting(label, own)))
            stack.enter_context(self._recorder)
            yield

    def _noting(self, label: str, method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def noted(*args: Any, **kwargs: Any) -> Any:
            self._enter(label, None, args, kwargs)
            output = method(*args, **kwargs)
            self._leave(label, None, args, output)
            return output

        return noted

    def _enter(self, name: str, part: nn.Module | None, args: Any, kwargs: Any) -> None:
        call = Call(name, self._values_in((args, kwargs)), len(self.graph.values))
        self.graph.calls.append(call)
        number = self._counts[part] if part is not None else 0
        self._open.setdefault(name, []).append((call, number))
        if part is not None:
            self._counts[part] += 1
            for position, value in enumerate(call.inputs):
                value.taps.append(Tap(name, part, True, number, position))

    def _leave(self, name: str, part: nn.Module | None, args: Any, output: Any) -> None:
        call, number = self._open[name].pop()
        call.outputs, call.end = self._values_in(output), len(self.graph.values)
        for position, value in enumerate(call.outputs if part is not None else ()):
            value.taps.append(Tap(name, part, False, number, position))  # type: ignore[arg-type]
        if any(value.of_inputs for value in call.outputs):
            self._decoders_left.discard(name)
        for value in call.outputs:
            self._check_loss(value)

    def _values_in(self, packed: Any) -> list[Value]:
        return list(map(self._recorder.value_of, tensors_in(packed)))

    def _check_step(self, function: Any) -> None:
        if self._may_end and getattr(function, "namespace", "") in COLLECTIVES:
            raise EndOfPass

    def _check_loss(self, value: Value) -> None:
        is_loss = not value.shape and value.dtype.is_floating_point and value.of_inputs
        if not (is_loss and self._may_end) or any(self._open.values()):
            return
        if (self._had_decoders and not self._decoders_left) or self.has_used_all_weights:
            raise EndOfPass


def _outermost_decoders(parts: dict[nn.Module, str]) -> set[str]:
    names = {name for name in parts.values() if DECODER.search(name)}
    return {name for name in names if name.rpartition(".")[0] not in names}
