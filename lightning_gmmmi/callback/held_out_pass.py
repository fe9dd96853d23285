"""The pass in progress: from Lightning's batches to the rows of one evaluation."""

from collections.abc import Iterable, Iterator, MutableMapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from ..capture.batch_view import StepCall
from ..capture.batches import copied
from ..capture.cast_batch import CastBatch
from ..capture.latents.places import HOW_TO_ENCODE
from ..capture.lending.compiled import anything_was_compiled
from ..capture.lending.digest import digest_of
from ..capture.lending.randomness import borrowed_randomness, parts_of_loader
from ..capture.loaders import batches_of
from ..capture.model_reader import ModelReader
from ..capture.picks import Picks
from ..capture.rows.held_out_rows import HeldOutRows
from ..capture.rows.row_sample import Positions
from ..tracking.tracker import Tracker
from .input_tap import tapped
from .loaders import EvaluationLoaders
from .validating import as_in_validation, name_of_step, run_step, step_of


@dataclass(frozen=True)
class Source:
    """The callback's options that say where the rows are."""

    picks: Picks
    dataloader: Any
    dataloader_idx: int
    most_batches: int | None = None  # of `dataloader`


class HeldOutPass:
    """It follows Lightning's batches where it can, and otherwise reads a loader itself.

    A failure is a mistake in the set-up, and raises, until an earlier pass has `proven` it.
    """

    def __init__(
        self, trainer: Any, tracker: Tracker, source: Source, reader: ModelReader, proven: bool
    ) -> None:
        self._trainer, self._tracker, self._source = trainer, tracker, source
        self._reader, self._proven = reader, proven
        self._loaders: EvaluationLoaders | None = None  # Lightning's, unless the source has one
        self._batch: Any = None  # as it was before the step
        self._has_all_rows = False
        self._hooks = ExitStack()
        self._hooks.callback(reader.close)
        self._tap = self._hooks.enter_context(tapped(trainer.precision_plugin))
        self.rows = self._new_rows(source.dataloader)
        self.digest: str | None = None  # of the weights, once it has begun to read

    def close(self) -> None:
        self._hooks.close()

    def _new_rows(self, loader: Any) -> HeldOutRows:
        return self._tracker.new_rows(Positions.of(loader), self._trainer.world_size > 1)

    def _begin(self) -> None:
        """Not before the first batch: other callbacks have their weights swapped in by then."""
        self.digest = digest_of(self._trainer.lightning_module)
        if self._source.dataloader is None:
            self._loaders = EvaluationLoaders.of(self._trainer, self._source.dataloader_idx)
            self.rows = self._new_rows(self._loaders.chosen)

    # Lightning's batches

    def before_batch(self, batch: Any, batch_idx: int, dataloader_idx: int) -> None:
        if self._source.dataloader is not None or step_of(self._trainer) is None:
            self.read_itself()
            return
        if self.digest is None:
            self._begin()
        if self._reads(dataloader_idx):
            self._batch = copied(batch)
            view = self._view(self._batch, batch_idx)
            with self._surviving():
                self._reader.prepare(view)
            if not (self._reader.is_in_compiled_code or self.rows.failure):
                self._reader.listen(self.rows, view)

    def after_batch(self, batch: Any, batch_idx: int, dataloader_idx: int) -> None:
        if not self._reads(dataloader_idx):
            return
        before, self._batch = self._batch, None
        if isinstance(before, MutableMapping):  # factors= may name a key that the step adds
            before.update({key: batch[key] for key in batch if key not in before})
        with self._surviving(), as_in_validation(self._trainer, self.rows.batch_seed):
            self._add(before, batch_idx, has_run=True)

    def _reads(self, dataloader_idx: int) -> bool:
        if self._loaders is None or self._has_all_rows or self.rows.failure:
            return False
        return self._loaders.are_zipped or dataloader_idx == self._loaders.index

    # Batches that no loop of Lightning's brings

    def read_itself(self, only_first: bool = False, averages: bool = True) -> None:
        """Unless it has read something. If it `averages`, it takes the weights of a validation."""
        if self.digest is not None:
            return
        trainer, raw, seed = self._trainer, self._tap.raw, self._tracker.options.seed
        is_brief = only_first or trainer.sanity_checking or trainer.fast_dev_run
        with self._surviving(), as_in_validation(trainer, seed, averages):
            self._begin()
            loader = self._loaders.chosen if self._loaders else self._source.dataloader
            with borrowed_randomness(
                seed, trainer.lightning_module.device, parts_of_loader(loader)
            ):
                for batch_idx, batch in enumerate(islice(self._batches(), 1 if is_brief else None)):
                    self._add_unmoved(batch, batch_idx)
        self._has_all_rows = True
        self._tap.raw = raw  # another callback may still need Lightning's batch

    def _batches(self) -> Iterable[Any]:
        if self._loaders is not None:
            return self._loaders.batches()
        if self._source.most_batches is None:
            return batches_of(self._source.dataloader, self.rows, self._tracker.warn_once)
        return islice(self._source.dataloader, self._source.most_batches)

    def _add_unmoved(self, batch: Any, batch_idx: int) -> None:
        """It is moved as Lightning would move it."""
        trainer, module = self._trainer, self._trainer.lightning_module
        index = (self._loaders.index_for_step or 0) if self._loaders else 0
        batch = trainer.precision_plugin.convert_input(copied(batch))
        batch = module._on_before_batch_transfer(batch, dataloader_idx=index)
        batch = trainer.strategy.batch_to_device(batch, dataloader_idx=index)
        if not self._has_all_rows:
            with borrowed_randomness(self.rows.batch_seed, module.device):
                self._add(batch, batch_idx, has_run=False)

    def try_on(self, batch: Any) -> None:
        """A batch of training."""
        with as_in_validation(self._trainer, 0):
            view = replace(self._view(batch, 0), is_held_out=False)
            self._reader.add(self.rows, view, has_run=False)

    # Any batch

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        proven = self._proven or self.rows.layout is not None
        try:
            yield
        except Exception as error:
            if not proven:
                raise
            self._reader.stop_listening()
            self.rows.failure = str(error).removesuffix(HOW_TO_ENCODE).rstrip(". ") or repr(error)

    def _add(self, batch: Any, batch_idx: int, has_run: bool) -> None:
        """Zipped loaders are read past the end of one for as long as the options do without it."""
        loaders, view = self._loaders, self._view(batch, batch_idx)
        parts = loaders.split(batch, batch_idx) if loaders and loaders.are_zipped else None
        if parts and parts.chosen is None and any(self._defaults):
            self._has_all_rows = True
            self._reader.stop_listening()
            return
        try:
            self._reader.prepare(view)
            has_run = self._hear_step(view, batch, batch_idx, has_run)
            self._reader.add(self.rows, view, has_run)
        except Exception:
            if not (parts and parts.some_ended):
                raise
            self._has_all_rows = True

    def _hear_step(self, view: CastBatch, batch: Any, batch_idx: int, has_run: bool) -> bool:
        """Run the user's step where we could not listen to it. Gives whether it has been heard."""
        trainer, reader, loaders = self._trainer, self._reader, self._loaders
        if not (loaders and reader.listens and step_of(trainer)):
            return has_run
        was_heard = has_run and reader.is_listening and not reader.is_in_compiled_code
        if was_heard and not ((n_missed := reader.n_missed) and anything_was_compiled()):
            return True
        reader.listen(self.rows, view)
        arguments = copied(batch), batch_idx, loaders.index_for_step
        view.running(lambda _: run_step(trainer, *arguments), has_run=False)
        if was_heard:
            reader.is_in_compiled_code = reader.n_missed < n_missed
        return True

    @property
    def _defaults(self) -> tuple[bool, bool]:
        """Whether the latents, and the factors, are found without a function of the user's."""
        picks = self._source.picks
        return not callable(picks.encode), picks.factors is None or picks.factors is True

    def _view(self, batch: Any, batch_idx: int) -> CastBatch:
        loaders, (of_encode, of_factors) = self._loaders, self._defaults

        def seen(whole: Any, by_default: bool) -> Any:
            if loaders is None or not loaders.are_zipped or whole is None:
                return whole
            return loaders.split(whole, batch_idx).seen_by(by_default)

        step = None
        if loaders is not None:
            step = StepCall(name_of_step(self._trainer), batch, loaders.index_for_step or 0)
        return CastBatch(
            model=self._trainer.model,
            to_encode=seen(batch, of_encode),
            with_factors=seen(batch, of_factors),
            step=step,
            raw=seen(self._tap.raw, of_factors),
            precision=str(self._trainer.precision),
            forward_context=self._trainer.precision_plugin.forward_context,
            warn_once=self._tracker.warn_once,
        )
