"""Which axes of a tensor are its units, by following them through the operations that made it.

A matrix product writes its units on the last axis, and a convolution on axis 1. Any other
operation hands on what its operands had. A view needs no rule: the units are noted as strides
of the storage, so they are found again however the tensor is reshaped or transposed.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.weak import WeakIdKeyDictionary

from ..lending.writes import is_plain
from ..tracing.operators import DRAWS, NORMAL_DRAWS

UNITS_LAST = (
    *("mm", "addmm", "bmm", "baddbmm", "linear", "embedding", "trilinear", "mkldnn_rnn_layer"),
    *("cudnn_rnn", "miopen_rnn", "transformer_encoder_layer_fwd", "native_multi_head_attention"),
)
ROUNDINGS = 256  # that may pile up in one pass, in units of the last digit
MOST_ROUNDING = 0.05


class Run(NamedTuple):
    """The indices 0, step, 2 step, ... before `end`, of a storage or of one axis."""

    step: int
    end: int


class UnitTracer(TorchDispatchMode):
    """It also notes how precise the pass was, and the sizes of its random draws."""

    supports_higher_order_operators = True

    def __init__(self) -> None:
        super().__init__()
        self._units = WeakIdKeyDictionary()  # for each storage, the runs of its units
        self._epsilon = torch.finfo(torch.float32).eps
        self.normal_draws: set[int] = set()  # how many numbers each drew
        self.other_draws: set[int] = set()

    @property
    def rounding(self) -> float:
        """The relative difference up to which two outputs of such passes are the same."""
        return min(ROUNDINGS * self._epsilon, MOST_ROUNDING)

    def unit_axes(self, tensor: Tensor) -> tuple[int, ...] | None:
        """None if no operation with weights was seen to lead to it."""
        by_axis = self._by_axis(tensor)
        if by_axis is None:
            return None
        sizes = tensor.shape
        whole = [axis for axis, runs in enumerate(by_axis) if _count(runs) == sizes[axis] > 1]
        return tuple(whole or (axis for axis, runs in enumerate(by_axis) if runs))

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        result = function(*args, **kwargs or {})
        name = function.__name__.partition(".")[0].strip("_")
        for output in _tensors(result):
            if name in DRAWS:
                (self.normal_draws if name in NORMAL_DRAWS else self.other_draws).add(
                    output.numel()
                )
            if not getattr(function, "is_view", True) and name != "unsafe_view":
                self._note(name, list(_tensors(args)), output)
        return result

    def _note(self, name: str, operands: list[Tensor], output: Tensor) -> None:
        storage = output.untyped_storage()
        if storage in self._units or not output.ndim:  # written in place
            return
        by_axis = self._inherited(operands, output)
        if "convolution" in name or name in UNITS_LAST:
            self._note_precision(output)
            kept = by_axis[0] if by_axis and "bmm" in name else []  # heads of attention
            by_axis = [kept, *([] for _ in range(output.ndim - 1))]
            axis = 1 if "convolution" in name else -1
            by_axis[axis] = [Run(1, output.shape[axis])]
        if by_axis is not None:
            strided = zip(output.stride(), by_axis, strict=True)
            self._units[storage] = [
                Run(stride * run.step, stride * run.end) for stride, runs in strided for run in runs
            ]

    def _note_precision(self, output: Tensor) -> None:
        # A GPU may multiply single precision with as few digits as half precision has.
        dtype = torch.float16 if output.is_cuda and output.element_size() > 2 else output.dtype
        if dtype.is_floating_point:
            self._epsilon = max(self._epsilon, torch.finfo(dtype).eps)

    def _inherited(self, operands: list[Tensor], output: Tensor) -> list[list[Run]] | None:
        """From the largest operand that has units. Of equals, the first: a residual stream."""
        for operand in sorted(operands, key=Tensor.numel, reverse=True):
            if (by_axis := self._by_axis(operand)) is None:
                continue
            if operand.ndim == output.ndim:
                return list(map(_resized, by_axis, operand.shape, output.shape))
            widths = {operand.shape[axis] for axis in self.unit_axes(operand) or ()}
            if sum(size in widths for size in output.shape) == len(widths) > 0:
                return [[Run(1, size)] * (size in widths) for size in output.shape]
        return None

    def _by_axis(self, tensor: Tensor) -> list[list[Run]] | None:
        runs = self._units.get(tensor.untyped_storage()) if is_plain(tensor) else None
        if runs is None:
            return None
        strided = zip(tensor.stride(), tensor.shape, strict=True)
        return [list(_along(runs, stride, size)) for stride, size in strided]


def _along(runs: list[Run], stride: int, size: int) -> Iterator[Run]:
    """The parts of a storage's runs that lie on one axis, as indices of that axis."""
    for run in runs:
        step, end = max(run.step, stride), min(run.end, stride * size)
        if stride and step < end:
            yield Run(step // stride, -(-end // stride))


def _resized(runs: list[Run], before: int, after: int) -> list[Run]:
    """An axis of units stays one when it is joined with others, or a part of it is taken."""
    if before == after:
        return runs
    return [Run(1, after)] * (_count(runs) == before > 1)


def _count(runs: list[Run]) -> float:
    count = 1.0
    for run in runs:
        count *= run.end / run.step
    return count


def _tensors(packed: Any) -> Iterator[Tensor]:
    if isinstance(packed, list | tuple):
        for part in packed:
            yield from _tensors(part)
    elif is_plain(packed):
        yield packed
