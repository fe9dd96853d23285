"""Checkpoints, early stopping and plateau schedulers that watch one of our keys."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..analysis.scores import (
    INFORMATIVENESS,
    REDUNDANCY,
    SCORE_NAMES,
    TOTAL_CORRELATION,
    defined_scores,
)
from ..analysis.whole_layer import has_joint
from ..capture.rows.layer_rows import OWN
from ..capture.rows.row_layout import Layout
from ..errors import InputError
from ..results.depth import MOST_FACTORS_SHOWN
from ..tracking.logs.logged_keys import (
    best_path,
    could_be_logged,
    joint_path,
    layer_path,
    pair_of_path,
    path_of,
    split_layer,
)
from ..tracking.options import Options
from .schedule import validates_by_epochs

# What a monitor is given when an evaluation fails: never the best, and never NaN or stale.
WORST = {"max": 0.0, "min": 1e6}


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
    objection, prefix = monitor.objection, options.prefix
    if not could_be_logged(path_of(prefix, monitor.key)):
        choices = ", ".join(f"{prefix}/{name}" for name in SCORE_NAMES)
        objection = f"no such key is logged. Choose from {choices}"
    elif options.blocking is False:
        objection = "with blocking=False the value arrives too late. Pass blocking='auto'"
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


def check_defined(monitor: Monitor, options: Options, layout: Layout) -> None:
    """Refuse a key that these latents and factors will never give."""
    (layer, path), n_factors = (
        split_layer(path_of(options.prefix, monitor.key)),
        len(layout.factor_names),
    )
    widths = {"" if name == OWN else layer_path(name): n for name, n in layout.widths.items()}
    if layer not in widths:
        starts = ", ".join(f"{options.prefix}/{each}/".replace("//", "/") for each in widths)
        raise InputError(
            f"{monitor.who} cannot monitor {monitor.key!r}: the logged keys start with {starts}."
        )
    n_latents, among = (
        min(widths[layer], options.top_k or widths[layer]),
        options.among_latents(bool(layer)),
    )
    scores = defined_scores(n_latents, n_factors, among)
    scores += map(best_path, layout.factor_names[:MOST_FACTORS_SHOWN] if layer else ())
    scores += [TOTAL_CORRELATION] * (options.joint and REDUNDANCY in scores)
    if has_joint(n_factors, options.joint, options.config):
        scores += [INFORMATIVENESS, *map(joint_path, layout.factor_names)]
    # Under top_k, no one latent is sure to be there.
    latents = [] if options.top_k else [f"z{index}" for index in range(n_latents)]
    others = {"pairs": layout.factor_names, "pairs_latent": latents * among}
    if path not in scores and not any(
        pair_of_path(path, kind, latents, names) for kind, names in others.items()
    ):
        raise InputError(
            f"{monitor.who} cannot monitor {monitor.key!r}: it is not defined at every evaluation "
            f"of {n_latents} latent(s) and {n_factors} factor(s)"
            f"{'' if among else ', with latent_latent=False'}"
            f"{'' if options.joint else ', with joint=False'}. Pass factors= to "
            f"the callback, or monitor one of {scores}."
        )
