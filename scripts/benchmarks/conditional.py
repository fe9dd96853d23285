"""The part of the accuracy benchmark on conditional MI, beside Frenzel and Pompe's estimator."""

import re
from functools import partial

import numpy as np
from conditional_tasks import TASKS, ConditionalTask
from printing import print_header, print_row
from timing import in_parallel

from lightning_gmmmi import estimate_mi

FIELDS = "error", "std", "covered", "flagged", "knn", "knn_cut"
TRIAL = np.dtype([(name, float) for name in FIELDS])
N_ROWS = 5000


def as_given(task: ConditionalTask, w: np.ndarray) -> dict[str, np.ndarray]:
    first_class = w.shape[1] - task.n_classes
    return {f"w{i}": c.astype(str) if i >= first_class else c for i, c in enumerate(w.T)}


def knn(task: ConditionalTask, x: np.ndarray, y: np.ndarray, w: np.ndarray) -> float:
    """ennemi's, with 3 neighbours. It can read below 0, and takes no vector for x."""
    from ennemi import estimate_mi as frenzel_pompe

    if x.ndim > 1:
        return np.nan
    return frenzel_pompe(y, x, cond=w, discrete_y=task.categorical, max_threads=1).item()


def trial(name: str, dependent: bool, truth: float, seed: int) -> tuple[float, ...]:
    task = TASKS[name]
    x, y, w = task.draw(np.random.default_rng(seed), N_ROWS, dependent)
    found = estimate_mi(x, y, categorical=task.categorical, given=as_given(task, w), seed=seed)
    low, high = found.interval()
    flagged = bool(set(found.flags) - {"lower_bound"})
    covered = low <= truth <= high, low <= truth
    theirs = knn(task, x, y, w)
    errors = theirs - truth, np.maximum(theirs, 0) - truth
    return found.mean - truth, found.std, sum(covered), flagged, *errors


def run(seeds: range, pattern: str) -> None:
    print_header(
        f"Conditional MI, N = {N_ROWS:,}, {len(seeds)} seeds: without dependence, and with it",
        *("task", "RMSE", "kNN's", "flagged"),
        *("truth", "bias", "RMSE", "mean std", "kNN's", "flagged"),
    )
    results = []
    for name in filter(re.compile(pattern).search, TASKS):
        truth = TASKS[name].truth()
        jobs = [partial(trial, name, on, on * truth, s) for on in (False, True) for s in seeds]
        null, real = found = in_parallel(jobs).view(TRIAL).reshape(2, -1)
        results.append(found)
        sizes = _rms(real["error"]), real["std"].mean(), _rms(real["knn"])
        print_row(
            *(name, f"{_rms(null['error']):.4f}", f"{_rms(null['knn']):.4f}"),
            *(f"{null['flagged'].mean():.0%}", f"{truth:.3f}", f"{real['error'].mean():+.3f}"),
            *(*(f"{each:.3f}" for each in sizes), f"{real['flagged'].mean():.0%}"),
        )
    print_header("Conditional MI, all tasks", "check", "without dependence", "with it")
    columns = [_summary(each) for each in np.stack(results, 1)]
    for check in columns[0]:
        print_row(check, *(column[check] for column in columns))


def _rms(errors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(errors**2, -1))


def _summary(found: np.ndarray) -> dict[str, str]:
    """Of (tasks, seeds) trials. `covered` is 2 inside the interval, and 1 above it."""
    ours, theirs, cut = (_rms(found[name]) for name in ("error", "knn", "knn_cut"))
    silent = (found["error"] > 4 * found["std"] + 0.005) & (found["flagged"] == 0)
    return {
        "over 4 std + 0.005 too high with no flag": f"{silent.sum()} of {silent.size}",
        "flagged, but for being a bound": f"{found['flagged'].mean():.1%}",
        "the interval holds the truth": f"{np.mean(found['covered'] == 2):.1%}",
        "or is a true bound": f"{np.mean(found['covered'] > 0):.1%}",
        "tasks with RMSE within 0.05": f"{(ours <= 0.05).sum()} of {len(ours)}",
        "tasks with RMSE at most kNN's": f"{(ours <= theirs).sum()} of {np.isfinite(theirs).sum()}",
        "if kNN is cut off at 0, as ours is": f"{(ours <= cut).sum()} of {np.isfinite(cut).sum()}",
    }
