"""Ways to call a part of a model on a batch, when no step of the user's does it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from torch import Tensor, nn

from ..batches import FACTOR_KEYS, fields_of, first_view, input_keys, inputs_of, mask_key
from .decoder_inputs import DECODER_IDS, from_labels, start_tokens
from .places import has_forward
from .signatures import Signature, Target, signature_of


class Arguments(NamedTuple):
    positional: Sequence[Any]
    keywords: Mapping[str, Any] = {}


Way = Callable[[Target, Any], Arguments | None]  # None if the batch does not allow it


def _on_inputs(target: Target, batch: Any) -> Arguments:
    """With whatever else the batch has and the target names, but for the labels."""
    signature, fields = signature_of(target), fields_of(batch)
    if not isinstance(fields, Mapping):
        return Arguments([inputs_of(batch)], _mask_of_tuple(signature, batch))
    keywords = {key: fields[key] for key in fields if key in signature.names}
    keywords = {key: value for key, value in keywords.items() if key not in FACTOR_KEYS}
    if DECODER_IDS in signature.names and DECODER_IDS not in keywords:
        keywords |= from_labels(target, fields)
    if "use_cache" in signature.names:  # keys and values of all layers, which nothing will use
        keywords.setdefault("use_cache", False)
    keys = input_keys(fields)
    if signature.first in (None, *keywords) and keywords.keys() & set(keys):
        return Arguments([], keywords)
    if fields is not batch:
        return Arguments([batch])
    return Arguments([inputs_of(batch)], {k: v for k, v in keywords.items() if k not in keys[:1]})


def _on_inputs_and_start(target: Target, batch: Any) -> Arguments | None:
    if DECODER_IDS not in signature_of(target).names:
        return None
    positional, keywords = _on_inputs(target, batch)
    return Arguments(positional, {DECODER_IDS: start_tokens(target, len(_view(batch))), **keywords})


def _on_first_view(target: Target, batch: Any) -> Arguments:
    inputs = inputs_of(batch)
    if isinstance(inputs, Mapping):
        return _on_inputs(target, inputs)
    return Arguments([_view(batch)], _mask_of_tuple(signature_of(target), inputs))


def _on_unpacked(target: Target, batch: Any) -> Arguments | None:
    if isinstance(batch, Mapping):
        return Arguments([], batch)
    return Arguments(batch) if isinstance(batch, list | tuple) else None


def with_labels(target: Target, batch: Any) -> Arguments | None:
    """So that a model computes its own loss."""
    if not (isinstance(batch, Mapping) and "labels" in signature_of(target).names):
        return None
    positional, keywords = _on_inputs(target, batch)
    return Arguments(positional, {**keywords, "labels": batch["labels"]})


WAYS: dict[str, Way] = {
    "the inputs": _on_inputs,
    "the inputs and the decoder's start token": _on_inputs_and_start,
    "the first view of the inputs": _on_first_view,
    "the flattened inputs": lambda target, batch: Arguments([_view(batch).flatten(1)]),
    "the whole batch": lambda target, batch: Arguments([batch]),
    "the items of the batch": _on_unpacked,
}


class Caller:
    """Tries each target in each way, and then keeps to the first that worked.

    Args:
        place: It moves and casts the arguments, and so nothing that the model does not get.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        ways: Mapping[str, Way] = WAYS,
        place: Callable[[Any], Any] = lambda arguments: arguments,
    ) -> None:
        self._options = [(target, way) for target in targets for way in ways]
        self._ways, self._place = ways, place

    @property
    def way(self) -> str:
        return self._options[0][1]

    def __call__(self, batch: Any, before_each: Callable[[], None] = lambda: None) -> Any:
        errors: list[Exception] = []
        for target, way in self._options:
            before_each()
            try:
                if (arguments := self._ways[way](target, batch)) is None:
                    continue
                positional, keywords = map(self._place, arguments)
                output = target(*positional, **keywords)
            except Exception as error:
                errors.append(error)
                if "out of memory" in str(error):
                    raise
            else:
                self._options = [(target, way)]
                return output
        raise errors[0] if errors else TypeError("The model takes no such batch.")


def caller_of_function(
    forward: Callable[[Any, Any], Any], model: nn.Module, place: Callable[..., Any]
) -> Caller:
    """The user's function gets its labels with all their digits, unless it fails on those."""
    ways: dict[str, Way] = {
        "the whole batch": lambda _, batch: Arguments([place(batch, casts_labels=False)]),
        "the whole batch, cast": lambda _, batch: Arguments([place(batch)]),
    }
    return Caller([partial(forward, model)], ways)


def entrances(holders: list[nn.Module]) -> list[nn.Module]:
    """Outermost first. A layer without weights takes any inputs, so it would prove nothing.

    A parallel wrapper would talk to other ranks, or call copies of the model from other threads.
    """
    parallel = nn.DataParallel, nn.parallel.DistributedDataParallel
    callable_ones = [
        part for part in holders if has_forward(part) and not isinstance(part, parallel)
    ]
    weighted = [part for part in callable_ones[1:] if next(part.parameters(), None) is not None]
    return callable_ones[:1] + weighted or holders[-1:]


def _view(batch: Any) -> Tensor:
    if (view := first_view(batch)) is None:
        raise TypeError("The batch has no tensor of inputs.")
    return view


def _mask_of_tuple(signature: Signature, batch: Any) -> dict[str, Any]:
    """If the argument after the inputs is one."""
    name = next(iter(signature.names[1:]), "")
    key = mask_key(batch) if "mask" in name else None
    return {} if key is None else {name: batch[key]}
