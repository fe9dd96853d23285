"""Measure the estimator's error, coverage and false discoveries, and check it on real data."""

import argparse
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import conditional
import differences
import grouped
import layer_tasks
import numpy as np
import paper_data
import vectors
from baselines import ksg
from printing import print_header, print_row
from tasks import EDGES, MARGINS, SUITE, Task, independent, normal_mi
from timing import in_parallel

from lightning_gmmmi import compute_scores, estimate_mi, mi_matrix

TRIAL = np.dtype([(name, float) for name in ("error", "std", "covered", "flagged", "ksg")])


def trial(task: Task, n_rows: int, seed: int, with_ksg: bool) -> tuple[float, ...]:
    x, y = task.draw(np.random.default_rng(seed), n_rows)
    found = estimate_mi(x, y, categorical=task.categorical, seed=seed)
    low, high = found.interval(0.95)
    theirs = ksg(x.astype(float), y, task.categorical) - task.truth if with_ksg else np.nan
    covered = low - 1e-9 <= task.truth <= high + 1e-9
    return found.mean - task.truth, found.std, covered, bool(found.flags), theirs


def trials(task: Task, n_rows: int, seeds: range, with_ksg: bool = False) -> np.ndarray:
    return in_parallel([partial(trial, task, n_rows, s, with_ksg) for s in seeds]).view(TRIAL)[:, 0]


def rms(errors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(errors**2, -1))


def by_task(tasks: dict[str, Task], n_rows: int, seeds: range) -> dict[str, np.ndarray]:
    print_header(
        f"N = {n_rows:,}, seeds {seeds.start} to {seeds.stop - 1}",
        *("task", "truth", "bias", "RMSE", "mean std", "KSG's RMSE", "covered", "flagged"),
    )
    results = {}
    for name, task in tasks.items():
        found = results[name] = trials(task, n_rows, seeds, with_ksg=True)
        sizes = rms(found["error"]), found["std"].mean(), rms(found["ksg"])
        print_row(
            *(name, f"{task.truth:.3f}", f"{found['error'].mean():+.4f}"),
            *(f"{each:.4f}" for each in sizes),
            *(f"{found[each].mean():.0%}" for each in ("covered", "flagged")),
        )
    return results


def suite(n_rows: int, seeds: range, pattern: str) -> None:
    smooth = {name: partial(SUITE.__getitem__, name) for name in SUITE}
    makers: dict[str, dict[str, Any]] = {"smooth or sharp-edged": smooth, **layer_tasks.KINDS}
    kinds = {
        kind: chosen
        for kind, tasks in makers.items()
        if (
            chosen := {n: make() for n, make in tasks.items() if re.search(pattern, f"{kind}: {n}")}
        )
    }
    results = by_task({n: t for tasks in kinds.values() for n, t in tasks.items()}, n_rows, seeds)
    print_header(
        f"N = {n_rows:,}, by kind",
        *("kind", "tasks", "median RMSE over KSG's", "at most 1.1 of KSG's", "covered"),
        *("least covered task", "flagged", "wrong in silence", "error bar too wide"),
    )
    for kind, names in {**kinds, "all": results}.items():
        print_row(kind, *summary(np.stack([results[name] for name in names])))


def summary(found: np.ndarray) -> list[object]:
    """Of (tasks, seeds) trials."""
    ours, theirs = rms(found["error"]), rms(found["ksg"])
    silent = (abs(found["error"]) > 4 * found["std"] + 0.003) & (found["flagged"] == 0)
    shares = found["covered"].mean(), found["covered"].mean(1).min(), found["flagged"].mean()
    return [
        *(len(found), f"{np.median(ours / theirs):.2f}", (ours <= 1.1 * theirs).sum()),
        *(f"{share:.0%}" for share in shares),
        *(f"{silent.sum()} of {silent.size:,}", (found["std"].mean(1) > 3 * ours + 0.002).sum()),
    ]


def nulls(sizes: list[int], seeds: range) -> None:
    print_header(
        f"Independent pairs, {len(seeds)} seeds for each of {', '.join(MARGINS)}. Each entry: the "
        "share of intervals that reach 0, and the mean estimate, for the worst margin",
        *("second variable", *(f"N = {n_rows:,}" for n_rows in sizes)),
    )
    for n_classes in (None, 2, 10, 40):
        entries = []
        for n_rows in sizes:
            found = np.stack([trials(independent(m, n_classes), n_rows, seeds) for m in MARGINS])
            entries.append(
                f"{found['covered'].mean(1).min():.0%}, {found['error'].mean(1).max():.4f}"
            )
        print_row(f"{n_classes} classes" if n_classes else "continuous", *entries)


