"""A batch that a trainer's precision may have cast. Its factors get their digits back."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, OnceWarner
from .batch_view import BatchView
from .labels.factor_search import FactorSource
from .labels.factors import FactorArrays
from .labels.group_source import Groups, ids_in

HALF_PRECISION = 2.0**-6  # bfloat16's, with room for a few operations
FLOAT16_MAX = 65504


@dataclass(frozen=True, kw_only=True)
class CastBatch(BatchView):
    raw: Any  # `with_factors` as the loader gave it; None if it was not cast
    precision: str
    forward_context: Callable[[], AbstractContextManager[Any]]
    warn_once: OnceWarner

    def factors(self, source: FactorSource) -> FactorArrays:
        cast = source(self.with_factors)
        if self.raw is None or "64" in self.precision:
            return cast
        try:
            precise = _with_all_digits(cast, source(self.raw))
        except Exception:  # they may need what only the batch hooks add
            precise = None
        if precise is None and any(column.dtype.kind == "f" for column in cast.values):
            self.warn_once(
                "precision",
                f"Precision {self.precision} may have rounded the factors, and a batch hook "
                "changes them, so their digits cannot be taken from the loader. Put them into the "
                "batch as NumPy arrays, which Lightning does not cast.",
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
        with self.forward_context():
            return super().running(call, has_run)


def _with_all_digits(cast: FactorArrays, raw: FactorArrays) -> FactorArrays | None:
    """The raw factors, if they round to the cast ones. A batch hook may have changed them."""
    same = len(cast.values) == len(raw.values) and all(map(_rounds_to, raw.values, cast.values))
    return raw if same else None


def _rounds_to(raw: np.ndarray, cast: np.ndarray) -> bool:
    if raw.shape != cast.shape or cast.dtype.kind != "f":
        return np.array_equal(raw, cast)
    if raw.dtype.kind != "f":
        return False
    overflowed = np.isinf(cast) & (np.abs(raw) > FLOAT16_MAX)
    slack = HALF_PRECISION * np.abs(raw[np.isfinite(raw)]).max(initial=0)
    return bool((np.isclose(raw, cast, 0, slack, equal_nan=True) | overflowed).all())
