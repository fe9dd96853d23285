"""The parts of the accuracy benchmark on vectors: MI, total correlation, and a trained layer."""

import re
from collections.abc import Callable
from functools import partial

import layers
import numpy as np
from baselines import ksg_of_vectors, probe_bound
from printing import print_header, print_row
from tasks import Task
from timing import in_parallel
from vector_tasks import FORTY, OTHERS, TOTALS

from lightning_gmmmi import LatentMITracker, MIEstimate, estimate_mi, total_correlation
from lightning_gmmmi.results.estimate import estimate_text

N_ROWS = 10_000
CLOSE = 0.1  # nat
TRIAL = np.dtype([(name, float) for name in ("error", "std", "covered", "flagged")])
COLUMNS = "task", "truth", "bias", "mean std", "covered", "flagged"


def _judged(found: MIEstimate, truth: float) -> tuple[float, ...]:
    low, high = found.interval()
    return found.mean - truth, found.std, low - 1e-9 <= truth <= high + 1e-9, bool(found.flags)


def _trial(task: Task, seed: int) -> tuple[float, ...]:
    x, y = task.draw(np.random.default_rng(seed), N_ROWS)
    return _judged(estimate_mi(x, y, categorical=task.categorical, seed=seed), task.truth)


def _ksg_error(task: Task, seed: int) -> float:
    return ksg_of_vectors(*task.draw(np.random.default_rng(seed), N_ROWS)) - task.truth


def _trials(trial: Callable[..., tuple[float, ...]], cases: list, seeds: range) -> np.ndarray:
    """(cases, seeds)."""
    rows = in_parallel([partial(trial, case, seed) for case in cases for seed in seeds])
    return rows.view(TRIAL).reshape(len(cases), len(seeds))


def _cells(name: str, truth: float, found: np.ndarray) -> list[str]:
    shares = (f"{found[each].mean():.0%}" for each in ("covered", "flagged"))
    sizes = f"{truth:.3f}", f"{found['error'].mean():+.3f}", f"{found['std'].mean():.3f}"
    return [name, *sizes, *shares]


def _summary(found: np.ndarray) -> str:
    covered, flagged = found["covered"] > 0, found["flagged"] > 0
    silent = (abs(found["error"]) > 4 * found["std"] + 0.003) & ~flagged
    too_high = found["error"] > 4 * found["std"] + 0.003
    return (
        f"\nWithin {CLOSE} nat, by seed: {(abs(found['error']) < CLOSE).sum(0)} of {len(found)}. "
        f"Mean error {abs(found['error']).mean():.3f}. Covered {covered.mean():.0%}, flagged "
        f"{flagged.mean():.0%}, either {(covered | flagged).mean():.0%}; covered without a flag "
        f"{covered[~flagged].sum()} of {(~flagged).sum()}. Wrong in silence {silent.sum()}, "
        f"too high {too_high.sum()}."
    )


def tasks(seeds: range, pattern: str) -> None:
    for title, every in (("Beyond Normal", FORTY), ("other vectors", OTHERS)):
        chosen = {n: task for n, task in every.items() if re.search(pattern, f"{title}: {n}")}
        if not chosen:
            continue
        found = _trials(_trial, list(chosen.values()), seeds)
        with_ksg = every is FORTY
        theirs = in_parallel(
            [partial(_ksg_error, t, seeds[0]) for t in chosen.values() if with_ksg]
        )
        print_header(f"{title}, N = {N_ROWS:,}", *COLUMNS, *["KSG's error"] * with_ksg)
        for index, (name, task) in enumerate(chosen.items()):
            beside = (f"{error:+.3f}" for error in theirs[index : index + 1])
            print_row(*_cells(name, task.truth, found[index]), *beside)
        print(_summary(found))
        if with_ksg:
            print(f"KSG: {(abs(theirs) < CLOSE).sum()}, mean error {abs(theirs).mean():.3f}.")


def _total_trial(name: str, seed: int) -> tuple[float, ...]:
    draw, truth = TOTALS[name]
    return _judged(total_correlation(draw(np.random.default_rng(seed), N_ROWS), seed=seed), truth)


def totals(seeds: range) -> None:
    found = _trials(_total_trial, list(TOTALS), seeds)
    print_header(f"Total correlation, N = {N_ROWS:,}", *COLUMNS)
    for (name, (_, truth)), own in zip(TOTALS.items(), found, strict=True):
        print_row(*_cells(name, truth, own))
    print(_summary(found))


def beside_probe() -> None:
    layer = layers.trained_on_dsprites(N_ROWS, reference_rows=0)
    names = "shape", "scale", "orientation", "posX", "posY", "brightness"
    with LatentMITracker(
        factor_names=names, categorical=layer.categorical, latent_latent=False
    ) as tracker:
        tracker.update(layer.latents, layer.factors)
        tracker.evaluate(0)
    (last,) = tracker.history
    assert last.latent_factor is not None
    probes = in_parallel(
        [partial(probe_bound, layer.latents, layer.factors[:, j]) for j in layer.categorical]
    )
    print_header(
        "512 ReLU units trained on dSprites", "factor", "entropy", "joint", "best unit", "probe"
    )
    for j, name in enumerate(names):
        entropy, probe = (
            f"{each[j]:.3f}" for each in (last.latent_factor.entropy, [*probes, np.nan])
        )
        best = f"{last.latent_factor.mean[:, j].max():.3f}"
        print_row(name, entropy, estimate_text(last.joint[name]), best, probe)
