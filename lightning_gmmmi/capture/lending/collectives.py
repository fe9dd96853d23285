"""Runs of ours that not every rank makes. They must never leave another rank waiting."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
import torch.distributed
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

from .muted import EndOfPass
from .sharded import is_sharded


def _has_other_ranks() -> bool:
    distributed = torch.distributed
    return (
        distributed.is_available()
        and distributed.is_initialized()
        and distributed.get_world_size() > 1
    )


class _EndAtCollective(TorchDispatchMode):
    supports_higher_order_operators = True

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if "c10d" in getattr(function, "namespace", ""):
            raise EndOfPass
        return function(*args, **kwargs or {})


class Lockstep:
    """A run ends where it would talk to other ranks, as a step that gathers its outputs does.

    A sharded model cannot run without them. Then all ranks run as often as the one that needs
    the most runs.
    """

    def __init__(self, model: nn.Module) -> None:
        self._model = model
        self._is_distributed = _has_other_ranks()
        self.is_needed = self._is_distributed and any(map(is_sharded, model.modules()))

    def one_run(self) -> AbstractContextManager[Any]:
        if self.is_needed:
            self._any_rank_runs(True)
        return _EndAtCollective() if self._is_distributed and not self.is_needed else nullcontext()

    def finish(self, idle_run: Callable[[], object]) -> None:
        """This rank needs no more runs on this batch."""
        while self.is_needed and self._any_rank_runs(False):
            idle_run()

    def _any_rank_runs(self, this_one: bool) -> bool:
        count = torch.tensor(int(this_one), device=next(self._model.parameters()).device)
        torch.distributed.all_reduce(count)
        return bool(count)
