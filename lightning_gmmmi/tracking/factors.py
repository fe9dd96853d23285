"""From a batch to its factors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..analysis.inputs import split_columns
from ..errors import InputError

Factors = bool | int | str | Callable[[Any], Any] | None


def factor_columns(
    factors: Factors, batch: Any, max_columns: int
) -> tuple[list[np.ndarray], list[str] | None]:
    """The batch's factors as 1-D arrays (none if it has none), and their names if they have any."""
    try:
        found = _find_factors(factors, batch)
        if found is None:
            return [], None
        # The default collate turns a tuple of factors for each row into a list of columns.
        if isinstance(found, list | tuple) and found and _is_column(found[0]):
            return split_columns(dict(enumerate(found)), "factors", max_columns)[0], None
        return split_columns(found, "factors", max_columns)
    except (InputError, LookupError) as error:
        raise InputError(
            f"The factors of a batch could not be read: {error} Pass factors=lambda batch: ... "
            "to pick them, or factors=False if there are none."
        ) from error


def _is_column(value: Any) -> bool:
    return getattr(value, "ndim", 0) > 0 or (
        isinstance(value, Sequence) and not isinstance(value, str)
    )


def _find_factors(factors: Factors, batch: Any) -> Any:
    if callable(factors):
        return factors(batch)
    if factors is False:
        return None
    if factors is not None and factors is not True:
        return batch[factors]
    if isinstance(batch, Mapping):
        return batch.get("factors")
    return batch[1] if isinstance(batch, list | tuple) and len(batch) > 1 else None
