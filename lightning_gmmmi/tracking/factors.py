"""From a batch to its factors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..analysis.inputs import split_columns
from ..errors import InputError

Factors = bool | int | str | Callable[[Any], Any] | None


class FactorColumns(NamedTuple):
    """Of one batch: a 1-D array for each factor, and their names if they have any."""

    values: list[np.ndarray]
    names: list[str] | None


def factor_columns(factors: Any, max_columns: int) -> FactorColumns:
    if factors is None:
        return FactorColumns([], None)
    # The default collate turns a tuple of factors for each row into a list of columns.
    if isinstance(factors, list | tuple) and factors and _is_column(factors[0]):
        return FactorColumns(
            split_columns(dict(enumerate(factors)), "factors", max_columns)[0], None
        )
    return FactorColumns(*split_columns(factors, "factors", max_columns))


def factors_of_batch(factors: Factors, batch: Any, max_columns: int) -> FactorColumns:
    try:
        return factor_columns(_find_factors(factors, batch), max_columns)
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
