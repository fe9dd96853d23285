"""The demo's wall time with our callbacks and without, each run in a fresh process."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from lightning_gmmmi import LatentMICallback, LatentTraversals
from lightning_gmmmi.commands.train import build, show_where_to_look

SLICE_SECONDS = 1.0


def measure() -> tuple[float, float]:
    """Seconds with and without. The two runs take turns, each with all cores, and count their own.

    A shared machine's pace drifts by far more than the cost, and this way both feel it alike.
    """
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    runs: dict[str, subprocess.Popen[bytes]] = {}
    seconds = {"with": 0.0, "without": 0.0}
    try:
        while ways := [way for way in seconds if way not in runs or runs[way].returncode is None]:
            way, start = min(ways, key=seconds.__getitem__), time.perf_counter()
            if way not in runs:
                runs[way] = subprocess.Popen(
                    [sys.executable, __file__, way], process_group=0, **quiet
                )
            os.killpg(runs[way].pid, signal.SIGCONT)
            try:
                if runs[way].wait(SLICE_SECONDS):
                    raise SystemExit(f"The demo failed: python {__file__} {way}")
            except subprocess.TimeoutExpired:
                os.killpg(runs[way].pid, signal.SIGSTOP)
            seconds[way] += time.perf_counter() - start
    finally:
        for run in runs.values():
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
    return seconds["with"], seconds["without"]


def _demo(with_callbacks: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cli = build(["--config=shapes3d.yaml", f"--trainer.default_root_dir={folder}"])
        trainer: Any = cli.trainer
        if not with_callbacks:
            ours = LatentMICallback, LatentTraversals
            trainer.callbacks = [each for each in trainer.callbacks if not isinstance(each, ours)]
        for stage in (trainer.fit, trainer.test):
            stage(cli.model, datamodule=cli.datamodule)
        if with_callbacks:
            show_where_to_look(cli.config_init["mi"].history, Path(folder))


if __name__ == "__main__":
    _demo(sys.argv[1] == "with")
