"""One pass of a model over a loader, with no trainer."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import nn

from ..errors import InputError, OnceWarner
from ..progress import Progress
from .batch_view import BatchView
from .batches import moved_to
from .lending.loan import lent
from .lending.randomness import borrowed_randomness, parts_of_loader
from .loaders import length_of
from .model_reader import ModelReader, Picks
from .options import RowOptions
from .rows.held_out_rows import HeldOutRows
from .rows.row_sample import Positions


def check_model_and_loader(model: Any, dataloader: Any) -> None:
    if not isinstance(model, nn.Module):
        raise InputError(
            f"model must be a torch.nn.Module, not a {type(model).__name__}. For activations that "
            "you compute yourself, use LatentMITracker."
        )
    is_dataset = isinstance(dataloader, torch.utils.data.Dataset | torch.Tensor)
    if not isinstance(dataloader, Iterable) or (is_dataset and hasattr(dataloader, "__len__")):
        raise InputError(
            f"dataloader must give batches, as a DataLoader does, not be a "
            f"{type(dataloader).__name__}. For one batch, pass [(inputs, factors)]."
        )


def read_all_batches(
    model: nn.Module,
    dataloader: Iterable[Any],
    picks: Picks,
    options: RowOptions,
    shows_progress: bool | None,
) -> HeldOutRows:
    warn_once = OnceWarner()
    reader = ModelReader(model, picks, options, warn_once)
    rows = HeldOutRows(options, warn_once, Positions(), across_ranks=False)
    weights = [*model.parameters(), *model.buffers()]
    device = weights[0].device if weights else torch.device("cpu")
    dtype = next((each.dtype for each in weights if each.is_floating_point()), None)
    progress = Progress()
    progress.start("Forward passes", length_of(dataloader) or 0, "batch")
    try:
        with (
            lent(model, options.seed, device, parts_of_loader(dataloader)),
            progress.shown(shows_progress, delay=2),
        ):
            model.eval()
            for batch in dataloader:
                # The factors come from the batch as it was, with all their digits.
                view = BatchView(
                    model=model, to_encode=moved_to(batch, device, dtype), with_factors=batch
                )
                with borrowed_randomness(rows.batch_seed, device):
                    reader.add(rows, view, has_run=False)
                progress.advance(1)
    finally:
        reader.close()
    return rows
