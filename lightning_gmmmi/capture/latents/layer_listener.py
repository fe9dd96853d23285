"""The outputs of many layers, from one forward pass."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, Generic, TypeVar

from torch import nn

from ...errors import InputError, OnceWarner
from ..lending.compiled import may_run_compiled
from .calls import Caller, caller_of_function, entrances
from .layer_choice import chosen_layers, layer_of
from .layer_hooks import LayerHooks
from .places import LatentsNotFoundError

T = TypeVar("T")

NOT_CALLED = (
    "It was not called on the batch. Name only layers that always run, and of one that runs a "
    "varying number of times only its first call, as in 'block-call1'."
)
HOW_TO_RUN = (
    "Say how it is run: with forward=lambda model, batch: ... in evaluate_model, or in the "
    "callback with a validation_step, or an encode= that calls these layers. For an "
    "autoencoder's latents alone, pass evaluate_model layers='latents'."
)


class LayerListener(Generic[T]):
    """Each output is read at once, in its hook, so no two whole feature maps are ever kept."""

    def __init__(
        self,
        model: nn.Module,
        wishes: Sequence[str],
        forward: Callable[[Any, Any], Any] | None,
        place: Callable[..., Any],
        warn_once: OnceWarner,
    ) -> None:
        self._wishes, self._warn_once = chosen_layers(model, wishes), warn_once
        self.hooks = LayerHooks({k: v for own in self._wishes.values() for k, v in own.items()})
        wanted = {each.part for each in self.hooks.places.values()}
        self.entrances = entrances(
            [part for part in model.modules() if wanted <= {*part.modules()}]
        )
        self.caller = Caller(self.entrances, place=place)
        if forward is not None:
            self.caller = caller_of_function(forward, model, place)
        self.may_run_compiled = may_run_compiled(model, wanted)
        self._kept: list[str] | None = None  # once a batch has shown which can be read
        self._later_calls: Collection[str] = ()
        self._repeats: Collection[str] = ()
        self._heard: dict[str, T | Exception] = {}
        self._read: Callable[[str, Any], T]

    def expect(self, later_calls: Collection[str], repeats: Collection[str]) -> None:
        """Of the calls after a layer's first: those to read, and those that hold nothing new."""
        self._later_calls, self._repeats = later_calls, repeats

    def is_answer(self, names: Collection[str]) -> bool:
        """Whether these layers are some for each wish."""
        return all(any(name in names for name in own) for own in self._wishes.values())

    @property
    def has_heard(self) -> bool:
        """Whether the model need not run again."""
        return self.is_answer(self._heard) if self._kept is None else not self.n_missed

    @property
    def n_missed(self) -> int:
        return len(self.hooks.places.keys() - self._heard.keys())

    def listen(self, read: Callable[[str, Any], T]) -> None:
        """`read(name, output)` makes of an output what is to be kept."""
        self._read = read
        self._start()

    def _start(self) -> None:
        self._heard = {}
        self.hooks.start(self._hear)

    def stop(self) -> None:
        self.hooks.stop()

    def _hear(self, name: str, output: Any) -> None:
        is_known = name in self._later_calls and (self._kept is None or name in self._kept)
        if name in self.hooks.places or is_known:
            try:
                self._heard[name] = self._read(name, output)
            except Exception as error:  # it must not break the user's forward pass
                self._heard[name] = error
        elif name not in self._repeats and name not in self._later_calls:
            self._warn_once(
                "layer twice",
                f"The layer {layer_of(name)!r} also ran in other ways on one batch, as it does "
                "when a model generates, and those calls are left out. If its first call is not "
                "on the batch's own inputs, its MI is wrong.",
            )

    def hear_all(self, batch: Any) -> dict[str, T | Exception]:
        """By name, in the order in which they ran. If they have not, this runs the model."""
        try:
            if not self.has_heard:
                self.caller(batch, self._start)
        except Exception as error:
            cause = f"Running the model on a batch failed with {error!r}."
            raise LatentsNotFoundError(f"{cause} {HOW_TO_RUN}") from error
        finally:
            self.stop()
        heard, self._heard = self._heard, {}
        return heard

    def usable(self, heard: dict[str, T | Exception]) -> dict[str, T]:
        """The first batch settles which those are. In a later one, each must be."""
        if self._kept is None:
            self._kept = self._settled(heard)
        for name in self._kept:
            if isinstance(found := heard.get(name) or InputError(NOT_CALLED), Exception):
                raise _in_layer(name, found)
        found_all = {name: own for name, own in heard.items() if name in self._kept}
        return {name: own for name, own in found_all.items() if not isinstance(own, Exception)}

    def _settled(self, heard: dict[str, T | Exception]) -> list[str]:
        """Of a pattern's layers, keep those that ran and could be read."""
        usable = [name for name, own in heard.items() if not isinstance(own, Exception)]
        for wish, own in self._wishes.items():
            if not own.keys() & usable:
                name = next((name for name in heard if name in own), wish)
                raise _in_layer(name, heard.get(name) or InputError(NOT_CALLED))
        by_cause: dict[str, list[str]] = {}
        for name in (name for name in heard if name not in usable):
            by_cause.setdefault(str(heard[name]), []).append(name)
        for cause, lost in by_cause.items():
            self._warn_once(cause, f"The layer(s) {listed(lost)} are left out. {cause}")
        needed = {*usable, *map(layer_of, usable)}
        self.hooks.places = {k: v for k, v in self.hooks.places.items() if k in needed}
        return usable


def listed(names: Sequence[str]) -> str:
    if len(names) > 4:
        return f"{names[0]!r}, {names[1]!r} and {len(names) - 2} more, up to {names[-1]!r},"
    return ", ".join(map(repr, names))


def _in_layer(name: str, error: Any) -> Exception:
    return InputError(f"In the layer {name!r}: {error}") if isinstance(error, InputError) else error
