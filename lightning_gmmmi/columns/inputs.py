"""The edge: whatever users pass is checked here once, and becomes named columns of floats."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
import torch
from scipy.sparse import coo_array, csr_array, issparse

from ..array_types import Floats, Indices
from ..config import GMMMIConfig
from ..errors import InputError, warn
from ..results.names import position_of
from .frames import from_frame, stacked_vectors
from .kinds import IGNORED, counts_by_group, has_ignored, looks_categorical, may_recur
from .limits import FEW_LEVELS, MOST_LATENTS, check_width, most_factors
from .markers import Missing, as_text, marker_warning, markers_of, without_markers
from .variables import Variables

Categorical = Literal["auto"] | bool | Sequence[str | int]

MOST_DIMENSIONS = 10
NUMBERS_AT_ONCE = 2**15  # of the rows that are turned into columns: they stay in the cache


def as_variables(
    data: Any,
    what: str,
    *,
    prefix: str,
    names: Sequence[str] | None = None,
    categorical: Categorical | None = None,
    max_columns: int | None = None,
    groups: Indices | None = None,
    missing: Missing = (),
) -> Variables:
    """`categorical` is None for a kind of variable that is always continuous.

    By default no value is a marker of a missing one, or suspected of that.
    """
    if categorical is None and (sparse := as_sparse(data)) is not None:
        check_width(sparse.shape[1], sparse.shape, what, max_columns)
        labels = resolve_names(sparse.shape[1], names, None, prefix, what)
        return Variables(sparse.T.tocsr(), labels, (False,) * len(labels))
    columns, own_names = split_columns(data, what, max_columns)
    labels = resolve_names(len(columns), names, own_names, prefix, what)
    narrow = all(column.dtype == np.float32 for column in columns)
    values = np.empty((len(columns), len(columns[0])), np.float32 if narrow else float)
    if isinstance(columns, np.ndarray) and columns.dtype == values.dtype:
        columns = _filled(values, columns)
    if categorical is None and (count := sum(map(_n_infinite, columns))):
        warn(overflow_of(count, what))
    wishes = categorical_wishes(False if categorical is None else categorical, labels)
    columns = _without_markers(dict(zip(labels, columns, strict=True)), wishes, missing)
    classes = {}
    for row, column, name, wish in zip(values, columns, labels, wishes, strict=True):
        row[:], levels = _convert(column, name, wish, categorical is not None, groups)
        if levels is not None:
            classes[name] = tuple(f"{v:g}" if isinstance(v, float) else str(v) for v in levels)
    return Variables(values, labels, tuple(name in classes for name in labels), classes)


def _filled(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """With a (D, N) view of a table. Read whole, a column would miss the cache at each row."""
    step = max(8, NUMBERS_AT_ONCE // len(columns))
    for first in range(0, columns.shape[1], step):
        values[:, first : first + step] = columns[:, first : first + step]
    return values


def _without_markers(
    columns: dict[str, np.ndarray], wishes: list[bool | None], missing: Missing
) -> list[np.ndarray]:
    """Those in `missing`, and -100 among class numbers. Any that seem to be left get a warning."""
    for name, wish in zip(columns, wishes, strict=True):
        column = without_markers(columns[name], markers_of(missing, name))
        is_ignored = wish is not False and has_ignored(column)
        columns[name] = without_markers(column, [IGNORED]) if is_ignored else column
    if warning := marker_warning(columns, missing):
        warn(warning)
    return list(columns.values())


def _n_infinite(column: np.ndarray) -> int:
    return int(np.isinf(column).sum()) if column.dtype.kind == "f" else 0


def overflow_of(n_infinite: int, what: str) -> str:
    return (
        f"{n_infinite:,} values of {what} are infinite, and their rows are left out. If they "
        "overflowed, as float16 does beyond 65,504, MI may read far too low: compute them in "
        "float32, or clip them. If they are missing, make them NaN."
    )


def as_sparse(data: Any) -> csr_array | None:
    """Real (N, D) data that SciPy or torch holds sparsely; None for anything else."""
    if isinstance(data, torch.Tensor) and data.layout != torch.strided and data.ndim == 2:
        entries = data.detach().cpu().to_sparse_coo().coalesce()
        if not entries.dense_dim():
            data = coo_array(
                (as_array(entries.values(), "latents"), entries.indices().numpy()), data.shape
            )
    if issparse(data) and data.ndim == 2 and data.dtype.kind in "biuf" and data.shape[1]:
        return csr_array(data, dtype=np.float64)
    return None


def resolve_names(
    n_columns: int,
    names: Sequence[str] | None,
    own_names: Sequence[str] | None,
    prefix: str,
    what: str,
) -> tuple[str, ...]:
    """The names that were asked for, or else the data's own, or else numbered ones."""
    if names is not None and (isinstance(names, str) or len(names) != n_columns):
        raise InputError(
            f"Expected a list of {n_columns} names, one for each column of {what}, not {names!r}."
        )
    default_names = [f"{prefix}{index}" for index in range(n_columns)]
    labels = tuple(map(str, names if names is not None else own_names or default_names))
    if repeated := [name for name, count in Counter(labels).items() if count > 1]:
        raise InputError(f"The names of {what} must differ, but {repeated[0]!r} is repeated.")
    return labels


