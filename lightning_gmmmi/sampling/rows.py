"""Which rows count: those with nothing missing, and whose class is not tiny."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from scipy.special import ndtri, stdtrit

from ..array_types import Floats, Indices
from ..columns.column import Column
from ..columns.limits import ENOUGH_ROWS, FEWEST_ROWS
from ..columns.variables import Variables
from ..config import GMMMIConfig
from ..errors import InputError
from ..significance import critical_z
from .copies import with_copies_grouped
from .dependent_rows import HOW_TO_GROUP, groups_matter, sign_of_groups
from .design import SamplingDesign

# All of these count groups.
FEWEST_ROWS_IN_CLASS = 3
# Below these, error bars are rough.
ENOUGH_ROWS_IN_CLASS = 10
ENOUGH_EVENTS = 25  # rows on which a column leaves its most common value
ENOUGH_FOR_AN_ERROR_BAR = 25  # G draws give it to 1 / √2G, which is then twice the bootstrap's own
MOST_COUNTED = 32  # of the given columns, as needing rows: a penalty keeps the rest in check
USUAL_QUANTILE = 0.975  # of a 95% interval


def design_for_table(
    x: Variables,
    y: Variables | None,
    groups: Indices | None,
    config: GMMMIConfig,
    seed: int,
    is_quantised: bool = False,
) -> tuple[SamplingDesign, str | None]:
    """The design for all estimates on these columns, and a warning if it seems to lack groups.

    If x `is_quantised`, equal rows are no copies: many inputs share a code.
    """
    table = SamplingDesign.of(x.n_rows, config, seed, groups)
    check_groups(table)
    if x.n_rows < FEWEST_ROWS:
        return table, None
    distinct = table.rows
    if is_quantised:
        x = replace(x, categorical=(True,) * len(x))
    else:
        table, distinct = with_copies_grouped(x, y, table)
    if table.has_few_groups and not table.groups.are_alone and not groups_matter(x, y, table):
        # The estimate is then that of rows alone, and only its error bar rests on the groups.
        table = replace(table, enough_groups=ENOUGH_FOR_AN_ERROR_BAR)
    sign = sign_of_groups(x, y, table.restricted(distinct)) if groups is None else None
    return table.flagged("dependent_rows", bool(sign)), sign and HOW_TO_GROUP.format(sign=sign)


def design_for_pair(
    x: Column, y: Column, table: SamplingDesign, n_given: int = 0
) -> SamplingDesign:
    """From columns of the whole table, and its design."""
    design = table.restricted((x.valid & y.valid)[table.rows])
    _check_size(design, "with no NaN or infinite value")
    return _in_common_classes(y if y.categorical else None, design, min(n_given, MOST_COUNTED))


def design_for_given(given: Variables, table: SamplingDesign) -> SamplingDesign:
    """The rows in which all that is given is known."""
    design = table.restricted(_is_complete(given)[table.rows])
    _check_size(design, "in which all that is given is known")
    for index in np.flatnonzero(given.categorical).tolist():
        levels = design.column(given.column(index), 0, True).restricted(design.rows).levels
        if 2 * levels.counts[levels.support == 1].sum() > design.n_rows:
            unit = "group" if design.n_table_groups else "row"
            remedy = (
                " If it names the groups themselves, pass it as given= or as groups=, not both."
            )
            raise InputError(
                f"Most classes of the given {given.names[index]!r} occur in one {unit} only, so "
                f"their effect on other {unit}s cannot be learned. Give coarser classes."
                + remedy
                * (unit == "group")
            )
    return design


def design_for_vectors(sides: Sequence[Variables], table: SamplingDesign) -> SamplingDesign:
    """From x, or x and y, of the whole table, and its design.

    A row that recurs in groups which otherwise differ will recur in new ones too, so here it is
    evidence each time. Only a single column could be credited with it by its last digits.
    """
    table = table.with_recurring_rows()
    design = table.restricted(np.logical_and.reduce([*map(_is_complete, sides)])[table.rows])
    _check_size(design, "with no NaN or infinite value in any column")
    y = table.column(sides[-1].column(0), 0, True)
    return _in_common_classes(y if sides[-1].categorical[0] else None, design, 1)


def are_few(n_rows: Indices | int, n_classes: Indices | int, n_more: int = 0) -> np.ndarray:
    """Whether to flag `few_samples`. `n_more` counts the columns beyond a pair."""
    least = np.maximum(ENOUGH_ROWS * (1 + n_more), ENOUGH_ROWS_IN_CLASS * n_classes)
    return np.asarray(n_rows < least)


def has_few_events(
    n_events: Indices | int, mean: Floats | float, error: Floats | float
) -> np.ndarray:
    """No resampling shows an event that these rows lack, and one may be all the difference."""
    return np.asarray((n_events > 0) & (n_events < ENOUGH_EVENTS) & (mean < critical_z() * error))


def allowance_for_few_groups(design: SamplingDesign) -> tuple[float, float]:
    """A factor for the bootstrap's scatter, and an error in nat that is 0 with enough groups.

    A bootstrap of G groups finds (G - 1) / G of the variance, with G - 1 degrees of freedom
    (Cameron, Gelbach and Miller 2008). And one more group could move any estimate by about 1 / G.
    """
    n = max(2.0, design.groups.effective_count)
    factor = (n / (n - 1)) ** 0.5 * stdtrit(n - 1, USUAL_QUANTILE) / ndtri(USUAL_QUANTILE)
    return float(factor), max(0.0, 1 / n - 1 / ENOUGH_ROWS)


def check_groups(design: SamplingDesign, which: str = "") -> None:
    if not design.groups.are_alone and design.groups.count < design.fewest_groups:
        raise InputError(
            f"An estimate for new groups needs at least {design.fewest_groups} groups{which}, but "
            f"there are {design.groups.count}. Hold out more groups, or pass smaller ones that are "
            "still independent of each other."
        )


def in_common_classes(design: SamplingDesign) -> str:
    """Which rows are meant, for a message."""
    if design.n_table_groups:
        return f"in classes that occur in {FEWEST_ROWS_IN_CLASS} groups or more"
    return f"in classes of {FEWEST_ROWS_IN_CLASS} rows or more"


def _in_common_classes(y: Column | None, design: SamplingDesign, n_more: int) -> SamplingDesign:
    n_draws, n_classes = design.n_rows, 1
    if y is not None:
        levels = y.restricted(design.rows).levels
        is_common = levels.support >= FEWEST_ROWS_IN_CLASS
        n_draws, n_classes = int(levels.support[is_common].sum()), int(is_common.sum())
        design = design.restricted(is_common[levels.of_row])
        _check_size(design, in_common_classes(design))
        design = design.flagged("rare_classes", not is_common.all())
    few = are_few(n_draws, n_classes, n_more) or design.has_few_groups
    return design.flagged("few_samples", bool(few))


def _is_complete(variables: Variables) -> NDArray[np.bool_]:
    values = variables.values
    if not issparse(values):
        return np.asarray(np.isfinite(values).all(0))
    return np.bincount(values.indices[~np.isfinite(values.data)], None, variables.n_rows) == 0


def _check_size(design: SamplingDesign, which: str) -> None:
    if design.n_rows < FEWEST_ROWS:
        raise InputError(
            f"An estimate needs at least {FEWEST_ROWS} rows {which}, but there are "
            f"{design.n_rows} of {design.table_size}."
        )
    check_groups(design, f" with rows {which}")
