"""Small runs that can be stopped at any point of their own code or ours, and started again."""

import os
import signal
import socket
import sys
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import TensorBoardLogger

import lightning_gmmmi
from lightning_gmmmi import LatentMITracker

PACKAGE = Path(lightning_gmmmi.__file__).parent
WATCHED = tuple(
    str(path)
    for path in (__file__, PACKAGE / "tracking", PACKAGE / "callback", PACKAGE / "results/atomic")
)
OPTIONS = {"joint": False, "latent_latent": False, "config": toys.COUNTED, "explorer_rows": 0}
N_EVALUATIONS = 4


def interrupt():
    raise KeyboardInterrupt


STOPS = {
    "exception": interrupt,
    "SIGTERM": lambda: os.kill(os.getpid(), signal.SIGTERM),
    "SIGKILL": lambda: os.kill(os.getpid(), signal.SIGKILL),
}


def run(loop, in_background, stop=None, at=None):
    """Stop it when the watched files call a function for the `at`-th time. Prints their calls."""
    count, recent = 0, deque(maxlen=50)  # so that short loops do not take most of the stops

    def watch(frame, event, argument):
        nonlocal count
        if event in ("call", "c_call") and frame.f_code.co_filename.startswith(WATCHED):
            if (place := f"{frame.f_code.co_filename}:{frame.f_lineno}") in recent:
                return
            recent.append(place)
            count += 1
            if count == at:
                print(f"stopped in {place}", flush=True)
                STOPS[stop]()

    # TensorBoard reads event files in the order of their names, whose times are in whole seconds.
    socket.gethostname = lambda: str(time.time_ns())
    where = {"executor": ThreadPoolExecutor(1)} if in_background else {"n_workers": 0}
    sys.setprofile(watch)
    try:
        LOOPS[loop](**OPTIONS, **where)
    finally:
        sys.setprofile(None)
    print("calls:", count)


class Module(toys.Drifting):
    def validation_step(self, batch, batch_idx):
        self.log("val_loss", self.weight)


def fit(**options):
    """It starts from its newest checkpoint, or from the one that Lightning saves on SIGTERM."""
    saved = sorted(Path("checkpoints").glob("*.ckpt"))
    toys.fit(
        lightning_gmmmi.LatentMICallback(**options),
        ModelCheckpoint("checkpoints", "{step:02d}", save_top_k=-1, enable_version_counter=False),
        module=Module(),
        max_epochs=N_EVALUATIONS,
        logger=TensorBoardLogger(".", name="", version="run"),
        ckpt_path=saved[-1] if saved else None,
    )


def track(**options):
    """It saves after each evaluation. Its handler for SIGTERM ends the loop, as is usual."""
    signals, saved = [], sorted(Path("checkpoints").glob("*"))
    signal.signal(signal.SIGTERM, lambda *_: signals.append(True))
    Path("checkpoints").mkdir(exist_ok=True)
    with LatentMITracker("run", **options) as tracker:
        for step in range(len(saved), N_EVALUATIONS):
            for inputs, factors in toys.loader():
                mean, log_variance = toys.FixedEncoder()(inputs)
                tracker.update((torch.tensor(step + 1.0) * mean, log_variance), factors)
            tracker.evaluate(step)
            Path("checkpoints", str(step)).touch()
            if signals:
                break


LOOPS = {"callback": fit, "tracker": track}
