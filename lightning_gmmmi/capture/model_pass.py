"""One pass of a model over a loader, with no trainer."""

from collections.abc import Callable, Iterable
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
        self,
        model: nn.Module,
        picks: Picks,
        options: RowOptions,
        warn_once: OnceWarner,
        keeps_batches_whole: bool = False,
    ) -> None:
        self._model, self._options, self._warn_once = model, options, warn_once
        self._keeps_batches_whole = keeps_batches_whole
        self.place = Placement.of(model)
        # The search for latents follows a whole batch through the model.
        self._moves_all = picks.encode is not None or not options.layers
        self.reader = ModelReader(model, picks, options, warn_once, self.place)

    def read(
        self,
        dataloader: Iterable[Any],
        rows: HeldOutRows,
        shows_progress: bool | None,
        most_batches: int | None = None,
    ) -> None:
        def add(view: BatchView) -> None:
            with borrowed_randomness(rows.batch_seed, self.place.device):
                self.reader.add(rows, view, has_run=False)

        batches = islice(batches_of(dataloader, rows, self._warn_once), most_batches)
        self.visit(dataloader, batches, add, shows_progress)

    def visit(
        self,
        dataloader: Iterable[Any],
        batches: Iterable[Any],
        use: Callable[[BatchView], None],
        shows_progress: bool | None,
    ) -> None:
        """Use each of these batches of the loader, while the model is lent."""
        model, progress = self._model, Progress()
        progress.start("Forward passes", length_of(dataloader) or 0, "batch")
        try:
            with (
                lent(model, self._options.seed, self.place.device, parts_of_loader(dataloader)),
                progress.shown(shows_progress, delay=2),
            ):
                model.eval()
                for batch in batches:
                    # The factors come from the batch as it was, with all their digits.
                    view = BatchView(
                        model=model,
                        to_encode=self.place(batch) if self._moves_all else batch,
                        with_factors=batch,
                        stays_whole=self._keeps_batches_whole,
                    )
                    use(view)
                    progress.advance(1)
        finally:
            self.reader.close()
