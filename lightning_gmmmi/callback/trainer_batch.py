"""A batch under a Trainer, whose precision may have cast it and whose strategy wraps the model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..capture.labels.factor_search import FactorSource
from ..capture.labels.factors import FactorArrays
from ..capture.labels.group_source import Groups, ids_in
from ..capture.model_reader import BatchView
from ..errors import InputError, OnceWarner
from ..tracking.logs.loggers import is_a
from .raw_batches import with_all_digits


@dataclass(frozen=True)
class TrainerBatch(BatchView):
    raw: Any  # `with_factors` as the loader gave it; None if it was not cast
    trainer: Any
    warn_once: OnceWarner

    def factors(self, source: FactorSource) -> FactorArrays:
        cast, precision = source(self.with_factors), self.trainer.precision
        if self.raw is None or "64" in str(precision):
            return cast
        try:
            precise = with_all_digits(cast, source(self.raw))
        except Exception:  # they may need what only the batch hooks add
            precise = None
        if precise is None and any(column.dtype.kind == "f" for column in cast.values):
            self.warn_once(
                "precision",
                f"Precision {precision} may have rounded the factors, and a batch hook changes "
                "them, so their digits cannot be taken from the loader. Put them into the batch "
                "as NumPy arrays, which Lightning does not cast.",
            )
        return precise or cast

    def ids(self, groups: Groups) -> Any:
        """Real numbers come from the batch as it was, since half precision would merge them."""
        ids = ids_in(self.with_factors, groups)
        if self.raw is not None and getattr(ids, "is_floating_point", bool)():
            with suppress(InputError):  # they may need what only the batch hooks add
                return ids_in(self.raw, groups)
        return ids

    def running(self, call: Callable[[Any], Any], has_run: bool) -> Any:
        with self.trainer.precision_plugin.forward_context():
            if is_a(self.trainer.strategy, "FSDPStrategy") and not has_run:
                return _through_wrapper(self.trainer, call, self.to_encode)
            return call(self.to_encode)


def _through_wrapper(trainer: Any, call: Callable[[Any], Any], batch: Any) -> Any:
    """FSDP gathers the parameters only inside its wrapper's forward, where Lightning runs steps."""
    strategy, module = trainer.strategy, trainer.lightning_module
    module._latent_mi_step = call
    try:
        return strategy._forward_redirection(strategy.model, module, "_latent_mi_step", batch)
    finally:
        del module._latent_mi_step
