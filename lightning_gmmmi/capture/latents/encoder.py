"""From a batch to the output of the user's encoder."""

from collections.abc import Callable
from typing import Any

from torch import nn

from ...errors import InputError
from ..batches import first_view
from ..lending.compiled import may_run_compiled
from .calls import Caller, entrances
from .listener import Listener
from .places import HOW_TO_ENCODE, LatentsNotFoundError, Place

Encode = str | Callable[[Any, Any], Any] | None


def check_encode(encode: Any) -> None:
    if isinstance(encode, nn.Module) or not (
        encode is None or callable(encode) or isinstance(encode, str)
    ):
        raise InputError(f"encode cannot be a {type(encode).__name__}. {HOW_TO_ENCODE}")


def encoder_at(place: Place, module: nn.Module, was_named: bool) -> "Encoder":
    if place.submodule is None:
        return MethodEncoder(place)
    return SubmoduleEncoder(place, module, was_named)


class Encoder:
    """Its `str` says where the last output came from."""

    listens = False  # whether it takes the output of the user's own step
    doubt: str | None = None  # a warning, if an output may have been of other inputs
    may_run_compiled = False  # whether compiled code may call what it listens to

    @property
    def n_missed(self) -> int:
        """Of what it listens to, how much the step has not called."""
        return 0

    def listen(self) -> None:
        """The user's step is about to run."""

    def stop_listening(self) -> None:
        """The pass has ended."""

    def __call__(self, batch: Any, module_has_run: bool) -> Any:
        raise NotImplementedError


class FunctionEncoder(Encoder):
    def __init__(self, encode: Callable[[Any, Any], Any], module: nn.Module) -> None:
        self._encode, self._module = encode, module

    def __call__(self, batch: Any, module_has_run: bool) -> Any:
        return self._encode(self._module, batch)

    def __str__(self) -> str:
        return "your encode function"


class MethodEncoder(Encoder):
    def __init__(self, place: Place) -> None:
        assert place.method is not None
        self._place, self._caller = place, Caller([place.method])

    def __call__(self, batch: Any, module_has_run: bool) -> Any:
        return self._caller(batch)

    def __str__(self) -> str:
        return f"{self._place} on {self._caller.way}"


class SubmoduleEncoder(Encoder):
    """Listens while the user's step runs. Where none does, it runs the model itself."""

    listens = True

    def __init__(self, place: Place, module: nn.Module, was_named: bool) -> None:
        assert place.submodule is not None
        self._place, self._was_named = place, was_named
        self._listener = Listener(place.submodule)
        holders = [part for part in module.modules() if place.submodule in part.modules()]
        self._caller = Caller(entrances(holders))
        self._has_called = False
        self.may_run_compiled = may_run_compiled(module, [place.submodule])

    @property
    def n_missed(self) -> int:
        return int(not self._listener.has_heard)

    def listen(self) -> None:
        self._listener.start()

    def stop_listening(self) -> None:
        self._listener.stop()

    def __call__(self, batch: Any, module_has_run: bool) -> Any:
        missed = not self._listener.has_heard and not self._was_named
        self._has_called = missed or not module_has_run
        try:
            if self._has_called:
                self._caller(batch, self._listener.start)
        finally:
            self._listener.stop()
        if not self._listener.has_heard:
            raise LatentsNotFoundError(
                f"The submodule {self._place.name!r} was not called on the batch."
            )
        heard = self._listener.take(first_view(batch))
        if heard.n_calls > 1 and not heard.was_on_inputs:
            self.doubt = (
                f"The submodule {self._place.name!r} ran {heard.n_calls} times on one batch, and "
                "never straight on its inputs, so the first call is taken. If that one is on "
                "fakes or the like, the MI is wrong: pass encode=lambda module, batch: ... to "
                "compute the latents of the batch itself."
            )
        return heard.output

    def __str__(self) -> str:
        when = f"with the model run on {self._caller.way}" if self._has_called else "in your step"
        return f"{self._place}, {when}"
