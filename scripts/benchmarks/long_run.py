"""What a long run costs beside a short one, and how soon a run that waits for MI obeys SIGTERM."""

import argparse
import os
import signal
import tempfile
import threading
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from printing import print_header, print_row
from pytorch_lightning.loggers import TensorBoardLogger
from timing import Timed, alone
from torch.utils.data import DataLoader, TensorDataset

from lightning_gmmmi import GMMMIConfig, LatentMICallback

N_INPUTS, N_FACTORS, N_UNITS = 10, 3, 128
SECONDS_BEFORE_SIGTERM = 3, 8, 15


class Tiny(pl.LightningModule):
    def __init__(self) -> None:
        super().__init__()
        self.encoder = torch.nn.Linear(N_INPUTS, N_UNITS)

    def training_step(self, batch: Any) -> torch.Tensor:
        inputs, factors = batch
        return (self.encoder(inputs)[:, :N_FACTORS] - factors).square().mean()

    def validation_step(self, batch: Any) -> None:
        self.encoder(batch[0])

    def configure_optimizers(self) -> Any:
        return torch.optim.SGD(self.parameters(), 0.01)


def fit(
    folder: str, n_epochs: int, n_rows: int, checkpoint: Path | None = None, **options: Any
) -> int:
    """Each call logs into a new version. Gives the length of the history."""
    torch.manual_seed(0)
    inputs = torch.randn(n_rows, N_INPUTS)
    loader = DataLoader(TensorDataset(inputs, inputs[:, :N_FACTORS]), n_rows)
    callback = LatentMICallback(**options)
    trainer = pl.Trainer(
        accelerator="cpu",
        max_epochs=n_epochs,
        callbacks=[callback],
        logger=TensorBoardLogger(folder),
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    trainer.fit(Tiny(), loader, loader, ckpt_path=checkpoint)
    return len(callback.history)


def costs(n_evaluations: int) -> tuple[float, Timed, Timed]:
    """The checkpoint's megabytes, the run, and the quickest of three resumes with nothing to do."""
    options: dict[str, Any] = {"config": GMMMIConfig(max_fits=0), "joint": False, "n_workers": 0}
    with tempfile.TemporaryDirectory() as folder:
        run = partial(fit, folder, n_evaluations, 1000, **options)
        trained = alone(run)
        (checkpoint,) = Path(folder).rglob("*.ckpt")
        resumes = [alone(partial(run, checkpoint)) for _ in range(3)]
        assert {each.result for each in (trained, *resumes)} == {n_evaluations}
        return checkpoint.stat().st_size / 1e6, trained, min(resumes, key=lambda each: each.seconds)


def seconds_to_obey(n_workers: int, delay: float) -> float:
    """From a SIGTERM, which comes while training waits for a long estimate, to the end of fit."""
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGTERM))
    with tempfile.TemporaryDirectory() as folder:
        due = time.perf_counter() + delay
        timer.start()
        with suppress(SystemExit):
            fit(folder, 100, 10_000, n_workers=n_workers, blocking=True)
        return time.perf_counter() - due


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evaluations", type=int, nargs="+", default=[20, 200])
    counts = parser.parse_args().evaluations
    found = [costs(count) for count in counts]
    waits = {n: [seconds_to_obey(n, delay) for delay in SECONDS_BEFORE_SIGTERM] for n in (0, 1)}
    print_header(
        f"A run of {N_UNITS} units",
        *("evaluations", "checkpoint", "peak memory", "time to resume", "peak memory of that"),
    )
    for count, (megabytes, trained, resumed) in zip(counts, found, strict=True):
        memory = [f"{each.gigabytes:.2f} GB" for each in (trained, resumed)]
        print_row(count, f"{megabytes:.1f} MB", memory[0], f"{resumed.seconds:.3f} s", memory[1])
    print_header("From SIGTERM to the end of fit", "workers", "seconds")
    for n_workers, own in waits.items():
        print_row(n_workers, ", ".join(f"{seconds:.2f}" for seconds in own))


if __name__ == "__main__":
    main()
