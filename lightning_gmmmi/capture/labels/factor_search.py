"""Where in a batch the factors are."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...columns.inputs import as_array
from ...errors import InputError
from ..batches import FACTOR_KEYS, fields_of, first_view, mask_key
from .factors import FactorArrays, factor_arrays, factor_columns

Factors = bool | int | str | Sequence[str | int] | Callable[[Any], Any] | None

HOW_TO_PICK = "Pass factors=lambda batch: ... to pick them, or factors=False if there are none."
FILE_NAME = re.compile(r".*[/\\].*|.+\.[A-Za-z]\w{1,4}")
FEWEST_TO_TELL = 8  # rows of a batch
WIDE_AS_INPUTS = 32
ALIKE = 0.5  # a correlation
MOST_GUESSED = 1024  # columns
IS_INDEX = "looks like an index of the rows"


@dataclass(frozen=True)
class FactorSource:
    pick: Callable[[Any], Any]
    name: str
    warning: str | None = None
    keys: tuple[Any, ...] = ()  # of the batch, one for each array; none for a function

    def __call__(self, batch: Any) -> FactorArrays:
        try:
            return factor_arrays(self.pick(batch))
        except (InputError, LookupError) as error:
            keys = f" Its keys are {list(batch)}." if isinstance(batch, Mapping) else ""
            raise unreadable(
                f"{error if isinstance(error, InputError) else repr(error)}{keys}"
            ) from error


def unreadable(cause: object) -> InputError:
    return InputError(f"The factors of a batch could not be read: {cause} {HOW_TO_PICK}")


def check_factors(factors: Any) -> None:
    keys = factors if isinstance(factors, list | tuple) else [factors]
    if not (factors is None or callable(factors) or all(isinstance(k, str | int) for k in keys)):
        raise InputError(
            f"factors must be a key or index of the batch, a list of them, a function of the "
            f"batch, or False, not a {type(factors).__name__}."
        )


def find_factors(
    factors: Factors,
    batch: Any,
    n_rows: int | None,
    were_named: bool,
    groups: object,
    views: Collection[int],
) -> FactorSource:
    """From the first batch. `were_named` says that the user expects some.

    A guessed key must have `n_rows` labels. With None, they may be labels of positions.

    `groups` is the option of that name: the ids that it points to are no factors. Nor are the
    items that are further `views` of the inputs.
    """
    if callable(factors):
        return FactorSource(factors, "your factors function")
    if factors is False:
        return _nowhere()
    if isinstance(factors, list | tuple):
        names = [key if isinstance(key, str) else f"f{i}" for i, key in enumerate(factors)]
        return _at_keys(dict(zip(names, factors, strict=True)))
    if factors is not None and factors is not True:
        return _at(factors)
    if isinstance(fields := fields_of(batch), Mapping):
        return _in_dict({key: fields[key] for key in fields if key != groups}, n_rows)
    if views:
        rest = [index for index in range(1, len(batch)) if index not in views]
        labels = [i for i in rest if not (_why_not(batch, i) or is_place(groups, i, batch))]
        return _at(labels[0]) if labels else _nowhere()
    if isinstance(batch, list | tuple) and is_place(groups, 1, batch):
        return _at(2) if len(batch) > 2 else _nowhere()
    return (
        _in_tuple(batch, were_named, n_rows is None)
        if isinstance(batch, list | tuple)
        else _nowhere()
    )


def is_place(option: object, index: int, batch: Sequence[Any]) -> bool:
    """Whether the option points at this item of the batch."""
    return type(option) is int and option % len(batch) == index


def _nowhere(warning: str | None = None) -> FactorSource:
    return FactorSource(lambda batch: None, "", warning)


def _at(key: Any, warning: str | None = None) -> FactorSource:
    return FactorSource(lambda batch: batch[key], f"batch[{key!r}]", warning, (key,))


def _at_keys(keys: Mapping[str, Any]) -> FactorSource:
    name = ", ".join(f"batch[{key!r}]" for key in keys.values())

    def pick(batch: Any) -> dict[str, Any]:
        return {name: batch[key] for name, key in keys.items()}

    return FactorSource(pick, name, keys=tuple(keys.values()))


def _in_dict(batch: Mapping[Any, Any], n_rows: int | None) -> FactorSource:
    key = next((key for key in FACTOR_KEYS if batch.get(key) is not None), None)
    if key is None:
        return _nowhere()
    if key == "factors":
        return _at(key)
    source = _at(key) if isinstance(batch[key], Mapping) else _at_keys({key: key})
    # This key is a guess, so it must not stop a run that does without factors.
    if reason := _unfit(source, batch, n_rows) or _why_not(batch, key, n_rows is None):
        return _nowhere(
            f"batch[{key!r}] {reason}, so there are no factors. Pass factors={key!r} to take it, "
            "or factors=False to silence this."
        )
    return source


def _unfit(source: FactorSource, batch: Any, n_rows: int | None) -> str | None:
    try:
        arrays = source(batch).values
        if n_rows is None:
            return None
        columns, _ = factor_columns(source(batch), MOST_GUESSED)
    except InputError:
        return "is no table of labels"
    inputs, key = first_view(batch), mask_key(batch)
    are_ids = inputs is not None and inputs.ndim == 2 and not inputs.is_floating_point()
    tokens = batch[key] if key is not None else inputs if are_ids else None
    if tokens is not None and any(each.shape == tokens.shape for each in arrays):
        return "has a label for each token, and the latents have no tokens"
    if any(len(column) != n_rows or not _holds_labels(column) for column in columns):
        return "is no table of labels"
    return None


def _holds_labels(column: np.ndarray) -> bool:
    return column.dtype.kind in "biufU" or all(np.isscalar(value) for value in column)


def _in_tuple(batch: Sequence[Any], were_named: bool, may_be_maps: bool) -> FactorSource:
    """batch[1], unless it surely is something else."""
    if len(batch) < 2:
        return _nowhere()
    reasons = {index: _why_not(batch, index, may_be_maps) for index in range(1, len(batch))}
    others = [index for index in range(2, len(batch)) if not reasons[index]]
    # Alone it may be a time, and with names it is meant.
    stays = not others and (were_named or reasons[1] == IS_INDEX)
    if reasons[1] and not stays:
        taken = f"the factors are batch[{others[0]}]" if others else "there are no factors"
        warning = (
            f"batch[1] {reasons[1]}, so {taken}. Pass factors={others[0] if others else False} to "
            "silence this, or factors=1 to take it all the same."
        )
        return _at(others[0], warning) if others else _nowhere(warning)
    why = None if were_named else reasons[1] or _why_unsure(batch, others)
    better = others[0] if others else False
    remedy = f"Pass factors={better} if so, or factors=1 to silence this."
    return _at(1, why and f"batch[1] is taken for the factors, but it {why}. {remedy}")


def _why_not(batch: Any, key: Any, may_be_maps: bool = False) -> str | None:
    values = _as_array(batch[key])
    if key == mask_key(batch):
        return "is a mask of padding"
    if _all_differ(values) and all(FILE_NAME.fullmatch(str(value)) for value in values):
        return "holds file names"
    if isinstance(key, int) and _are_ids(values) and len(set(np.diff(values))) == 1:
        return IS_INDEX
    inputs = _shaped_alike(batch, values)
    if inputs is not None and may_be_maps and _is_map_of_classes(values, inputs):
        return None
    if inputs is not None and (
        sum(size > 1 for size in values.shape[1:]) > 1 or _is_noisy_copy(values, inputs)
    ):
        return "is another version of the inputs"
    return None


def _why_unsure(batch: Any, others: list[int]) -> str | None:
    values = _as_array(batch[1])
    if _are_ids(values) and others and not _are_ids(_as_array(batch[others[0]])):
        return "may be an index of the rows"
    inputs = _shaped_alike(batch, values)
    is_other = inputs is None or _is_map_of_classes(values, inputs)
    return None if is_other else "may be a version of the inputs"


def _is_map_of_classes(values: np.ndarray, inputs: np.ndarray) -> bool:
    """As segmentation labels often come: real numbers in the shape of the image, but whole."""
    return values.ndim > 2 and not (values % 1).any() and bool((inputs % 1).any())


def _as_array(item: Any) -> np.ndarray:
    """Empty for what is no array, such as a dict."""
    try:
        return np.empty(0) if isinstance(item, Mapping) else np.atleast_1d(as_array(item, ""))
    except (InputError, TypeError, RuntimeError):
        return np.empty(0)


def _all_differ(values: np.ndarray) -> bool:
    return values.ndim == 1 and 0 < len(values) == len(set(map(str, values)))


def _are_ids(values: np.ndarray) -> bool:
    return values.dtype.kind in "iu" and len(values) >= FEWEST_TO_TELL and _all_differ(values)


def _shaped_alike(batch: Any, values: np.ndarray) -> np.ndarray | None:
    """The inputs, if they are wide and `values` are real numbers of their shape."""
    view = first_view(batch)
    if view is None or view.shape != values.shape or values.dtype.kind != "f":
        return None
    return _as_array(view) if values[:1].size >= WIDE_AS_INPUTS else None


def _is_noisy_copy(values: np.ndarray, inputs: np.ndarray) -> bool:
    """An exact copy may be meant: a spectrum's channels can be its factors."""
    if np.array_equal(values, inputs, equal_nan=True):
        return False
    with np.errstate(all="ignore"):
        return bool(np.corrcoef(values.ravel(), inputs.ravel())[0, 1] > ALIKE)
