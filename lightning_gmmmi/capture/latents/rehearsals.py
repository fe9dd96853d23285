"""Ways to run a model for an experiment. None leaves a trace."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import nn

from ..batch_view import BatchView, StepCall
from ..batches import copied
from ..lending.loan import lent
from ..lending.muted import EndOfPass, muted, told_it_trains, unable_to_train
from .calls import Caller
from .places import Place, has_forward, is_implemented
from .signatures import count_weights

# Not 0, on which many steps draw pictures and write files.
BATCH_INDEX = 1

Restart = Callable[[], None]


@dataclass(frozen=True)
class Rehearsal:
    """One way to run the model on a batch.

    Attributes:
        call: It gets a function to call before each try, if it makes several.
        is_in_training: Whether the model's own parts are told that they are training.
    """

    name: str
    module: nn.Module
    call: Callable[[BatchView, Restart], Any]
    is_in_training: bool = False

    @property
    def is_step(self) -> bool:
        return self.name.endswith("_step()")

    @property
    def is_training_step(self) -> bool:
        return self.name == "training_step()"

    def in_training(self, is_in_training: bool = True) -> "Rehearsal":
        return replace(self, is_in_training=is_in_training)

    def run(
        self,
        view: BatchView,
        watching: AbstractContextManager[Any],
        restart: Restart = lambda: None,
    ) -> bool:
        """Gives whether it failed. What ran before an error may show all that is needed."""

        def watched(batch: Any) -> bool:
            with self._harmless(), watching, suppress(EndOfPass):
                try:
                    self.call(view, restart)
                except Exception:
                    return True
            return False

        device = next(self.module.parameters(), torch.empty(0)).device
        with lent(view.model, 0, device):
            return bool(view.running(watched, has_run=False))

    @contextmanager
    def _harmless(self) -> Iterator[None]:
        with ExitStack() as stack:
            if self.is_in_training:
                stack.enter_context(told_it_trains(self.module))
            stack.enter_context(muted(self.module))
            stack.enter_context(unable_to_train(self.module))
            yield


def of_step(module: nn.Module, name: str) -> Rehearsal | None:
    """None unless the module has such a step of its own, which takes a batch."""
    step: Any = getattr(module, name, None)
    if not is_implemented(step):
        return None
    parameters = inspect.signature(step).parameters.values()
    if any(each.name == "dataloader_iter" for each in parameters):
        return None
    takes_all = any(each.kind is each.VAR_POSITIONAL for each in parameters)
    n_taken = sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in parameters)

    def call(view: BatchView, restart: Restart) -> Any:
        given = view.step or StepCall(name, view.to_encode, 0)
        batch = given.batch if given.name == name else view.to_encode
        arguments = copied(batch), BATCH_INDEX, given.dataloader_idx
        return getattr(module, name)(*arguments[: max(n_taken, 2 * takes_all)])

    return Rehearsal(f"{name}()", module, call)


def of_forward(module: nn.Module, guess: Place | None) -> Rehearsal | None:
    """The module's own, or else that of the model which it wraps."""
    holder, names = module, guess.name.split(".")[:-1] if guess else []
    while not has_forward(holder):
        children = dict(holder.named_children())
        weighted = [each for each in children.values() if count_weights(each)]
        if names and names[0] in children:
            holder = children[names.pop(0)]
        elif guess is None and weighted:
            holder = max(weighted, key=count_weights)
        else:
            return None
    return _of_target("forward()", module, lambda: holder)


def of_guess(module: nn.Module, guess: Place) -> Rehearsal:
    """Looked up anew, since a method is wrapped while it is traced."""
    *path, last = guess.name.split(".")

    def target() -> Any:
        return guess.submodule or getattr(module.get_submodule(".".join(path)), last)

    return _of_target(guess.label, module, target)


def _of_target(name: str, module: nn.Module, target: Callable[[], Any]) -> Rehearsal:
    def call(view: BatchView, restart: Restart) -> Any:
        return Caller([target()])(copied(view.to_encode), restart)

    return Rehearsal(name, module, call)
