"""The pass in progress: from Lightning's batches to the rows of one evaluation."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from ..analysis.limits import most_factors
from ..errors import InputError
from ..tracking.borrowed_state import borrowed_randomness, evaluating
from ..tracking.encoder import HOW_TO_ENCODE, Encode, Encoder, LatentsNotFoundError
from ..tracking.factors import FactorColumns, Factors, factors_of_batch
from ..tracking.held_out_rows import HeldOutRows
from ..tracking.loggers import is_a
from ..tracking.row_sample import Positions
from ..tracking.tracker import Tracker
from .loaders import EvaluationLoaders
from .raw_batches import tapped, with_all_digits


@dataclass(frozen=True)
class Source:
    """The callback's options that say where the rows are."""

    encode: Encode
    factors: Factors
    dataloader: Any
    dataloader_idx: int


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
        self.rows = HeldOutRows(tracker.options, positions, trainer.world_size > 1)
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
            for batch in loader:
                batch = trainer.precision_plugin.convert_input(batch)
                batch = module._on_before_batch_transfer(batch, dataloader_idx=0)
                batch = trainer.strategy.batch_to_device(batch, dataloader_idx=0)
                self._add(batch, batch, module_has_run=False)
                if only_first or trainer.sanity_checking or trainer.fast_dev_run:
                    break
        self._tap.raw = raw  # another callback may still need Lightning's batch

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
            output = encoded(self._trainer, self._encoder, to_encode, module_has_run)
            self.rows.add(output, self._factors(batch, with_factors))

    def _factors(self, batch: Any, view: Callable[[Any], Any]) -> FactorColumns:
        def read(whole: Any) -> FactorColumns:
            limit = most_factors(self._tracker.options.config)
            return factors_of_batch(self._source.factors, view(whole), limit)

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


def encoded(trainer: Any, encoder: Encoder, batch: Any, module_has_run: bool) -> Any:
    try:
        with trainer.precision_plugin.forward_context():
            heard = module_has_run and encoder.submodule is not None
            if is_a(trainer.strategy, "FSDPStrategy") and not heard:
                return _through_wrapper(trainer, lambda batch: encoder(batch, False), batch)
            return encoder(batch, module_has_run)
    except InputError:
        raise
    except Exception as error:
        raise LatentsNotFoundError(f"Encoding a batch failed with {error!r}.") from error


def _through_wrapper(trainer: Any, call: Callable[[Any], Any], batch: Any) -> Any:
    """FSDP gathers the parameters only inside its wrapper's forward, where Lightning runs steps."""
    strategy, module = trainer.strategy, trainer.lightning_module
    module._latent_mi_step = call
    try:
        return strategy._forward_redirection(strategy.model, module, "_latent_mi_step", batch)
    finally:
        del module._latent_mi_step
