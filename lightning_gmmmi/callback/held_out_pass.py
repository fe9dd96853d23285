"""The pass in progress: from Lightning's batches to the rows of one evaluation."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ..capture.batches import real_tokens
from ..capture.borrowed_state import borrowed_randomness, evaluating
from ..capture.encoder import Encode, Encoder
from ..capture.factor_search import Factors, FactorSource, find_factors
from ..capture.factors import FactorArrays
from ..capture.group_source import Groups, ids_in, origin_of
from ..capture.outputs import OF_CALLBACK, read_output
from ..capture.places import HOW_TO_ENCODE, LatentsNotFoundError
from ..capture.row_sample import Positions
from ..errors import InputError
from ..tracking.batch_reader import Batch
from ..tracking.loggers import is_a
from ..tracking.tracker import Tracker
from .loaders import EvaluationLoaders
from .raw_batches import tapped, with_all_digits


@dataclass(frozen=True)
class Source:
    """The callback's options that say where the rows are."""

    encode: Encode
    factors: Factors
    groups: Groups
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
        encoder: Encoder,
        loaders: EvaluationLoaders | None,
        proven: bool,
    ) -> None:
        self._trainer, self._tracker, self._source = trainer, tracker, source
        self._encoder, self._loaders, self._proven = encoder, loaders, proven
        positions = Positions.of(loaders.chosen if loaders else source.dataloader)
        self.rows = tracker.new_rows(positions, trainer.world_size > 1)
        self._factor_source: FactorSource | None = None
        self._has_all_rows = False
        self._hooks = ExitStack()
        self._hooks.callback(encoder.stop_listening)
        self._tap = self._hooks.enter_context(tapped(trainer.precision_plugin))

    def close(self) -> None:
        self._hooks.close()

    def before_batch(self, dataloader_idx: int) -> None:
        if self._loaders is None:
            self.read_own_loader()  # now, while other callbacks have their weights swapped in
        elif self._reads(dataloader_idx):
            self._encoder.listen()

    def after_batch(self, batch: Any, batch_idx: int, dataloader_idx: int) -> None:
        if self._loaders is None or not self._reads(dataloader_idx):
            return
        with self._surviving():
            if self._loaders.are_zipped:
                self._add_zipped(self._loaders, batch, batch_idx)
            else:
                self._add(batch, batch, module_has_run=True)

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
                self._add(batch, batch, module_has_run=False)
                if only_first or trainer.sanity_checking or trainer.fast_dev_run:
                    break
        self._tap.raw = raw  # another callback may still need Lightning's batch

    def try_on(self, batch: Any) -> None:
        """A batch that no loop of ours has seen, such as one of training."""
        self._add(batch, batch, module_has_run=False)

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
        default_encode = not callable(self._source.encode)
        default_factors = self._source.factors is None or self._source.factors is True
        if parts.chosen is None and (default_encode or default_factors):
            self._has_all_rows = True
            return

        def with_factors(zipped: Any) -> Any:
            return loaders.split(zipped, batch_idx).seen_by(default_factors)

        try:
            self._add(parts.seen_by(default_encode), batch, True, with_factors)
        except Exception:
            if not parts.some_ended:
                raise
            self._has_all_rows = True

    def _add(
        self,
        to_encode: Any,
        batch: Any,
        module_has_run: bool,
        with_factors: Callable[[Any], Any] = lambda batch: batch,
    ) -> None:
        module = self._trainer.lightning_module
        with borrowed_randomness(self.rows.batch_seed, module.device), evaluating(module):
            output = read_output(self._encoded(to_encode, module_has_run), OF_CALLBACK)
            source = self._source_of_factors(with_factors(batch), output.shape)
            factors = self._factors(batch, lambda whole: source(with_factors(whole)))
            mask = real_tokens(to_encode) if len(output.shape) > 2 else None
            groups = self._ids(batch, with_factors), origin_of(self._source.groups)
            self.rows.add(
                Batch(output, factors, mask, str(self._encoder), source.name, OF_CALLBACK, *groups)
            )

    def _ids(self, batch: Any, with_factors: Callable[[Any], Any]) -> Any:
        """Real numbers come from the batch as it was, since half precision would merge them."""
        groups = self._source.groups
        ids = ids_in(with_factors(batch), groups)
        if self._tap.raw is not None and getattr(ids, "is_floating_point", bool)():
            with suppress(InputError):  # they may need what only the batch hooks add
                return ids_in(with_factors(self._tap.raw), groups)
        return ids

    def _encoded(self, batch: Any, module_has_run: bool) -> Any:
        trainer, encoder = self._trainer, self._encoder
        try:
            with trainer.precision_plugin.forward_context():
                heard = module_has_run and encoder.listens
                if is_a(trainer.strategy, "FSDPStrategy") and not heard:
                    return _through_wrapper(trainer, lambda batch: encoder(batch, False), batch)
                return encoder(batch, module_has_run)
        except InputError:
            raise
        except Exception as error:
            raise LatentsNotFoundError(f"Encoding a batch failed with {error!r}.") from error

    def _source_of_factors(self, batch: Any, latents_shape: tuple[int, ...]) -> FactorSource:
        if self._factor_source is None:
            were_named = bool(self._tracker.options.factor_names)
            found = find_factors(
                self._source.factors, batch, latents_shape, were_named, self._source.groups
            )
            if found.warning:
                self._tracker.warn_once(found.warning, found.warning)
            self._factor_source = found
        return self._factor_source

    def _factors(self, batch: Any, read: Callable[[Any], FactorArrays]) -> FactorArrays:
        cast = read(batch)
        if self._tap.raw is None or "64" in str(self._trainer.precision):
            return cast
        try:
            precise = with_all_digits(cast, read(self._tap.raw))
        except Exception:  # they may need what only the batch hooks add
            precise = None
        if precise is None and any(column.dtype.kind == "f" for column in cast.values):
            self._tracker.warn_once(
                "precision",
                f"Precision {self._trainer.precision} may have rounded the factors, and a batch "
                "hook changes them, so their digits cannot be taken from the loader. Put them "
                "into the batch as NumPy arrays, which Lightning does not cast.",
            )
        return precise or cast


def _through_wrapper(trainer: Any, call: Callable[[Any], Any], batch: Any) -> Any:
    """FSDP gathers the parameters only inside its wrapper's forward, where Lightning runs steps."""
    strategy, module = trainer.strategy, trainer.lightning_module
    module._latent_mi_step = call
    try:
        return strategy._forward_redirection(strategy.model, module, "_latent_mi_step", batch)
    finally:
        del module._latent_mi_step
