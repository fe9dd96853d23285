"""Where a Trainer stands, and whether it will ever validate."""

import math
from typing import Any

from ..tracking.placement import Moment


def position(trainer: Any) -> int:
    """Training batches so far. Unlike `global_step`, it moves between any two validations."""
    return int(trainer.fit_loop.epoch_loop.batch_progress.total.processed)


def logged_step(trainer: Any) -> int:
    """The step at which `self.log` would log now."""
    return int(trainer.fit_loop.epoch_loop._batches_that_stepped)


def moment_after_batch(trainer: Any) -> Moment:
    """Between two batches. It is a guess where Lightning has yet to count the last one's step."""
    last = logged_step(trainer) - 1
    return Moment(trainer.global_step, last, trainer.current_epoch, position(trainer))


def is_at_the_end(trainer: Any) -> bool:
    """Whether training is known to stop after this batch."""
    is_last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
    has_all_steps = trainer.global_step == trainer.max_steps
    return bool((is_last_epoch and trainer.is_last_batch) or has_all_steps or trainer.should_stop)


def validation_follows(trainer: Any) -> bool:
    """After the batch that was just trained."""
    loop = trainer.fit_loop
    return bool(loop.epoch_loop._should_check_val_fx(loop._data_fetcher))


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
