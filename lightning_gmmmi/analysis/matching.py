"""`match_latents`: which latents of two models hold the same."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..capture.rows.posterior_means import means_behind
from ..columns.frames import aligned
from ..columns.group_ids import as_groups
from ..columns.inputs import Categorical, as_variables, check_same_rows
from ..columns.limits import most_latents
from ..config import GMMMIConfig, config_or_default, whole_number
from ..errors import InputError
from ..results.matches import Matches
from ..results.mi_matrix import MIMatrix
from ..significance import FALSE_ALARM_RATE
from .matrices.pairs import Pairs
from .matrix import check_size, checked_design, estimated


def match_latents(
    a: Any,
    b: Any,
    *,
    categorical: Categorical = "auto",
    groups: Any = None,
    config: GMMMIConfig | None = None,
    seed: int = 0,
    n_workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Matches:
    """Pair the latents of two models by their MI, which no order, sign or bend of them changes.

    Two latents are partners if they surely share something, if neither surely shares more with
    another, and if that is surely more than they share with latents that have better partners.
    How much they share says how alike they are.

    Args:
        a: (N, D) latents of one model, in any form that `mi_matrix` takes, or what
            `collect_activations` gives. Of a VAE's, it takes the means of the active latents.
        b: Those of another model, for the same rows.
        categorical: Which latents of `b` are codes. Those of `a` are always found from the values.
        groups: An id for each row, if rows are not independent. Default: those that were collected.
        config: The estimator's settings.
        seed: Fixes the estimates.
        n_workers: Worker processes, at most one for each core; 0 computes in this process.
        executor: Any `concurrent.futures.Executor`, in place of the built-in pool.
        progress: Show a progress bar. Default: on long jobs.

    Returns:
        For each latent of `a`, the name of its partner, or None.

    Example:
        >>> a, noise = np.random.default_rng(0).normal(size=(2, 500, 3))
        >>> b = np.c_[np.tanh(a[:, 2]), -a[:, 0], noise[:, 0]] + noise / 10
        >>> dict(match_latents(a, b))
        {'z0': 'z1', 'z1': None, 'z2': 'z0'}
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    if _is_collected(a) and _is_collected(b):
        _check_same_factors(a.factors, b.factors)
        groups = a.groups if groups is None else groups
    a, b, groups = aligned(a=_latents_of(a, "a"), b=_latents_of(b, "b"), groups=groups)
    first = as_variables(a, "a", prefix="z", max_columns=most_latents(config))
    numbers = as_groups(groups, first.n_rows)
    second = as_variables(
        b,
        "b",
        prefix="z",
        categorical=categorical,
        max_columns=most_latents(config),
        groups=numbers,
    )
    check_same_rows(a=first, b=second)
    check_size(first, second, config)
    table = checked_design(first, second, numbers, config, seed)
    matrix = estimated(Pairs(first, second, table, config), n_workers, executor, progress)
    return Matches(_partners(matrix), matrix)


def _partners(matrix: MIMatrix) -> dict[str, str]:
    """The strongest pairs are settled first."""
    mean = np.nan_to_num(matrix.mean)
    low, high = (np.where(np.isnan(end), mean, end) for end in matrix.interval())
    is_sure = matrix.significant(1 - FALSE_ALARM_RATE / mean.size)
    is_best = (high >= low.max(1, keepdims=True)) & (high >= low.max(0, keepdims=True))
    candidates = np.argwhere(is_sure & is_best).tolist()
    rows: list[int] = []
    columns: list[int] = []
    for i, j in sorted(candidates, key=lambda pair: -mean[*pair]):
        # Where all latents go together, so do any two that are left over. What each shares with
        # the latents of a better pair shows how much that is. A twin's pair is no better.
        is_better = low[rows, columns] > high[i, j]
        with_strangers = np.maximum(mean[i, columns], mean[rows, j])[is_better]
        if i not in rows and j not in columns and (low[i, j] > with_strangers).all():
            rows.append(i)
            columns.append(j)
    pairs = zip(rows, columns, strict=True)
    return {matrix.latent_names[i]: matrix.factor_names[j] for i, j in pairs}


def _is_collected(given: Any) -> bool:
    return type(given).__name__ == "Activations"  # which is defined a floor above


def _latents_of(given: Any, name: str) -> Any:
    if _is_collected(given) and given.latents is None:
        raise InputError(
            f"{name} has only layers. Pass one of them, such as "
            f"{name}.layers[{next(iter(given.layers))!r}]."
        )
    return means_behind(given.latents if _is_collected(given) else given)


def _check_same_factors(a: Mapping[str, np.ndarray], b: Mapping[str, np.ndarray]) -> None:
    for name in a.keys() & b.keys():
        if not np.array_equal(a[name], b[name], equal_nan=a[name].dtype.kind == "f"):
            raise InputError(
                f"a and b are not of the same rows: their factor {name!r} differs. Collect both "
                "from one loader, with the same seed and max_samples."
            )
