"""A pass of our own, as Lightning's validation would make it, but with no trace."""

import inspect
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from typing import Any

from ..capture.lending.loan import lent
from ..capture.lending.muted import muted

# A callback cannot be asked whether it averages weights, and other callbacks' hooks must not run.
AVERAGING_NAME = re.compile(r"EMA|Ema(?![a-z])|Averag(ing|e[dr]?(Weight|Model))|MovingAverage")
STARTS = "on_validation_start", "on_validation_epoch_start"
ENDS = "on_validation_epoch_end", "on_validation_end"


def from_lightning(trainer: Any, module: str) -> Any:
    """A module of whichever package the Trainer is from."""
    is_unified = any(base.__module__.startswith("lightning.") for base in type(trainer).__mro__)
    return import_module(f"{'lightning.pytorch' if is_unified else 'pytorch_lightning'}.{module}")


@contextmanager
def as_in_validation(trainer: Any, seed: int, averages: bool = False) -> Iterator[None]:
    """The model is lent, in the state of a validation. If it `averages`, with those weights."""
    module, state = trainer.lightning_module, trainer.state
    with ExitStack() as stack:
        if module.device != trainer.strategy.root_device:  # Lightning has moved it to the CPU
            stack.callback(module.to, module.device)
            module.to(trainer.strategy.root_device)
        stack.enter_context(lent(trainer.model, seed, module.device))
        if not (trainer.evaluating or trainer.sanity_checking):
            stack.callback(setattr, state, "stage", state.stage)
            trainer.validating = True
            module.on_validation_model_eval()
            if averages:
                stack.enter_context(_averaged_weights(trainer))
        yield


@contextmanager
def _averaged_weights(trainer: Any) -> Iterator[None]:
    averaging = [
        callback
        for callback in trainer.callbacks
        if any(AVERAGING_NAME.search(base.__name__) for base in type(callback).__mro__)
    ]

    def call(hooks: tuple[str, ...]) -> None:
        with _muted(trainer):
            for hook in hooks:
                for callback in averaging:
                    getattr(callback, hook)(trainer, trainer.lightning_module)

    call(STARTS)
    try:
        yield
    finally:
        call(ENDS)


def name_of_step(trainer: Any) -> str:
    return "test_step" if trainer.testing else "validation_step"


def step_of(trainer: Any) -> Any:
    """The user's validation or test step. None if there is none that takes a batch."""
    module, name = trainer.lightning_module, name_of_step(trainer)
    is_overridden = from_lightning(trainer, "utilities.model_helpers").is_overridden
    has_step = is_overridden(name, module) and not takes_an_iterator(trainer)
    return getattr(module, name) if has_step else None


def takes_an_iterator(trainer: Any) -> bool:
    step = getattr(trainer.lightning_module, name_of_step(trainer))
    return callable(step) and "dataloader_iter" in inspect.signature(step).parameters


def run_step(trainer: Any, batch: Any, batch_idx: int, dataloader_idx: int | None) -> None:
    """With the model lent. It logs nothing, and what it collects for the epoch's end is dropped."""
    loop, step = trainer._evaluation_loop, step_of(trainer)
    named = loop._build_kwargs(batch, batch_idx, dataloader_idx)
    with _muted(trainer):
        step(*loop._build_step_args_from_hook_kwargs(named, name_of_step(trainer)))


def _muted(trainer: Any) -> AbstractContextManager[None]:
    return muted(trainer.lightning_module, from_lightning(trainer, "loggers.logger").DummyLogger)
