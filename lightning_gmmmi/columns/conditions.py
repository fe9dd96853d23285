"""`given=`: what MI is conditioned on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..array_types import Indices
from ..errors import InputError
from ..results.given import OTHER_FACTORS, Given
from ..results.names import position_of
from .inputs import as_variables, check_same_rows
from .limits import MOST_GIVEN, MOST_OTHER_FACTORS
from .markers import Missing
from .variables import Variables


@dataclass(frozen=True)
class Condition:
    """The same columns for each factor or, with `of_other_factors`, all but the factor itself."""

    variables: Variables
    of_other_factors: bool = False

    @classmethod
    def among(cls, factors: Variables | None, given: Given) -> "Condition | None":
        """None if that leaves nothing to condition on."""
        names = factors.names if factors else ()
        check_among(names, given)
        if factors is None or not given or (given == OTHER_FACTORS and len(factors) == 1):
            return None
        if given == OTHER_FACTORS:
            return cls(factors, True)
        return cls(factors.take([names.index(name) for name in given]))

    @property
    def given(self) -> Given:
        return OTHER_FACTORS if self.of_other_factors else self.variables.names

    @property
    def n_sets(self) -> int:
        """How many different ones the factors have."""
        return len(self.variables) if self.of_other_factors else 1

    def of_factor(self, index: int) -> Variables:
        if not self.of_other_factors:
            return self.variables
        return self.variables.take([j for j in range(len(self.variables)) if j != index])


def as_condition(
    given: Any,
    latents: Variables,
    factors: Variables | None,
    groups: Indices | None,
    classes: bool,
    missing: Missing,
) -> Condition | None:
    """From names of factors, or from columns. With `classes`, those may be categorical."""
    if (
        given is None
        or (_are_names(given) and len(given) != latents.n_rows)
        or isinstance(given, str)
    ):
        return Condition.among(factors, as_names(given))
    variables = as_given(given, groups, classes, missing)
    check_same_rows(latents=latents, given=variables)
    return Condition(variables)


def as_given(data: Any, groups: Indices | None, classes: bool, missing: Missing) -> Variables:
    kinds = "auto" if classes else None
    return as_variables(
        data,
        "given",
        prefix="given",
        categorical=kinds,
        max_columns=MOST_GIVEN,
        groups=groups,
        missing=missing,
    )


def as_names(given: Any, option: str = "given") -> Given:
    if isinstance(given, str):
        given = [given]
    if given is not None and not _are_names(given):
        raise InputError(
            f"{option} must be a list of names of factors, or {OTHER_FACTORS!r}, not a "
            f"{type(given).__name__}. To use other values, make them factors too."
        )
    names = tuple(dict.fromkeys(given or ()))
    return OTHER_FACTORS if names == (OTHER_FACTORS,) else names


def check_among(factor_names: Sequence[str], given: Given) -> None:
    if given and not factor_names:
        raise InputError(f"given={given!r} refers to the factors, but there are none. Pass them.")
    if given == OTHER_FACTORS and len(factor_names) > MOST_OTHER_FACTORS:
        raise InputError(
            f"given={given!r} takes at most {MOST_OTHER_FACTORS} factors, since each needs its own "
            f"model of the rest, but there are {len(factor_names):,}. Name those to condition on."
        )
    for name in () if given == OTHER_FACTORS else given:
        position_of(name, factor_names, "factor", InputError)


def _are_names(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(isinstance(each, str) for each in given)
