"""The pass in progress: from Lightning's batches to the rows of one evaluation."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ..capture.borrowed_state import borrowed_randomness, evaluating
from ..capture.latents.places import HOW_TO_ENCODE
from ..capture.model_reader import ModelReader, Picks
from ..capture.rows.row_sample import Positions
from ..tracking.tracker import Tracker
from .loaders import EvaluationLoaders
from .raw_batches import tapped
from .trainer_batch import TrainerBatch


@dataclass(frozen=True)
class Source:
    """The callback's options that say where the rows are."""

    picks: Picks
    dataloader: Any
    dataloader_idx: int
    most_batches: int | None = None  # of `dataloader`


class HeldOutPass:
    """Over Lightning's `loaders` or, if they are None, over the source's own loader.

    A failure is a mistake in the set-up, and raises, until an earlier pass has `proven` it.
    """

    def __init__(
        self,
        trainer: Any,
        tracker: Tracker,
        source: Source,
        reader: ModelReader,
        loaders: EvaluationLoaders | None,
        proven: bool,
    ) -> None:
        self._trainer, self._tracker, self._source = trainer, tracker, source
        self._reader, self._loaders, self._proven = reader, loaders, proven
        positions = Positions.of(loaders.chosen if loaders else source.dataloader)
        self.rows = tracker.new_rows(positions, trainer.world_size > 1)
        self._has_all_rows = False
        self._hooks = ExitStack()
        self._hooks.callback(reader.close)
        self._tap = self._hooks.enter_context(tapped(trainer.precision_plugin))

    def close(self) -> None:
        self._hooks.close()

    def before_batch(self, batch: Any, batch_idx: int, dataloader_idx: int) -> None:
        if self._loaders is None:
            self.read_own_loader()  # now, while other callbacks have their weights swapped in
        elif self._reads(dataloader_idx):
            self._reader.listen(self.rows, self._view(batch, batch_idx))

    def after_batch(self, batch: Any, batch_idx: int, dataloader_idx: int) -> None:
        if self._loaders is None or not self._reads(dataloader_idx):
            return
        with self._surviving():
            if self._loaders.are_zipped:
                self._add_zipped(self._loaders, batch, batch_idx)
            else:
                self._add(self._view(batch), has_run=True)

    def read_own_loader(self, only_first: bool = False) -> None:
        """Once. Its batches are moved as Lightning would move them."""
        if self._loaders is not None or self._has_all_rows:
            return
        self._has_all_rows = True
        trainer, loader, raw = self._trainer, self._source.dataloader, self._tap.raw
        module, seed = trainer.lightning_module, self._tracker.options.seed
        with (
            self._surviving(),
            borrowed_randomness(seed, module.device, loader),
            evaluating(module),
        ):
            for batch in islice(loader, self._source.most_batches):
                batch = trainer.precision_plugin.convert_input(batch)
                batch = module._on_before_batch_transfer(batch, dataloader_idx=0)
                batch = trainer.strategy.batch_to_device(batch, dataloader_idx=0)
                self._add(self._view(batch), has_run=False)
                if only_first or trainer.sanity_checking or trainer.fast_dev_run:
                    break
        self._tap.raw = raw  # another callback may still need Lightning's batch

    def try_on(self, batch: Any) -> None:
        """A batch that no loop of ours has seen, such as one of training."""
        self._add(self._view(batch), has_run=False)

    def _reads(self, dataloader_idx: int) -> bool:
        assert self._loaders is not None
        chosen = self._loaders.are_zipped or dataloader_idx == self._loaders.index
        return chosen and not (self._has_all_rows or self.rows.failure)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        proven = self._proven or self.rows.layout is not None
        try:
            yield
        except Exception as error:
            if not proven:
                raise
            self.rows.failure = str(error).removesuffix(HOW_TO_ENCODE).rstrip(". ") or repr(error)

    def _add_zipped(self, loaders: EvaluationLoaders, batch: Any, batch_idx: int) -> None:
        """Read on past the end of a loader for as long as the options do without it."""
        parts = loaders.split(batch, batch_idx)
        if parts.chosen is None and any(self._defaults):
            self._has_all_rows = True
            return
        try:
            self._add(self._view(batch, batch_idx), has_run=True)
        except Exception:
            if not parts.some_ended:
                raise
            self._has_all_rows = True

    @property
    def _defaults(self) -> tuple[bool, bool]:
        """Whether the latents, and the factors, are found without a function of the user's."""
        picks = self._source.picks
        return not callable(picks.encode), picks.factors is None or picks.factors is True

    def _view(self, batch: Any, batch_idx: int = 0) -> TrainerBatch:
        loaders, (of_encode, of_factors) = self._loaders, self._defaults

        def seen(whole: Any, by_default: bool) -> Any:
            is_zipped = loaders is not None and loaders.are_zipped and whole is not None
            return (
                loaders.split(whole, batch_idx).seen_by(by_default)
                if loaders and is_zipped
                else whole
            )

        to_encode, with_factors = seen(batch, of_encode), seen(batch, of_factors)
        raw = seen(self._tap.raw, of_factors)
        return TrainerBatch(to_encode, with_factors, raw, self._trainer, self._tracker.warn_once)

    def _add(self, view: TrainerBatch, has_run: bool) -> None:
        module = self._trainer.lightning_module
        with borrowed_randomness(self.rows.batch_seed, module.device), evaluating(module):
            self._reader.add(self.rows, view, has_run)
