"""Measure the estimator's error, coverage and false discoveries, and check it on real data."""

import argparse
from functools import partial

import numpy as np
import paper_data
from baselines import histogram, ksg
from printing import print_header, print_row
from tasks import MARGINS, SUITE, Task, independent

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix
from lightning_gmmmi.analysis.pool import Runner, usable_cores


def trial(task: Task, n_rows: int, seed: int, with_peers: bool) -> list[float]:
    """Our error, whether our interval holds the truth, whether we flag, and the peers' errors."""
    x, y = task.draw(np.random.default_rng(seed), n_rows)
    estimate = estimate_mi(x, y, categorical=task.categorical, seed=seed)
    low, high = estimate.interval(0.95)
    peers = [peer(x, y, task.categorical) - task.truth for peer in (ksg, histogram) if with_peers]
    return [estimate.mean - task.truth, low <= task.truth <= high, bool(estimate.flags), *peers]


def trials(task: Task, n_rows: int, n_seeds: int, with_peers: bool = False) -> np.ndarray:
    jobs = [partial(trial, task, n_rows, seed, with_peers) for seed in range(n_seeds)]
    return np.array([result for _, result in Runner(usable_cores()).run_all(jobs)]).T


def suite(n_rows: int, n_seeds: int) -> None:
    print_header(
        f"N = {n_rows:,}, {n_seeds} seeds",
        *("task", "truth", "bias", "RMSE", "KSG's RMSE", "histogram's RMSE", "covered", "flagged"),
    )
    summary = []
    for name, task in SUITE.items():
        error, covered, flagged, *peers = trials(task, n_rows, n_seeds, with_peers=True)
        rmse = [np.sqrt(np.mean(errors**2)) for errors in (error, *peers)]
        numbers = f"{task.truth:.3f}", f"{error.mean():+.4f}", *(f"{each:.4f}" for each in rmse)
        print_row(name, *numbers, f"{covered.mean():.0%}", f"{flagged.mean():.0%}")
        summary.append((rmse[0], rmse[1], covered.mean(), flagged.mean()))
    ours, theirs, covered, flagged = np.array(summary).T
    print(
        f"\nRMSE at most 1.05 times KSG's: {(ours <= 1.05 * theirs).sum()} of {len(SUITE)} tasks. "
        f"Largest RMSE: {ours.max():.4f}. Covered: {covered.mean():.1%} of all trials, "
        f"and at least 80% on {(covered >= 0.8).sum()} tasks. Flagged: {flagged.mean():.1%}."
    )


def nulls(sizes: list[int], n_seeds: int) -> None:
    print_header(
        f"Independent pairs, {n_seeds} seeds for each of {', '.join(MARGINS)}. Each cell: the "
        "share of intervals that reach 0, and the mean estimate, for the worst margin",
        *("second variable", *(f"N = {n_rows:,}" for n_rows in sizes)),
    )
    for n_classes in (None, 2, 10, 40):
        cells = []
        for n_rows in sizes:
            means = [trials(independent(m, n_classes), n_rows, n_seeds).mean(1) for m in MARGINS]
            cells.append(f"{min(m[1] for m in means):.0%}, {max(m[0] for m in means):.4f}")
        print_row(f"{n_classes} classes" if n_classes else "continuous", *cells)


def real_data() -> None:
    print_header("The paper's data", "check", "default", "paper()")
    halo_mean, halo_std = paper_data.published("halo")
    shapes_mean, _ = paper_data.published("shapes3d")
    latents, factors = paper_data.shapes()
    columns, tables = [], []
    for config in (GMMMIConfig(), GMMMIConfig.paper()):
        halos = mi_matrix(*paper_data.halos(), config=config)
        shapes = mi_matrix(latents, factors, config=config)
        z2_z4 = estimate_mi(latents[:, 1], latents[:, 3], config=config)
        halo_error, shapes_error = abs(halos.mean - halo_mean), abs(shapes.mean - shapes_mean)
        tables.append(shapes.mean)
        columns.append(
            {
                "halo cells within max(3σ, 0.015)": (
                    halo_error <= (3 * halo_std).clip(0.015)
                ).sum(),
                "halo cells within 2σ": (halo_error <= 2 * halo_std).sum(),
                "median ratio of halo error bars": f"{np.median(halos.std / halo_std):.2f}",
                "3D Shapes cells within 0.02": (shapes_error <= 0.02).sum(),
                "worst of the cells above 1.9": f"{shapes_error[shapes_mean > 1.9].max():.4f}",
                "(z2, z4)": f"{z2_z4.mean:.3f} ± {z2_z4.std:.3f}",
            }
        )
    for check in columns[0]:
        print_row(check, *(column[check] for column in columns))
    print_header(
        "3D Shapes cells that differ by over 0.02", "pair", "published", "paper()", "default", "KSG"
    )
    for i, j in np.argwhere((abs(np.array(tables) - shapes_mean) > 0.02).any(0)):
        values = (
            shapes_mean[i, j],
            tables[1][i, j],
            tables[0][i, j],
            ksg(latents[:, i], factors[:, j], True),
        )
        pair = f"{paper_data.SHAPES_LATENTS[i]}, {paper_data.SHAPES_FACTORS[j]}"
        print_row(pair, *(f"{value:.3f}" for value in values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["suite", "nulls", "real"])
    parser.add_argument("--sizes", nargs="+", type=int, default=[200, 5000, 50_000])
    parser.add_argument("--seeds", type=int, default=40)
    args = parser.parse_args()
    parts = args.parts or ["suite", "nulls", *(["real"] if paper_data.available() else [])]
    if "suite" in parts:
        for n_rows in args.sizes:
            suite(n_rows, args.seeds)
    if "nulls" in parts:
        nulls(args.sizes, args.seeds)
    if "real" in parts:
        real_data()


if __name__ == "__main__":
    main()
