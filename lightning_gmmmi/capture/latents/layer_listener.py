"""The outputs of many layers, from one forward pass."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

from torch import nn

from ...errors import InputError, OnceWarner
from ..layout.producers import Producers, producers_of
from ..lending.compiled import may_run_compiled
from .calls import Caller, entrances
from .hooks import add_hook
from .layer_choice import chosen_layers
from .places import LatentsNotFoundError

T = TypeVar("T")

NOT_CALLED = "It was not called on the batch. Name only layers that always run."


class LayerListener(Generic[T]):
    """Each output is read at once, in its hook, so no two whole feature maps are ever kept."""

    def __init__(
        self,
        model: nn.Module,
        wishes: Sequence[str],
        forward: Callable[[Any, Any], Any] | None,
        warn_once: OnceWarner,
    ) -> None:
        self._wishes, self._warn_once = chosen_layers(model, wishes), warn_once
        self._parts = {name: part for own in self._wishes.values() for name, part in own.items()}
        self._producers = {name: producers_of(model, part) for name, part in self._parts.items()}
        wanted = set(self._parts.values())
        holders = [part for part in model.modules() if wanted <= set(part.modules())]
        self._caller = Caller(entrances(holders))
        if forward is not None:
            self._caller = Caller([partial(forward, model)], ways=["the whole batch"])
        self.may_run_compiled = may_run_compiled(model, wanted)
        self._is_settled = False  # whether a batch has shown which layers run and can be read
        self._hooks: list[Any] = []
        self._heard: dict[str, T | Exception] = {}
        self._read: Callable[[str, Any, Producers], T]

    @property
    def has_heard(self) -> bool:
        """Whether the model need not run again."""
        if self._is_settled:
            return self._heard.keys() == self._parts.keys()
        return all(own.keys() & self._heard.keys() for own in self._wishes.values())

    @property
    def n_missed(self) -> int:
        return len(self._parts) - len(self._heard)

    def listen(self, read: Callable[[str, Any, Producers], T]) -> None:
        """`read(name, output, producers)` makes of an output what is to be kept."""
        self._read = read
        self._start()

    def _start(self) -> None:
        self.stop()
        self._heard = {}
        for name, part in self._parts.items():
            self._hooks.append(add_hook(part, partial(self._hear, name)))

    def stop(self) -> None:
        while self._hooks:
            self._hooks.pop().remove()

    def _hear(self, name: str, part: nn.Module, args: Any, output: Any) -> None:
        if name in self._heard:
            self._warn_once(
                "layer twice",
                f"The layer {name!r} ran more than once on one batch, and its first call is taken. "
                "If that one is not on the batch's own inputs, its MI is wrong.",
            )
            return
        try:
            self._heard[name] = self._read(name, output, self._producers[name])
        except Exception as error:  # it must not break the user's forward pass
            self._heard[name] = error

    def take(self, batch: Any) -> dict[str, T]:
        """By name, in the order in which they ran. If they have not, this runs the model."""
        try:
            if not self.has_heard:
                self._caller(batch, self._start)
        except Exception as error:
            raise LatentsNotFoundError(
                f"Running the model on a batch failed with {error!r}. Say how it is run: with "
                "forward=lambda model, batch: ... in evaluate_model, or in the callback with a "
                "validation_step, or an encode= that calls these layers."
            ) from error
        finally:
            self.stop()
        heard, self._heard = self._heard, {}
        if not self._is_settled:
            self._settle(heard)
        for name in self._parts:
            if isinstance(found := heard.get(name) or InputError(NOT_CALLED), Exception):
                raise _in_layer(name, found)
        return {name: own for name, own in heard.items() if not isinstance(own, Exception)}

    def _settle(self, heard: dict[str, T | Exception]) -> None:
        """Of a pattern's layers, keep those that ran and could be read."""
        usable = {name for name, own in heard.items() if not isinstance(own, Exception)}
        for wish, own in self._wishes.items():
            if not own.keys() & usable:
                name = next((name for name in heard if name in own), wish)
                raise _in_layer(name, heard.get(name) or InputError(NOT_CALLED))
        if lost := [name for name in heard if name not in usable]:
            listed = ", ".join(map(repr, lost))
            self._warn_once("layers", f"The layer(s) {listed} are left out. {heard[lost[0]]}")
        self._parts = {name: part for name, part in self._parts.items() if name in usable}
        self._is_settled = True


def _in_layer(name: str, error: Any) -> Exception:
    return InputError(f"In the layer {name!r}: {error}") if isinstance(error, InputError) else error
