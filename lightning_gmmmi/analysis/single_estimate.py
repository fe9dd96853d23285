"""`estimate_mi` and `total_correlation`: one number, with its error bar."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..columns.column import Column
from ..columns.conditions import Condition, as_given
from ..columns.frames import aligned
from ..columns.group_ids import as_groups
from ..columns.inputs import as_variables, as_vector, check_same_rows
from ..columns.kinds import looks_categorical
from ..columns.limits import most_latents
from ..columns.markers import Missing, check_missing
from ..columns.variables import Variables
from ..config import GMMMIConfig, config_or_default, refits, whole_number
from ..errors import warn
from ..estimators.conditional.dispatch import confounders_of, estimate_pair_given
from ..estimators.dispatch import estimate_pair, estimate_total_correlation
from ..estimators.torch_isolation import isolated
from ..parallel.runner import Runner
from ..results.estimate import MIEstimate
from ..sampling.design import SamplingDesign
from .joint import JointEstimator, at_least_best
from .matrices.estimate import describe_failures, estimate_matrix
from .matrices.pairs import Pairs
from .matrix import checked_design
from .tree_bound import at_least_tree

MOST_FOR_TREE = 256  # columns, whose pairs take a few seconds
COLUMNS_FITTED = 8  # of a vector, in search of its best


def estimate_mi(
    x: Any,
    y: Any,
    *,
    categorical: bool | Literal["auto"] = False,
    missing: Missing = None,
    given: Any = None,
    groups: Any = None,
    config: GMMMIConfig | None = None,
    seed: int = 0,
) -> MIEstimate:
    """Estimate I(x; y), or I(x; y | given), with a bootstrap error bar.

    Args:
        x: (N,) or (N, d) numbers, levels or codes: a list, array, tensor, Series or DataFrame.
        y: (N,) or (N, d) continuous values, or labels if `categorical`.
        categorical: Whether y is categorical; "auto" decides from its values.
        missing: Values of y and of `given` that mean no label, such as [255, "Unknown"], or a dict
            of those by column. Their rows are left out. [] says that there are none.
        given: (N,) or (N, k) numbers or classes to condition on; a dict or DataFrame for both.
        groups: An id for each row, such as its patient or sentence, if rows are not independent.
            The result is then the MI that holds for new groups. False says that they are.
        config: The estimator's settings.
        seed: Fixes the folds, the resamples and the breaking of ties.

    Returns:
        The estimate. Rows with a NaN or infinite value are left out; `n_used` counts the rest. For
        vectors and with `given`, the flag "lower_bound" says that there may be more than was found.

    Example:
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> low, high = estimate_mi(x, x + noise).interval(0.95)
        >>> low < 0.347 < high  # log(2) / 2
        True
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    check_missing(missing)
    x, y, given, groups = aligned(x=x, y=y, given=given, groups=groups)
    named = {"x": as_vector(x, "x")}
    numbers = as_groups(groups, named["x"].n_rows)
    named["y"] = as_vector(y, "y", categorical, numbers, missing)
    are_vectors = len(named["x"]) + len(named["y"]) > 2
    if given is not None:
        named["given"] = as_given(given, numbers, are_vectors or not refits(config), missing)
    check_same_rows(**named)
    xs, ys, ws = named["x"], named["y"], named.get("given")
    check_missing(missing, ys.names + (ws.names if ws else ()))
    wider, other = sorted((xs, ys), key=len, reverse=True)
    if are_vectors:
        _warn_of_classes(other)
    table = checked_design(wider, other, numbers, config, seed)
    with isolated():
        found = _estimate(xs, ys, ws, table, config)
    return replace(found, given=ws.names if ws else (), _rows=table.fingerprints(xs, ys))


def _estimate(
    xs: Variables, ys: Variables, ws: Variables | None, table: SamplingDesign, config: GMMMIConfig
) -> MIEstimate:
    if len(xs) + len(ys) > 2:
        return _of_vectors(xs, ys, ws, table, config)
    x = table.column(xs.column(0), 0)
    y = table.column(ys.column(0), 1, ys.categorical[0])
    if ws is None:
        entries = estimate_pair(x, y, table, config)
    else:
        entries = estimate_pair_given(x, y, confounders_of(ws, table, config), config)
    return entries.only(y.categorical, config.unit, table)


def _of_vectors(
    xs: Variables, ys: Variables, ws: Variables | None, table: SamplingDesign, config: GMMMIConfig
) -> MIEstimate:
    if len(xs) == 1:
        xs, ys = ys, xs
    joint = JointEstimator(xs, table, config)(ys, ws)
    if len(ys) > 1:
        return joint
    config = replace(config, integration="data", debias=True, max_fits=COLUMNS_FITTED)
    pairs = Pairs(xs, ys, table, config, Condition(ws) if ws else None)
    columns, failures = estimate_matrix(pairs, Runner(0))
    if failures:
        warn(f"The best single column may have been missed. {describe_failures(failures)}")
    return at_least_best(joint, columns, 0)


def _warn_of_classes(y: Variables) -> None:
    """A few whole numbers are found to be classes, but a vector takes many for amounts."""
    known = y.column(0)[np.isfinite(y.column(0))]
    if len(y) > 1 or y.categorical[0] or not len(known) or (known % 1).any():
        return
    levels = Column(known, (0, 0)).levels
    if not levels.are_few and looks_categorical(levels.values, levels.counts) and levels.has_ties:
        warn(
            f"y has {len(levels.values)} whole numbers that look like classes, but they are taken "
            "for amounts, which reads too low if their order means nothing. If they are classes, "
            "pass categorical=True."
        )


def total_correlation(
    latents: Any, *, groups: Any = None, config: GMMMIConfig | None = None, seed: int = 0
) -> MIEstimate:
    """Estimate the sum of the columns' entropies less their joint entropy: 0 if independent.

    Args:
        latents: (N, D) numbers: an array or tensor, dense or sparse, a DataFrame or a dict.
        groups: An id for each row, such as its patient or sentence, if rows are not independent.
            The result is then the MI that holds for new groups. False says that they are.
        config: The estimator's settings.
        seed: Fixes the folds, the resamples and the breaking of ties.

    Returns:
        The estimate, without the rows that have a NaN or infinite value. The flag "lower_bound"
        says that the columns may share more than was found.

    Example:
        >>> a, b, c = np.random.default_rng(0).normal(size=(3, 2000))
        >>> low, high = total_correlation(np.c_[a, a + b, a + b + c]).interval(0.95)
        >>> low < 0.896 < high  # log(6) / 2
        True
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    latents, groups = aligned(latents=latents, groups=groups)
    variables = as_variables(latents, "latents", prefix="z", max_columns=most_latents(config))
    table = checked_design(variables, None, as_groups(groups, variables.n_rows), config, seed)
    with isolated():
        total = estimate_total_correlation(variables, table, config)
    if 2 < len(variables) <= MOST_FOR_TREE:
        pairs = Pairs(variables, None, table, replace(config, max_fits=0))
        counted, _ = estimate_matrix(pairs, Runner(0))
        total = at_least_tree(total, counted)
    return replace(total, _rows=table.fingerprints(variables))
