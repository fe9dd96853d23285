"""A batch under a Trainer, whose precision may have cast it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..capture.labels.factor_search import FactorSource
from ..capture.labels.factors import FactorArrays
from ..capture.labels.group_source import Groups, ids_in
from ..capture.model_reader import BatchView
from ..errors import InputError, OnceWarner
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
            return super().running(call, has_run)
