"""Hearing the few tensors that a recipe starts from."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from torch import Tensor, nn

from ..lending.muted import EndOfPass
from ..tracing.graph import Tap, Value
from ..tracing.nested import tensors_in
from .hooks import add_hook, add_pre_hook


class Taps:
    def __init__(self, taps: Mapping[Value, Tap]) -> None:
        self._taps = taps
        self._hooks: list[Any] = []
        self._counts: Counter[tuple[nn.Module, bool]] = Counter()
        self._ends_pass = False
        self.heard: dict[Value, Tensor] = {}

    @property
    def parts(self) -> set[nn.Module]:
        return {tap.part for tap in self._taps.values()}

    @property
    def n_missed(self) -> int:
        return len(self._taps) - len(self.heard)

    def start(self) -> None:
        self.stop()
        self.forget()
        for part, is_input in {(tap.part, tap.is_input) for tap in self._taps.values()}:
            hook = add_pre_hook(part, self._hear_input) if is_input else add_hook(part, self._hear)
            self._hooks.append(hook)

    def stop(self) -> None:
        while self._hooks:
            self._hooks.pop().remove()

    def forget(self) -> None:
        self.heard = {}
        self._counts.clear()

    @contextmanager
    def listening(self, ends_pass: bool) -> Iterator[None]:
        """To a pass of our own, which need not go on once all is heard."""
        self.start()
        self._ends_pass = ends_pass
        try:
            yield
        finally:
            self._ends_pass = False
            self.stop()

    def _hear_input(self, part: nn.Module, args: Any, kwargs: Any) -> None:
        self._keep(part, True, (args, kwargs))

    def _hear(self, part: nn.Module, args: Any, output: Any) -> None:
        self._keep(part, False, output)

    def _keep(self, part: nn.Module, is_input: bool, packed: Any) -> None:
        call, tensors = self._counts[part, is_input], tensors_in(packed)
        self._counts[part, is_input] += 1
        for value, tap in self._taps.items():
            is_here = (tap.part, tap.is_input, tap.call) == (part, is_input, call)
            if is_here and tap.position < len(tensors):
                self.heard[value] = tensors[tap.position].detach().clone()  # safe from later writes
        if self._ends_pass and not self.n_missed:
            raise EndOfPass
