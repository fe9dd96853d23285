"""The layers that made an output. Their widths and their kinds tell which of its axes is which."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from torch import nn


class Producer(NamedTuple):
    width: int
    channels_first: bool  # or else its units are the last axis
    sequence_first: bool | None = None  # None if it treats both leading axes alike
    is_direct: bool = False  # whether the output is this layer's own, with nothing in between


Producers = tuple[Producer, ...]  # the last to run comes first

# Torch's own, which take their parts' outputs as they are.
_CONTAINERS = ("torch.nn.modules", "torch.jit")


def producers_of(model: nn.Module, part: nn.Module) -> Producers:
    """Going by the order in which they were defined: the part's layers, and those before it."""
    everything, own = list(model.modules()), list(part.modules())
    before = everything[: everything.index(part)] if part in everything else []
    is_plain = all(type(each).__module__.startswith(_CONTAINERS) for each in own)
    is_direct = is_plain and not type(part).__module__.startswith("torch.jit")
    return _described(reversed(own), is_direct) + _described(reversed(before), False)


@contextmanager
def noting_calls() -> Iterator[list[Producer]]:
    """Gives a list, which gets the layers that run in this thread."""
    found: list[Producer] = []
    thread = threading.get_ident()

    def note(part: nn.Module, inputs: Any, output: Any) -> None:
        # A script, or a transformer layer on its fast path, does not call its parts from Python.
        is_opaque = isinstance(part, nn.TransformerEncoderLayer) or hasattr(part, "original_name")
        if threading.get_ident() == thread:
            found[:0] = _described(reversed(list(part.modules())) if is_opaque else [part], False)

    with nn.modules.module.register_module_forward_hook(note):
        yield found


def _described(parts: Iterable[nn.Module], is_direct: bool) -> Producers:
    return tuple(each._replace(is_direct=is_direct) for each in map(_producer, parts) if each)


def _producer(part: Any) -> Producer | None:
    kinds = " ".join(
        [getattr(part, "original_name", ""), *(k.__name__ for k in type(part).__mro__)]
    )
    if isinstance(batch_first := getattr(part, "batch_first", None), bool):
        if width := getattr(part, "proj_size", 0) or getattr(part, "hidden_size", 0):
            return Producer(width * (1 + getattr(part, "bidirectional", 0)), False, not batch_first)
        if width := getattr(part, "embed_dim", 0):
            return Producer(width, False, not batch_first)
    weight: Any = getattr(part, "weight", None)
    if nn.parameter.is_lazy(weight) or not (shape := getattr(weight, "shape", ())):
        return None
    if len(shape) > 2:  # a convolution
        return Producer(getattr(part, "out_channels", shape[0]), True)
    if len(shape) == 2:
        is_transposed = "Embedding" in kinds or hasattr(part, "nf")  # GPT-2's linear layers
        return Producer(shape[is_transposed], False)
    return None  # a norm keeps the layout that it is given
