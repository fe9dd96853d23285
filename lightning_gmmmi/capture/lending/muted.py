"""A Lightning module's own step, run so that it logs nothing and trains nothing."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from .collected import collecting_nothing

ABSENT = object()


class EndOfPass(BaseException):
    """We have seen enough. A step's `except Exception` does not catch it."""


class Inert:
    """Stands in for a logger or an optimizer, and does nothing."""

    def __getattr__(self, name: str) -> "Inert":
        return self

    def __call__(self, *arguments: Any, **options: Any) -> "Inert":
        return self

    def __iter__(self) -> Iterator[Any]:
        return iter(())

    def __enter__(self) -> "Inert":
        return self

    def __exit__(self, *details: object) -> None:
        pass


def trainer_of(module: nn.Module) -> Any:
    """Lightning's Trainer, if the module has met one. Fabric puts something else in its place."""
    trainer = getattr(module, "_trainer", None)
    return trainer if hasattr(type(trainer), "fit") else None


@contextmanager
def muted(module: nn.Module, stand_in_logger: Callable[[], Any] = Inert) -> Iterator[None]:
    """It logs nothing, and what it collects for the epoch's end is dropped."""
    with ExitStack() as stack:
        stack.enter_context(collecting_nothing(module))
        if (trainer := trainer_of(module)) is not None:
            stack.callback(setattr, trainer, "loggers", trainer.loggers)
            trainer.loggers = [stand_in_logger() for _ in trainer.loggers]
        for name in ("log", "log_dict") if hasattr(module, "log_dict") else ():
            stack.enter_context(replaced(module, name, lambda *arguments, **options: None))
        yield


@contextmanager
def unable_to_train(module: nn.Module) -> Iterator[None]:
    """A step that optimises by hand gets stand-ins, and ends at its first backward pass."""
    with ExitStack() as stack:
        for parameter in module.parameters():
            stack.callback(_set_gradient, parameter, parameter.requires_grad, parameter.grad)
            _set_gradient(parameter, parameter.requires_grad, None)
        for name, value in list(vars(module).items()):
            if isinstance(value, Optimizer | LRScheduler | Iterator):  # which a use would advance
                stack.enter_context(replaced(module, name, Inert()))
        if (trainer := trainer_of(module)) is not None:
            strategy = trainer.strategy
            for name in ("_optimizers", "_lightning_optimizers", "lr_scheduler_configs"):
                stand_ins = [Inert() for _ in getattr(strategy, name)]
                stack.enter_context(replaced(strategy, name, stand_ins))
            optimizers = strategy.optimizers[0] if len(strategy.optimizers) == 1 else None
            own = optimizers or strategy.optimizers
            stack.enter_context(replaced(module, "optimizers", lambda *_, **__: own))
            stack.enter_context(replaced(module, "manual_backward", _end_pass))
        yield


@contextmanager
def told_it_trains(module: nn.Module) -> Iterator[None]:
    """By flags alone, since `train()` may do work. Torch's own dropout and norms stay off."""
    with ExitStack() as stack:
        for part in module.modules():
            is_torchs = type(part).__module__.startswith("torch.")
            if not is_torchs or isinstance(part, nn.Sequential):
                stack.enter_context(replaced(part, "training", True))
        if (trainer := trainer_of(module)) is not None:
            stack.callback(setattr, trainer.state, "stage", trainer.state.stage)
            trainer.training = True
        yield


@contextmanager
def replaced(owner: Any, name: str, stand_in: Any) -> Iterator[None]:
    """An attribute or a method of this one object."""
    attributes = vars(owner)
    before, attributes[name] = attributes.get(name, ABSENT), stand_in
    try:
        yield
    finally:
        attributes.pop(name, None)
        if before is not ABSENT:
            attributes[name] = before


def _set_gradient(parameter: nn.Parameter, is_required: bool, gradient: Any) -> None:
    if parameter.requires_grad != is_required:
        parameter.requires_grad_(is_required)
    if parameter.grad is not gradient:
        parameter.grad = gradient


def _end_pass(*arguments: Any, **options: Any) -> NoReturn:
    raise EndOfPass
