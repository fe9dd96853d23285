"""Checkpoints, early stopping and plateau schedulers that watch one of our keys."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..tracking.monitored import objection_to
from ..tracking.options import Options
from .schedule import validates_by_epochs


@dataclass(frozen=True)
class Monitor:
    who: str
    key: str
    mode: str
    every_n_epochs: int = 1  # how often it looks
    objection: str | None = None  # why it would look between evaluations, and the remedy


def find_monitors(trainer: Any, prefix: str, validates: bool) -> list[Monitor]:
    monitors = _all_monitors(trainer, validates)
    return [each for each in monitors if each.key and each.key.startswith(f"{prefix}/")]


def _all_monitors(trainer: Any, validates: bool) -> Iterator[Monitor]:
    period = (trainer.check_val_every_n_epoch or 1) if validates else 1
    whole_epochs = not validates or validates_by_epochs(trainer)

    def at_epoch_end(option: str, chosen: bool | None) -> str | None:
        if chosen and not (whole_epochs and period == 1):
            return f"it looks at the ends of epochs, when validation does not. Set {option}=False"
        if not chosen and chosen is not None and not validates:
            return f"it looks only after validation, which never runs. Set {option}=True"
        return None

    for callback in trainer.checkpoint_callbacks:
        if not getattr(callback, "monitor", None):
            continue
        objection = at_epoch_end("save_on_train_epoch_end", callback._save_on_train_epoch_end)
        if callback._every_n_train_steps or callback._train_time_interval:
            objection = (
                "it saves by steps or time, between evaluations. Leave out every_n_train_steps "
                "and train_time_interval, and set the Trainer's val_check_interval"
            )
        every = math.lcm(callback.every_n_epochs or 1, period)
        yield Monitor("ModelCheckpoint", callback.monitor, callback.mode, every, objection)
    for callback in trainer.early_stopping_callbacks:
        objection = at_epoch_end("check_on_train_epoch_end", callback._check_on_train_epoch_end)
        yield Monitor("EarlyStopping", callback.monitor, callback.mode, period, objection)
    for config in trainer.lr_scheduler_configs:
        if config.reduce_on_plateau:
            objection = None
            if config.interval != "epoch":
                objection = "it steps at every batch. Set its 'interval' to 'epoch'"
            elif validates and trainer.check_val_every_n_epoch is None:
                objection = (
                    "it steps by epochs, and validation does not. Set check_val_every_n_epoch=1"
                )
            elif config.frequency % period:
                objection = (
                    f"it steps more often than validation runs. Set its 'frequency' to {period}"
                )
            mode = getattr(config.scheduler, "mode", "min")
            yield Monitor(
                "The plateau scheduler", config.monitor, mode, config.frequency, objection
            )


def check_schedule(
    monitor: Monitor, options: Options, every_n_epochs: int, evaluates: bool
) -> None:
    """Refuse a set-up in which the monitor would see a stale value, or none."""
    objection = monitor.objection
    if to_key := objection_to(monitor.key, options):
        objection = to_key
    elif not evaluates:
        objection = (
            "validation never runs. Add a validation loop, let max_steps and max_epochs reach it, "
            "or give the callback a dataloader"
        )
    elif monitor.every_n_epochs % every_n_epochs:
        objection = (
            f"it looks every {monitor.every_n_epochs} epoch(s), and the callback has "
            f"every_n_epochs={every_n_epochs}. Set every_n_epochs=1, and thin out validation with "
            "the Trainer's check_val_every_n_epoch"
        )
    if objection:
        raise InputError(f"{monitor.who} cannot monitor {monitor.key!r}: {objection}.")
