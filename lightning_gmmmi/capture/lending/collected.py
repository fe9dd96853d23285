"""A step often keeps its outputs in lists, for the epoch's end. One that we run must not."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Any

from torch import nn

TORCHS_OWN = frozenset(vars(nn.Module()))


@contextmanager
def collecting_nothing(model: nn.Module) -> Iterator[None]:
    """Afterwards the model's lists and dicts, and the lists in its dicts, are as they were."""
    attributes = (
        value
        for part in model.modules()
        for key, value in vars(part).items()
        if key not in TORCHS_OWN
    )
    with ExitStack() as stack:
        for collection in _collections(attributes):
            stack.callback(_refill, collection, copy(collection))
        yield


def _collections(values: Iterable[Any]) -> Iterator[Any]:
    for value in values:
        if type(value) in (list, deque, dict, defaultdict):
            yield value
        if type(value) in (dict, defaultdict):
            yield from (each for each in value.values() if type(each) is list)


def _refill(collection: Any, before: Any) -> None:
    collection.clear()
    (collection.update if isinstance(collection, dict) else collection.extend)(before)
