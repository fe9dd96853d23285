"""One pass of a model over a loader, with no trainer."""

from collections.abc import Iterable, Sized
from typing import Any

import torch
from torch import nn

from ..parallel.progress import Progress
from .batches import moved_to
from .lending.loan import lent
from .lending.randomness import borrowed_randomness, parts_of_loader
from .model_reader import BatchView, ModelReader
from .rows.held_out_rows import HeldOutRows


def read_all_batches(
    model: nn.Module,
    dataloader: Iterable[Any],
    reader: ModelReader,
    rows: HeldOutRows,
    seed: int,
    wanted: bool | None,
) -> None:
    """`wanted` says whether to show a progress bar."""
    weights = [*model.parameters(), *model.buffers()]
    device = weights[0].device if weights else torch.device("cpu")
    dtype = next((each.dtype for each in weights if each.is_floating_point()), None)
    progress = Progress()
    try:
        n_batches = len(dataloader) if isinstance(dataloader, Sized) else 0
    except TypeError:  # a DataLoader over a stream
        n_batches = 0
    progress.start("Forward passes", n_batches, "batch")
    try:
        with (
            lent(model, seed, device, parts_of_loader(dataloader)),
            progress.shown(wanted, delay=2),
        ):
            model.eval()
            for batch in dataloader:
                # The factors come from the batch as it was, with all their digits.
                view = BatchView(model, moved_to(batch, device, dtype), batch)
                with borrowed_randomness(rows.batch_seed, device):
                    reader.add(rows, view, has_run=False)
                progress.advance(1)
    finally:
        reader.close()
