"""Time this package beside `gmm-mi` and scikit-learn's KSG, on an otherwise idle machine."""

import argparse
import platform
import sys
from collections.abc import Callable, Sequence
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
from timing import N_ROUNDS, alone, by_turns, here, timed, with_range

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix
from lightning_gmmmi.parallel.pool import stop_pools, usable_cores


def peer_seconds(latents: np.ndarray, factors: np.ndarray, n_pairs: int, turn: int) -> float:
    """For all pairs, scaled up from evenly spaced factors, each with a latent drawn at random."""
    n_latents, n_factors = latents.shape[1], factors.shape[1]
    rows = np.random.default_rng(turn).integers(n_latents, size=n_pairs).tolist()
    places = (np.arange(n_pairs) + (turn + 0.5) / N_ROUNDS) * n_factors / n_pairs
    sample = list(zip(rows, places.astype(int).tolist(), strict=True))
    times = [peer.seconds(latents[:, i], factors[:, j]) for i, j in sample]
    listed = ", ".join(f"{pair}: {spent:.0f} s" for pair, spent in zip(sample, times, strict=True))
    print(f"gmm-mi on (latent, factor) {listed}", file=sys.stderr)
    return float(np.mean(times)) * n_latents * n_factors


def halos(args: argparse.Namespace) -> None:
    """The peer takes minutes for a pair, so each round gives it other pairs."""
    data, rounds = paper_data.halos(), []
    for turn in range(N_ROUNDS):
        before = alone(partial(here, *data)).seconds
        theirs = peer_seconds(*data, args.peer_pairs, turn)
        rounds.append(((before + alone(partial(here, *data)).seconds) / 2, theirs))
    ours, theirs = np.transpose(rounds)
    published = alone(partial(here, *data, config=GMMMIConfig.paper())).seconds
    for work, own in ("39 halo pairs", ours), ("... with paper()", published):
        times = f"{np.median(own):.1f} s", f"gmm-mi {np.median(theirs):,.0f} s"
        print_row(work, *times, with_range(theirs / own, "1/{:,.0f}"))


def shapes(args: argparse.Namespace) -> None:
    latents, factors = paper_data.shapes()
    turns = by_turns(
        partial(here, latents, factors),
        lambda: [mutual_info_classif(latents, f) for f in factors.T],
    )
    times = f"{turns.ours.seconds:.1f} s", f"KSG {turns.theirs.seconds:.1f} s"
    print_row("36 3D Shapes pairs", *times, with_range(turns.ratios))


def _on_each(estimator: Callable[..., object], pairs: Sequence[Sequence[np.ndarray]]) -> None:
    for each in pairs:
        estimator(*each)


def pair(args: argparse.Namespace) -> None:
    relu = layer_tasks.relu()
    for rho in (0.5, 0.8, 0.95):
        task = layer_tasks.mapped(relu, relu, rho)
        pairs = [task.draw(np.random.default_rng(seed), 10_000) for seed in range(20)]
        turns = by_turns(*(partial(_on_each, f, pairs) for f in (estimate_mi, ksg)))
        print_row(
            f"a full fit of two ReLU units, ρ = {rho}",
            f"{1000 * turns.ours.seconds / len(pairs):.0f} ms",
            f"KSG {1000 * turns.theirs.seconds / len(pairs):.0f} ms",
            with_range(turns.ratios, "{:.1f}"),
        )


def given(args: argparse.Namespace) -> None:
    layer, rng = layers.dense_relu(5000, 512), np.random.default_rng(0)
    work = partial(here, layer.latents, layer.factors, categorical=layer.categorical)
    w = {"batch": rng.integers(8, size=5000), "age": layer.factors[:, -1] + rng.normal(size=5000)}
    for name, condition in (("a batch and an age", w), ("the other factors", "other_factors")):
        turns = by_turns(partial(work, given=condition), work)
        times = f"{turns.ours.seconds:.1f} s", f"nothing given {turns.theirs.seconds:.1f} s"
        ratio = with_range(turns.ratios, "{:.1f}")
        print_row(f"512 units by 6 factors, given {name}", *times, ratio)


def workers(args: argparse.Namespace) -> None:
    latents = layers.dense_relu(10_000, 256).latents
    runs = {n: partial(mi_matrix, latents, n_workers=n, progress=False) for n in (1, 2)}
    for run in runs.values():
        run()  # so that each worker has loaded torch and Numba
    one, two = np.transpose([[timed(run).seconds for run in runs.values()] for _ in range(7)])
    times = f"{np.median(two):.1f} s", f"1 worker {np.median(one):.1f} s"
    print_row("256 units, 2 workers", *times, with_range(two / one))


def demo(args: argparse.Namespace) -> None:
    stop_pools()
    ours, bare = np.transpose([demo_overhead.measure() for _ in range(args.demo_runs)])
    times = f"{np.median(ours):.1f} s", f"no callback {np.median(bare):.1f} s"
    print_row("the demo's wall time", *times, with_range(ours / bare - 1, "{:+.1%}"))


def main() -> None:
    whole_layers = wide.dense, wide.network, wide.sparse, wide.factors, wide.growth, wide.widest
    of_layers = deep.joint, deep.language_model, deep.many_layers, deep.forecast
    others = pair, given, halos, shapes, workers, csv_reading.files, explorer_page.explorer, demo
    parts = {part.__name__: part for part in (*whole_layers, *of_layers, *others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument(
        "--peer-pairs", type=int, default=2, help="on how many halo pairs gmm-mi is timed a round"
    )
    parser.add_argument(
        "--demo-runs", type=int, default=N_ROUNDS, help="with the callback, and without"
    )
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
