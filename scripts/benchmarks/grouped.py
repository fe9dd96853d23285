"""The part of the accuracy benchmark on rows in groups: pairs, the first pass, and vectors."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from grouped_tasks import GROUPINGS, RELATIONS, Grouping
from printing import print_header, print_row
from timing import here, in_parallel

from lightning_gmmmi import GMMMIConfig, MIEstimate, estimate_mi

TRIAL = np.dtype([(name, float) for name in ("error", "std", "covered", "flagged")])
STRENGTH, WIDTH = 0.7, 32


def _judged(found: MIEstimate, truth: float) -> tuple[float, ...]:
    low, high = found.interval()
    covered = low - 1e-9 <= truth and (truth <= high + 1e-9 or "lower_bound" in found.flags)
    flagged = bool(set(found.flags) - {"lower_bound"})
    return found.mean - truth, found.std, covered, flagged


def pair(grouping: Grouping, name: str, rho: float, seed: int) -> list[tuple[float, ...]]:
    relation, (cause, noise, ids) = RELATIONS[name], grouping.draw(np.random.default_rng(seed), 1)
    x, y = relation.latent(cause, noise[:, 0], rho), relation.factor(cause)
    found = estimate_mi(x, y, categorical=relation.categorical, groups=ids, seed=seed)
    return [_judged(found, relation.truth(rho))]


def first_pass(grouping: Grouping, name: str, rho: float, seed: int) -> list[tuple[float, ...]]:
    relation, (cause, noise, ids) = RELATIONS[name], grouping.draw(np.random.default_rng(seed), 8)
    x, y = relation.latent(cause[:, None], noise, rho), relation.factor(cause)
    config = GMMMIConfig(max_fits=0)
    found = here(x, y, categorical=relation.categorical, groups=ids, config=config, seed=seed)
    return [_judged(found[i, 0], relation.truth(rho)) for i in range(x.shape[1])]


def vector(grouping: Grouping, name: str, rho: float, seed: int) -> list[tuple[float, ...]]:
    """One direction of 32 columns holds all that they know."""
    relation, rng = RELATIONS[name], np.random.default_rng(seed)
    cause, x, ids = grouping.draw(rng, WIDTH)
    x[:, 0] = relation.latent(cause, x[:, 0], rho)
    x = x @ np.linalg.qr(rng.normal(size=(WIDTH, WIDTH)))[0]
    found = estimate_mi(x, relation.factor(cause), categorical=relation.categorical, groups=ids)
    return [_judged(found, relation.truth(rho))]


def trials(
    method: Callable[..., list], grouping: Grouping, name: str, rho: float, seeds: range
) -> np.ndarray:
    rows = [row for seed in seeds for row in method(grouping, name, rho, seed)]
    return np.array(rows, float).view(TRIAL)[:, 0]


def run(seeds: range, vector_seeds: range) -> None:
    print_header(
        f"Rows in groups: {len(seeds)} seeds for each task, and {len(vector_seeds)} for vectors",
        *("estimator", "groups", "tasks", "significant with no dependence", "on the worst task"),
        *("covered", "on the worst task", "bias", "mean std over RMSE, at most"),
        *("over 4 std too high", "flagged"),
    )
    for method, names, own in (
        (pair, list(RELATIONS), seeds),
        (first_pass, list(RELATIONS), seeds),
        (vector, ["normal, number", "normal, 2 classes"], vector_seeds),
    ):
        by_size: dict[int, list[tuple[Grouping, str]]] = defaultdict(list)
        for grouping in GROUPINGS:
            by_size[grouping.n_groups] += [(grouping, name) for name in names]
        for n_groups, tasks in by_size.items():
            null, real = (
                in_parallel([partial(trials, method, g, name, rho, own) for g, name in tasks])
                for rho in (0.0, STRENGTH)
            )
            print_row(method.__name__.replace("_", " "), n_groups, *_summary(null, real))


def _summary(null: np.ndarray, real: np.ndarray) -> list[object]:
    """Of (tasks, trials)."""
    ratios = real["std"].mean(1) / np.sqrt((real["error"] ** 2).mean(1))
    shares = [1 - null["covered"].mean(), 1 - null["covered"].mean(1).min()]
    shares += [real["covered"].mean(), real["covered"].mean(1).min()]
    too_high = sum((each["error"] > 4 * each["std"]).sum() for each in (null, real))
    return [
        *(len(real), *(f"{share:.1%}" for share in shares), f"{real['error'].mean():+.3f}"),
        *(f"{ratios.max():.2f}", f"{too_high} of {2 * math.prod(real.shape):,}"),
        f"{real['flagged'].mean():.0%}",
    ]
