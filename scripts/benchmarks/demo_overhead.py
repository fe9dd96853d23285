"""How long the callback holds up the demo's training."""

import tempfile
import time
from typing import Any

import numpy as np
from pytorch_lightning import Callback

from lightning_gmmmi.commands.train import build


class StepClock(Callback):
    """Times each training step, and notes whether an estimate was running beside it."""

    def __init__(self, watched: Any) -> None:
        self.watched = watched
        self.steps: list[tuple[float, bool]] = []

    def on_train_batch_start(self, *args: Any) -> None:
        self.start = time.perf_counter()

    def on_train_batch_end(self, trainer: Any, *args: Any) -> None:
        busy = len(self.watched.history) < trainer.current_epoch
        self.steps.append((time.perf_counter() - self.start, busy))


def measure() -> dict[str, float]:
    """Seconds: in all, in our hooks, waiting for the last estimate, and lost to shared cores."""
    with tempfile.TemporaryDirectory() as folder:
        options = [f"--trainer.default_root_dir={folder}", "--trainer.enable_progress_bar=false"]
        cli = build(["--config=shapes3d.yaml", "--trainer.profiler=simple", *options])
        trainer: Any = cli.trainer
        trainer.callbacks.insert(0, clock := StepClock(cli.config_init["mi"]))
        trainer.profiler.describe = lambda: None
        start = time.perf_counter()
        trainer.fit(cli.model, cli.datamodule)
        total = time.perf_counter() - start
    ours = {
        action: sum(times)
        for action, times in trainer.profiler.recorded_durations.items()
        if action.startswith("[Callback]Latent")
    }
    last = sum(spent for action, spent in ours.items() if action.endswith("on_train_end"))
    times, busy = (np.array(column) for column in zip(*clock.steps, strict=True))
    return {
        "total": total,
        "hooks": sum(ours.values()) - last,
        "last": last,
        "sharing": float(times[busy].sum() - busy.sum() * times[~busy].mean()),
    }
