"""`estimate_mi`: one pair of variables."""

from typing import Any, Literal

from ..config import GMMMIConfig, config_or_default, whole_number
from ..estimator.column import Column
from ..estimator.pair import estimate_pair
from ..estimator.torch_isolation import isolated
from ..results.estimate import MIEstimate
from .inputs import as_one_variable, as_variables, check_dimensions, check_same_rows


def estimate_mi(
    x: Any,
    y: Any,
    *,
    categorical: bool | Literal["auto"] = False,
    given: Any = None,
    config: GMMMIConfig | None = None,
    seed: int = 0,
) -> MIEstimate:
    """Estimate I(x; y), or I(x; y | given), with a bootstrap error bar.

    Args:
        x: (N,) numbers, levels or codes: a list, NumPy array, torch tensor or pandas Series.
        y: (N,) continuous values, or labels if `categorical`.
        categorical: Whether y is categorical; "auto" decides from its values.
        given: (N,) or (N, k) continuous values to condition on.
        config: The estimator's settings.
        seed: Fixes the folds, the resamples and the breaking of ties.

    Rows with a NaN or infinite value are left out; `n_used` counts the rest.
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    named = {"x": as_one_variable(x, "x"), "y": as_one_variable(y, "y", categorical)}
    if given is not None:
        named["given"] = as_variables(given, "given", prefix="given")
        check_dimensions(len(named["given"]), "given")
    check_same_rows(**named)
    described = [
        (each.column(index), kind)
        for each in named.values()
        for index, kind in enumerate(each.categorical)
    ]
    first, second, *conditions = (
        Column(values, (seed, role), kind) for role, (values, kind) in enumerate(described)
    )
    with isolated():
        cells = estimate_pair(first, second, conditions, config, seed)
    return cells.only(second.categorical, config.unit)