def as_one_variable(data: Any, name: str, categorical: Categorical | None = None) -> Variables:
    columns, own_names = split_columns(data, name)
    if len(columns) != 1:
        raise InputError(
            f"{name} must hold one value for each row, with shape (N,) or (N, 1), but it has "
            f"{len(columns[0])} rows and {len(columns)} columns. For many columns use mi_matrix."
        )
    return as_variables(data, name, prefix="", names=own_names or [name], categorical=categorical)


def as_vector(
    data: Any,
    name: str,
    categorical: Categorical | None = None,
    groups: Indices | None = None,
    missing: Missing = (),
) -> Variables:
    """Continuous columns, or one of classes: those of several are their combinations."""
    kinds = None if categorical is False and as_sparse(data) is not None else categorical
    variables = as_variables(
        data,
        name,
        prefix=name,
        categorical=kinds,
        max_columns=MOST_LATENTS,
        groups=groups,
        missing=missing,
    )
    if len(variables) == 1:
        return variables
    if not all(variables.categorical):
        return replace(variables, categorical=(False,) * len(variables))
    complete, codes = np.isfinite(variables.values).all(0), np.full((1, variables.n_rows), np.nan)
    _, combination = np.unique(variables.values[:, complete], axis=1, return_inverse=True)
    codes[0, complete] = combination.ravel()
    return Variables(codes, (name,), (True,))


def check_same_rows(**named: Variables) -> None:
    if len({variables.n_rows for variables in named.values()}) > 1:
        counts = " and ".join(f"{name} has {each.n_rows}" for name, each in named.items())
        raise InputError(f"Expected the same number of rows, but {counts}.")


def check_dimensions(n_columns: int, what: str) -> None:
    if n_columns > MOST_DIMENSIONS:
        raise InputError(
            f"{what} has {n_columns} columns, but full-covariance mixtures are fitted to at most "
            f"{MOST_DIMENSIONS}. Expected shape (rows, columns); reduce the columns first."
        )


def split_columns(
    data: Any, what: str, max_columns: int | None = None
) -> tuple[list[np.ndarray] | np.ndarray, list[str] | None]:
    """1-D arrays, and their names if the data has any."""
    name, data = getattr(data, "name", None), from_frame(data)
    if not issparse(data) and (isinstance(data, Mapping) or hasattr(data, "columns")):
        columns, names = list[np.ndarray](), []
        for key, value in data.items():
            parts, _ = split_columns(value, f"{key!r} of {what}", max_columns)
            columns.extend(parts)
            names += [str(key)] if len(parts) == 1 else [f"{key}_{i}" for i in range(len(parts))]
        lengths = {name: len(column) for name, column in zip(names, columns, strict=True)}
        if len(set(lengths.values())) != 1:
            raise InputError(f"Expected columns of one length in {what}, but found {lengths}.")
        check_width(len(columns), (len(columns[0]), len(columns)), what, max_columns)
        return columns, names
    array = as_array(data, what)
    width = math.prod(array.shape[1:])
    check_width(width, array.shape, what, max_columns)
    if array.ndim == 0 or width == 0 or width not in (1, *array.shape[1:]):
        raise InputError(
            f"Expected {what} of shape (rows,) or (rows, columns), not {array.shape}. If each "
            "number of a row is a variable, pass it as .reshape(rows, -1)."
        )
    has_name = isinstance(name, str) and name and width == 1
    return array.reshape(len(array), width).T, [str(name)] if has_name else None


def as_array(data: Any, what: str) -> np.ndarray:
    return stacked_vectors(_as_array(from_frame(data), what))


