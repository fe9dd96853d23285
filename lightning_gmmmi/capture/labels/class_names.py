"""Names for the classes of factors that come as numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...columns.variables import Variables
from ...errors import InputError

# A list, or a dict by class number; or a dict of those by factor.
ClassNames = Sequence[str] | Mapping[Any, Any] | None


def names_by_factor(class_names: Any, factors: Sequence[str]) -> dict[str, dict[float, str]]:
    if class_names is None:
        return {}
    by_factor = isinstance(class_names, Mapping) and not any(
        isinstance(each, str) for each in class_names.values()
    )
    if not by_factor and len(factors) != 1:
        raise InputError(
            f"Say whose classes class_names names, as in class_names={{factor: [...]}}. The "
            f"factors are {list(factors)}."
        )
    named = dict(class_names) if by_factor else {factors[0]: class_names}
    if unknown := [factor for factor in named if factor not in factors]:
        raise InputError(f"class_names has {unknown[0]!r}, but the factors are {list(factors)}.")
    return {factor: _by_number(names) for factor, names in named.items()}


def _by_number(names: Any) -> dict[float, str]:
    try:
        if not isinstance(names, str):
            pairs = names.items() if isinstance(names, Mapping) else enumerate(names)
            return {float(number): str(name) for number, name in pairs}
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"class_names must be a list, or a dict from class numbers to names, not {names!r:.80}."
    )


def with_class_names(
    factors: Variables, columns: Mapping[str, np.ndarray], named: Mapping[str, Mapping[float, str]]
) -> Variables:
    """`columns` are as they came. A class without a name keeps its number."""
    classes = dict(factors.class_names)
    for factor in named.keys() & classes.keys():
        codes = factors.column(factors.names.index(factor))
        rows = np.flatnonzero(np.isfinite(codes))
        levels = columns[factor][rows[np.unique(codes[rows], return_index=True)[1]]].tolist()
        classes[factor] = tuple(
            named[factor].get(float(level) if str(level).isdecimal() else level, old)
            for level, old in zip(levels, classes[factor], strict=True)
        )
    return replace(factors, class_names=classes)
