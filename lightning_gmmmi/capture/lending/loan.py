"""The one way in which we run a user's model. A look leaves no trace."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.lazy import LazyModuleMixin

from .compiled import uncompiled
from .randomness import borrowed_randomness
from .sharded import is_sharded
from .writes import UndoneWrites, is_plain

_current_loan: ContextVar[object] = ContextVar("loan", default=None)


@contextmanager
def lent(
    model: nn.Module, seed: int, device: torch.device, other_owners: Iterable[Any] = ()
) -> Iterator[None]:
    """Inside, the model may be put in eval mode and run: seeded, uncompiled, without gradients.

    Afterwards it has its modes, attributes, weights, buffers and random generators back, and so
    have the `other_owners` their generators.
    """
    parts = list(model.modules())
    modes = [(part, part.training) for part in parts]
    sharded = {part for holder in filter(is_sharded, parts) for part in holder.modules()}
    contents = [_Contents(part, part in sharded) for part in parts]
    writes = UndoneWrites(data for each in contents for _, data in each.tensors)
    with ExitStack() as stack:
        stack.callback(_current_loan.reset, _current_loan.set(object()))
        stack.enter_context(borrowed_randomness(seed, device, [*parts, *other_owners]))
        stack.enter_context(uncompiled())
        stack.enter_context(torch.no_grad())
        for each in contents:
            stack.callback(each.put_back)
        stack.callback(writes.undo)
        stack.enter_context(writes)
        stack.callback(_set_modes, modes)
        yield


def current_loan() -> object:
    """None, unless this thread is running a model for us."""
    return _current_loan.get()


def has_unmade_weights(model: nn.Module) -> bool:
    """A lazy layer draws its weights when it first runs, which cannot be undone."""
    return any(map(nn.parameter.is_lazy, (*model.parameters(), *model.buffers())))


def _set_modes(modes: list[tuple[nn.Module, bool]]) -> None:
    """Through `train()`, which may do work. Outermost first, since some parts may be frozen."""
    for part, was_training in modes:
        if part.training != was_training:
            part.train(was_training)
    for part, was_training in modes:
        part.training = was_training


class _Contents:
    """What one module's names stand for. What is written into a tensor is `UndoneWrites`'s job."""

    def __init__(self, part: nn.Module, is_sharded: bool) -> None:
        tables: list[Any] = [part._buffers, part._parameters, vars(part)]
        if is_sharded or isinstance(part, torch.jit.ScriptModule):
            tables = tables[:1]
        if isinstance(part, LazyModuleMixin) and part.has_uninitialized_params():
            tables = []
        self._tables = [(table, dict(table.items())) for table in tables]
        values = (value for _, before in self._tables for value in before.values())
        self.tensors: list[tuple[Tensor, Tensor]] = [
            (each, each.data) for each in values if is_plain(each)
        ]

    def put_back(self) -> None:
        for table, before in self._tables:
            now = dict(table.items())
            for key in now.keys() - before.keys():
                del table[key]
            for key, value in before.items():
                if key not in now or now[key] is not value:
                    table[key] = value
        for tensor, data in self.tensors:
            if tensor.data_ptr() != data.data_ptr() or tensor.shape != data.shape:
                tensor.data = data
