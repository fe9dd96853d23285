"""Where a Trainer stands, and whether it will ever validate."""

import math
from typing import Any


def position(trainer: Any) -> int:
    """Training batches so far. Unlike `global_step`, it moves between any two validations."""
    return int(trainer.fit_loop.epoch_loop.batch_progress.total.processed)


def logged_step(trainer: Any, at_end_of_epoch: bool = False) -> int:
    """The step at which `self.log` would log now."""
    return max(0, int(trainer.fit_loop.epoch_loop._batches_that_stepped) - at_end_of_epoch)


def validates_by_epochs(trainer: Any) -> bool:
    """An interval of time leaves `val_check_interval` unset."""
    interval = getattr(trainer, "val_check_interval", None)
    by_time = getattr(trainer, "_val_check_time_interval", None) is not None
    return not by_time and isinstance(interval, float) and interval == 1.0


def will_validate(trainer: Any) -> bool:
    """As far as is known: the number of batches in an epoch only is once training starts."""
    period, epochs = trainer.check_val_every_n_epoch or 1, trainer.max_epochs
    if not trainer.enable_validation or 0 <= (epochs or -1) < period:
        return False
    interval, in_epoch = getattr(trainer, "val_check_batch", None), trainer.num_training_batches
    if (
        trainer.max_steps < 0
        or trainer.global_step
        or not interval
        or math.inf in (interval, in_epoch)
    ):
        return True
    first = interval + (period - 1) * in_epoch
    return bool(trainer.max_steps * trainer.accumulate_grad_batches >= first)
