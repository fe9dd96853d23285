"""One pass of a model over a loader, with no trainer."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import torch
from torch import nn

from ..errors import InputError, OnceWarner
from ..progress import Progress
from .batch_view import BatchView
from .lending.loan import lent
from .lending.randomness import borrowed_randomness, parts_of_loader
from .loaders import batches_of, length_of
from .model_reader import ModelReader
from .options import RowOptions
from .picks import Picks
from .placement import Placement
from .rows.held_out_rows import HeldOutRows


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


class ModelPass:
    """It keeps what it has found out about the model from one pass to the next."""

    def __init__(
        self, model: nn.Module, picks: Picks, options: RowOptions, warn_once: OnceWarner
    ) -> None:
        self._model, self._options, self._warn_once = model, options, warn_once
        self._place = Placement.of(model)
        # The search for latents follows a whole batch through the model.
        self._moves_all = picks.encode is not None or not options.layers
        self._reader = ModelReader(model, picks, options, warn_once, self._place)

    def read(
        self,
        dataloader: Iterable[Any],
        rows: HeldOutRows,
        shows_progress: bool | None,
        most_batches: int | None = None,
    ) -> None:
        model, device, progress = self._model, self._place.device, Progress()
        progress.start("Forward passes", length_of(dataloader) or 0, "batch")
        try:
            with (
                lent(model, self._options.seed, device, parts_of_loader(dataloader)),
                progress.shown(shows_progress, delay=2),
            ):
                model.eval()
                for batch in islice(batches_of(dataloader, rows, self._warn_once), most_batches):
                    # The factors come from the batch as it was, with all their digits.
                    to_encode = self._place(batch) if self._moves_all else batch
                    view = BatchView(model=model, to_encode=to_encode, with_factors=batch)
                    with borrowed_randomness(rows.batch_seed, device):
                        self._reader.add(rows, view, has_run=False)
                    progress.advance(1)
        finally:
            self._reader.close()
