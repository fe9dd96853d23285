"""Time this package beside `gmm-mi` and scikit-learn's KSG, on an otherwise idle machine."""

import argparse
import platform
import sys
from functools import partial

import csv_reading
import deep
import demo_overhead
import explorer_page
import layer_tasks
import layers
import numpy as np
import paper_data
import peer
import torch
import wide
from baselines import ksg
from printing import print_header, print_row
from sklearn.feature_selection import mutual_info_classif
from timing import alone, by_turns, here, timed

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix
from lightning_gmmmi.parallel.pool import stop_pools, usable_cores


def peer_seconds(
    latents: np.ndarray, factors: np.ndarray, categorical: bool, n_pairs: int
) -> float:
    """For all pairs, scaled up from evenly spaced factors, each with a latent drawn at random.

    The peer's time grows with a factor's classes, so the sample must spread over the factors.
    """
    n_latents, n_factors = latents.shape[1], factors.shape[1]
    rows = np.random.default_rng(0).integers(n_latents, size=n_pairs).tolist()
    sample = [(row, (2 * k + 1) * n_factors // (2 * n_pairs)) for k, row in enumerate(rows)]
    times = [peer.seconds(latents[:, i], factors[:, j], categorical) for i, j in sample]
    listed = ", ".join(f"{pair}: {spent:.0f} s" for pair, spent in zip(sample, times, strict=True))
    print(f"gmm-mi on (latent, factor) {listed}", file=sys.stderr)
    return float(np.mean(times)) * n_latents * n_factors


def _beside_peer(work: str, ours: float, theirs: float) -> None:
    print_row(
        work, f"{ours:.1f} s", f"gmm-mi {theirs:,.0f} s", f"{theirs / ours:,.0f} times as fast"
    )


def halos(args: argparse.Namespace) -> None:
    data = paper_data.halos()
    ours = alone(partial(here, *data)).seconds
    if args.release:
        released = peer.release_seconds(args.release, *data)
        ratio = f"{ours / released:.2f} of its time"
        print_row("39 halo pairs", f"{ours:.1f} s", f"{args.release} {released:.1f} s", ratio)
    if args.peer_pairs:
        theirs = peer_seconds(*data, False, args.peer_pairs)
        _beside_peer("39 halo pairs", ours, theirs)
        published = alone(partial(here, *data, config=GMMMIConfig.paper())).seconds
        _beside_peer("... with paper()", published, theirs)


def shapes(args: argparse.Namespace) -> None:
    latents, factors = paper_data.shapes()
    ours = alone(partial(here, latents, factors)).seconds
    beside = {"KSG": alone(lambda: [mutual_info_classif(latents, f) for f in factors.T]).seconds}
    if args.release:
        beside[args.release] = peer.release_seconds(args.release, latents, factors)
    for name, theirs in beside.items():
        ratio = f"{ours / theirs:.2f} of its time"
        print_row("36 3D Shapes pairs", f"{ours:.1f} s", f"{name} {theirs:.1f} s", ratio)


def pair(args: argparse.Namespace) -> None:
    relu = layer_tasks.relu()
    for rho in (0.5, 0.8, 0.95):
        task = layer_tasks.mapped(relu, relu, rho)
        pairs = [task.draw(np.random.default_rng(seed), 10_000) for seed in range(20)]
        ours, theirs = (
            alone(partial(lambda f, pairs: [f(*each) for each in pairs], f, pairs)).seconds / 20
            for f in (estimate_mi, ksg)
        )
        print_row(
            f"a full fit of two ReLU units, ρ = {rho}",
            f"{1000 * ours:.0f} ms",
            f"KSG {1000 * theirs:.0f} ms",
            f"{ours / theirs:.1f} times its time",
        )


def given(args: argparse.Namespace) -> None:
    layer, rng = layers.dense_relu(5000, 512), np.random.default_rng(0)
    work = partial(here, layer.latents, layer.factors, categorical=layer.categorical)
    w = {"batch": rng.integers(8, size=5000), "age": layer.factors[:, -1] + rng.normal(size=5000)}
    for name, condition in (("a batch and an age", w), ("the other factors", "other_factors")):
        ours, plain = (run.seconds for run in by_turns(partial(work, given=condition), work))
        what, ratio = f"512 units by 6 factors, given {name}", f"{ours / plain:.1f} times its time"
        print_row(what, f"{ours:.1f} s", f"nothing given {plain:.1f} s", ratio)


def workers(args: argparse.Namespace) -> None:
    latents = layers.dense_relu(10_000, 256).latents
    runs = {n: partial(mi_matrix, latents, n_workers=n, progress=False) for n in (1, 2)}
    for run in runs.values():
        run()  # so that each worker has loaded torch and Numba
    one, two = np.median([[timed(run).seconds for run in runs.values()] for _ in range(7)], 0)
    ratio = f"{one / two:.2f} times as fast"
    print_row("256 units, 2 workers", f"{two:.1f} s", f"1 worker {one:.1f} s", ratio)


def demo(args: argparse.Namespace) -> None:
    stop_pools()
    for _ in range(args.demo_runs):
        ours, bare = demo_overhead.measure()
        more = f"{ours / bare - 1:+.1%}"
        print_row("the demo's wall time", f"{ours:.1f} s", f"no callback {bare:.1f} s", more)


def main() -> None:
    whole_layers = wide.dense, wide.network, wide.sparse, wide.factors, wide.growth, wide.widest
    of_layers = deep.joint, deep.language_model, deep.many_layers, deep.forecast
    others = pair, given, halos, shapes, workers, csv_reading.files, explorer_page.explorer, demo
    parts = {part.__name__: part for part in (*whole_layers, *of_layers, *others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument(
        "--peer-pairs", type=int, default=6, help="how many halo pairs gmm-mi is timed on"
    )
    parser.add_argument(
        "--release", default="0139e87", help="a commit to time on the paper's data too, or ''"
    )
    parser.add_argument("--demo-runs", type=int, default=2, help="with the callback, and without")
    args = parser.parse_args()
    print_header(
        f"{platform.machine()}, {usable_cores()} cores, torch {torch.__version__}",
        "work",
        "ours",
        "beside",
        "ratio",
    )
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
