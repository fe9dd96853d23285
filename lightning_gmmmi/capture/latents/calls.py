"""Ways to call a part of a model on a batch, when no step of the user's does it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from torch import Tensor, nn

from ..batches import COMPANION_KEYS, first_view, inputs_of, mask_key
from .places import has_forward

Target = Callable[..., Any]


def _on_inputs(target: Target, batch: Any) -> Any:
    return target(inputs_of(batch), **_companions(target, batch))


def _on_first_view(target: Target, batch: Any) -> Any:
    return target(_view(batch), **_companions(target, inputs_of(batch)))


def _on_flattened(target: Target, batch: Any) -> Any:
    return target(_view(batch).flatten(1))


def _on_unpacked(target: Target, batch: Any) -> Any:
    if isinstance(batch, Mapping):
        return target(**batch)
    if not isinstance(batch, list | tuple):
        raise TypeError("The batch has no items.")
    return target(*batch)


WAYS: dict[str, Callable[[Target, Any], Any]] = {
    "the inputs": _on_inputs,
    "the first view of the inputs": _on_first_view,
    "the flattened inputs": _on_flattened,
    "the whole batch": lambda target, batch: target(batch),
    "the items of the batch": _on_unpacked,
}


class Caller:
    """Tries each target in each way, and then keeps to the first that worked."""

    def __init__(self, targets: Sequence[Target], ways: Sequence[str] = (*WAYS,)) -> None:
        self._options = [(target, way) for target in targets for way in ways]

    @property
    def way(self) -> str:
        return self._options[0][1]

    def __call__(self, batch: Any, before_each: Callable[[], None] = lambda: None) -> Any:
        errors: list[Exception] = []
        for target, way in self._options:
            before_each()
            try:
                output = WAYS[way](target, batch)
            except Exception as error:
                errors.append(error)
                if "out of memory" in str(error):
                    raise
            else:
                self._options = [(target, way)]
                return output
        raise errors[0]


def entrances(holders: list[nn.Module]) -> list[nn.Module]:
    """Outermost first. A layer without weights takes any inputs, so it would prove nothing."""
    callable_ones = [part for part in holders if has_forward(part)]
    weighted = [part for part in callable_ones[1:] if next(part.parameters(), None) is not None]
    return callable_ones[:1] + weighted or holders[-1:]


def _view(batch: Any) -> Tensor:
    if (view := first_view(batch)) is None:
        raise TypeError("The batch has no tensor of inputs.")
    return view


def _companions(target: Target, batch: Any) -> dict[str, Any]:
    """The masks and the like that the batch has, by the names that the target has for them."""
    try:
        signature = inspect.signature(target.forward if isinstance(target, nn.Module) else target)
    except (TypeError, ValueError):  # TorchScript
        return {}
    names = list(signature.parameters)[1:]
    if isinstance(batch, Mapping):
        return {key: batch[key] for key in COMPANION_KEYS if key in batch and key in names}
    takes_mask = bool(names) and "mask" in names[0]
    key = mask_key(batch) if takes_mask else None
    return {} if key is None else {names[0]: batch[key]}
