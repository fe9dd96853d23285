"""The operations of one pass. It holds shapes and weights, but no activations."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn


@dataclass(eq=False)
class Step:
    """One call of a torch operator, with a `Value` in the place of each tensor."""

    function: Any
    args: tuple[Any, ...]
    kwargs: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return name_of(self.function)


def name_of(function: Any) -> str:
    """`aten.add_.Tensor` and `aten.add.Scalar` are both `add`."""
    return str(function.__name__).partition(".")[0].strip("_")


class Tap(NamedTuple):
    """Where a hook can hear a tensor."""

    name: str
    part: nn.Module
    is_input: bool  # of the part; else it is among its outputs
    call: int  # 0 for the part's first call in the pass
    position: int  # among the tensors


@dataclass(eq=False, repr=False)
class Value:
    """A tensor at one moment. Writing into it makes another value."""

    index: int  # in the order of the pass
    shape: torch.Size
    dtype: torch.dtype
    step: Step | None = None  # None if it came from outside the pass
    position: int = 0  # among the step's results
    parents: tuple["Value", ...] = ()
    children: list["Value"] = field(default_factory=list)
    constant: Tensor | None = None  # a weight, a buffer or the like
    of_inputs: bool = False  # whether it depends on the model's inputs
    taps: list[Tap] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.step.name if self.step else ""

    @property
    def size(self) -> int:
        return self.shape.numel()


@dataclass(eq=False)
class Call:
    """Of a submodule or a method."""

    name: str
    inputs: list[Value]
    start: int  # the values that it made have indices from here
    end: int | None = None  # None if it did not return
    outputs: list[Value] = field(default_factory=list)

    @property
    def is_method(self) -> bool:
        return self.name.endswith("()")


@dataclass
class Graph:
    """Values that lie between parents and children, in the order in which they were made."""

    values: list[Value] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    batch: list[Value] = field(default_factory=list)  # one for each tensor of the batch
    inputs: list[Value] = field(default_factory=list)  # those of them that are the model's inputs
    untraced: list[Value] = field(default_factory=list)  # computed outside torch, as by NumPy
    # What Python has read, as a loop's condition does, and how many values there were by then.
    read_out: list[tuple[Value, int]] = field(default_factory=list)
    straight_through: list[Value] = field(default_factory=list)  # z + (q - z), recorded as q

    def made_in(self, call: Call) -> list[Value]:
        return self.values[call.start : call.end]


Filter = Callable[[Value], bool]


def downstream(starts: Iterable[Value], through: Filter = lambda value: True) -> set[Value]:
    """The starts, and what is computed from them by way of values that pass the filter."""
    return _reached(starts, "children", through)


def upstream(ends: Iterable[Value], through: Filter = lambda value: True) -> set[Value]:
    """The ends, and what they are computed from by way of values that pass the filter."""
    return _reached(ends, "parents", through)


def in_order(values: Iterable[Value]) -> list[Value]:
    return sorted(values, key=lambda value: value.index)


def _reached(starts: Iterable[Value], direction: str, through: Filter) -> set[Value]:
    reached = set(starts)
    pending = list(reached)
    while pending:
        for neighbour in getattr(pending.pop(), direction):
            if neighbour not in reached and through(neighbour):
                reached.add(neighbour)
                pending.append(neighbour)
    return reached