def _as_array(data: Any, what: str) -> np.ndarray:
    if isinstance(data, torch.Tensor):
        tensor = data.detach().cpu().to_dense()
        exotic = tensor.is_floating_point() and tensor.element_size() < 4
        return (tensor.float() if exotic else tensor).numpy()
    if issparse(data):
        return np.asarray(data.toarray())
    if isinstance(data, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(data), np.array(None), data.data.astype(object))
    if isinstance(data, np.ndarray):
        return np.asarray(data)
    if hasattr(data, "isna"):  # pandas, whose missing values have several spellings
        if str(data.dtype) == "category":
            classes = getattr(data, "cat", data)
            names = [str(name) for name in classes.categories]
            if len(set(names) - {""}) < len(names):
                names = [f"class {code}" for code in range(len(names))]
            return np.array([*names, None], object)[np.asarray(classes.codes)]
        return np.asarray(
            data
            if isinstance(data.dtype, np.dtype) and data.dtype != object
            else data.to_numpy(object, na_value=None)
        )
    if isinstance(data, list | tuple) and data and isinstance(data[0], torch.Tensor):
        data = [as_array(row, what) for row in data]
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise InputError(f"Expected rows of one length in {what}, but they differ.") from error
    # Beside strings, NumPy would turn numbers and NaN into strings too.
    return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array


def categorical_wishes(categorical: Categorical, names: Sequence[str]) -> list[bool | None]:
    """For each column True, False, or None to decide from its values."""
    check_categorical(categorical)
    if isinstance(categorical, str):
        return [None] * len(names)
    if isinstance(categorical, bool | np.bool_):
        return [bool(categorical)] * len(names)
    chosen = {position_of(key, names, "factor", InputError) for key in categorical}
    return [index in chosen for index in range(len(names))]


def check_categorical(categorical: Any) -> None:
    if isinstance(categorical, str):
        understood = categorical == "auto"
    else:
        understood = isinstance(categorical, bool | np.bool_) or (
            isinstance(categorical, Sequence | set | np.ndarray)
            and all(
                isinstance(key, str | Integral) and not isinstance(key, bool) for key in categorical
            )
        )
    if not understood:
        raise InputError(
            "categorical must be 'auto', True, False, or a list of the names or indices of the "
            f"categorical factors, not {categorical!r}."
        )


def _convert(
    column: np.ndarray,
    name: str,
    categorical: bool | None,
    may_be_categorical: bool,
    groups: Indices | None,
) -> tuple[Floats, list[Any] | None]:
    """The values, and the classes that they number if they do."""
    if column.dtype.kind not in "biufOUST":
        raise InputError(f"{name!r} has dtype {column.dtype}. Expected real numbers or labels.")
    if column.dtype.kind in "biuf":
        present = np.isfinite(column)
        known = column[present]
    else:
        present = np.array([not is_missing(value) for value in column.tolist()], dtype=bool)
        items = column[present].tolist()
        numeric = all(isinstance(value, Real | np.bool_) for value in items)
        known = np.array(items if numeric else [as_text(value) for value in items])
    is_text = known.dtype.kind == "U"
    if is_text and categorical is False:
        remedy = "Mark it with categorical=" if may_be_categorical else "It must be continuous"
        raise InputError(
            f"{name!r} holds labels, such as {str(known[0])!r}, not numbers. {remedy}."
        )

    values = np.full(len(column), np.nan)
    could_be_classes = categorical or is_text or (categorical is None and may_recur(known))
    if could_be_classes and len(known):
        levels, codes, counts = np.unique(known, return_inverse=True, return_counts=True)
        if groups is not None and len(groups) == len(column) and not is_text:
            counts = counts_by_group(levels, codes, groups[present])
        if categorical or is_text or looks_categorical(levels, counts):
            if len(levels) == len(known) > FEW_LEVELS:
                raise InputError(
                    f"Every label of the categorical factor {name!r} is different ({len(known)} "
                    "rows). Leave it out if it is an id, or take it as continuous if a number."
                )
            values[present] = codes
            return values, levels.tolist()
    values[present] = known
    return values, [] if categorical else None


def is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return not math.isfinite(value)
    return value is None or (isinstance(value, str | bytes) and not value)


def as_factors(
    data: Any,
    names: Sequence[str] | None,
    categorical: Categorical,
    config: GMMMIConfig,
    groups: Indices | None,
    missing: Missing = (),
) -> Variables:
    return as_variables(
        data,
        "factors",
        prefix="f",
        names=names,
        categorical=categorical,
        max_columns=most_factors(config),
        groups=groups,
        missing=missing,
    )