# Each latent is a mix of three normal factors, plus unit noise.
MIXES = {
    "clear": [[2, 0.3, 0], [0.5, 1.5, 0], [0, 0.4, 1], [0.6, 0, 0.5], [0, 0, 0], [0, 0, 0]],
    "faint": [
        [0.5, 0.1, 0],
        [0.2, 0.3, 0],
        [0, 0.1, 0.25],
        [0.1, 0, 0.06],
        [0.06, 0, 0],
        [0, 0, 0],
    ],
}


def scores_trial(mix: np.ndarray, n_rows: int, seed: int) -> dict[str, tuple[float, float]]:
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n_rows, mix.shape[1]))
    latents = factors @ mix.T + rng.normal(size=(n_rows, len(mix)))
    matrices = (mi_matrix(latents, each, seed=seed, n_workers=0) for each in (factors, None))
    return {name: score.interval() for name, score in compute_scores(*matrices).items()}


def true_scores(mix: np.ndarray) -> dict[str, float]:
    scaled = mix / np.sqrt(1 + (mix**2).sum(1, keepdims=True))
    scores = compute_scores(np.vectorize(normal_mi)(scaled))
    within = (scaled @ scaled.T)[np.triu_indices(len(mix), 1)]
    truths = {name: score.mean for name, score in scores.items()}
    return truths | {"latent_latent_mean": float(np.mean([*map(normal_mi, within)]))}


def scores(sizes: list[int], seeds: range) -> None:
    names = list(true_scores(np.array(MIXES["clear"])))
    print_header(
        f"How often a score's interval holds its truth, {len(seeds)} seeds", "layer", *names
    )
    for label, weights in MIXES.items():
        mix = np.array(weights)
        for n_rows in sizes:
            runs = in_parallel([partial(scores_trial, mix, n_rows, seed) for seed in seeds])
            covered = (
                np.mean([run[name][0] <= truth <= run[name][1] for run in runs])
                for name, truth in true_scores(mix).items()
            )
            print_row(f"{label}, N = {n_rows:,}", *(f"{share:.0%}" for share in covered))


def real_data() -> None:
    """The paper's two tables, afresh."""
    script = Path(__file__).resolve().parents[1] / "paper" / "reproduce.py"
    with tempfile.TemporaryDirectory() as out:
        only = "--only", "shapes", "halos"
        subprocess.run([sys.executable, script, "--out", out, *only], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    generated = ["suite", "edges", "nulls", "scores", "vectors", "totals", "groups", "given"]
    generated.append("differences")
    real = ["real", "probe"]
    parser.add_argument("--parts", nargs="+", choices=[*generated, *real])
    parser.add_argument("--sizes", nargs="+", type=int, default=[1000, 10_000, 50_000])
    parser.add_argument("--tasks", default="", help="a regular expression for 'kind: task'")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--vector-seeds", type=int, default=3, help="for vectors and totals")
    parser.add_argument("--first-seed", type=int, default=50_000)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    parts = args.parts or [*generated, *real * paper_data.available()]
    if "suite" in parts:
        for n_rows in args.sizes:
            suite(n_rows, seeds, args.tasks)
    if "edges" in parts:
        by_task(EDGES, 60_000, seeds)
    if "nulls" in parts:
        nulls(args.sizes, seeds)
    if "scores" in parts:
        scores(args.sizes, seeds)
    if "vectors" in parts:
        vectors.tasks(seeds[: args.vector_seeds], args.tasks)
    if "totals" in parts:
        vectors.totals(seeds[: args.vector_seeds])
    if "groups" in parts:
        grouped.run(seeds[: len(seeds) // 2], seeds[: args.vector_seeds])
    if "given" in parts:
        conditional.run(seeds[: max(1, len(seeds) // 4)], args.tasks)
    if "differences" in parts:
        differences.run(range(args.first_seed, args.first_seed + 5 * args.seeds))
    if "real" in parts:
        real_data()
    if "probe" in parts:
        vectors.beside_probe()


if __name__ == "__main__":
    main()
