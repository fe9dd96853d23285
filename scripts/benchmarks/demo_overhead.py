"""The demo's wall time with our callbacks and without, each run in a fresh process."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from pytorch_lightning.callbacks import LambdaCallback

from lightning_gmmmi import LatentMICallback, LatentTraversals
from lightning_gmmmi.callback.callback import validate_before_fit
from lightning_gmmmi.commands.train import build, show_where_to_look


def measure(n_runs: int) -> tuple[np.ndarray, np.ndarray]:
    """With and without: (runs, 2) seconds, of the whole run and of its median training step.

    The order turns round each time, so that a drift cancels.
    """
    seconds: dict[str, list[tuple[float, float]]] = {"with": [], "without": []}
    for run in range(n_runs):
        for way in list(seconds)[:: (-1) ** run]:
            start = time.perf_counter()
            ran = subprocess.run([sys.executable, __file__, way], check=True, capture_output=True)
            seconds[way].append((time.perf_counter() - start, float(ran.stdout.split()[-1])))
    return np.array(seconds["with"]), np.array(seconds["without"])


def _demo(with_callbacks: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cli = build(["--config=shapes3d.yaml", f"--trainer.default_root_dir={folder}"])
        trainer: Any = cli.trainer
        if not with_callbacks:
            ours = LatentMICallback, LatentTraversals
            trainer.callbacks = [each for each in trainer.callbacks if not isinstance(each, ours)]
        starts: list[float] = []
        clock = LambdaCallback(on_train_batch_start=lambda *_: starts.append(time.perf_counter()))
        trainer.callbacks.append(clock)
        validate_before_fit(trainer, cli.config_init["mi"], cli.model, cli.datamodule)
        for stage in (trainer.fit, trainer.test):
            stage(cli.model, datamodule=cli.datamodule)
        if with_callbacks:
            show_where_to_look(cli.config_init["mi"].history, Path(folder))
    print("\n", np.median(np.diff(starts)))


if __name__ == "__main__":
    _demo(sys.argv[1] == "with")
