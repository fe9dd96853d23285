"""Time this package beside `gmm-mi` and scikit-learn's KSG, on an otherwise idle machine."""

import argparse
import platform
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import demo_overhead
import numpy as np
import paper_data
import peer
import torch
from printing import print_header, print_row
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression

from lightning_gmmmi import GMMMIConfig, mi_matrix
from lightning_gmmmi.analysis.pool import Runner, stop_pools, usable_cores
from lightning_gmmmi.mixture.em import EMSettings, fit
from lightning_gmmmi.mixture.gaussians import BLOCK, Mixture, features

here = partial(mi_matrix, n_workers=0)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def alone(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds and peak gigabytes, on one thread in a new process."""

    def measured() -> tuple[float, float]:
        here(np.random.default_rng(0).random((50, 2)))  # imports are not the work
        spent = seconds(work)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return spent, peak / (1e9 if sys.platform == "darwin" else 1e6)

    stop_pools()
    return Runner(1).run(measured)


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


def halos(args: argparse.Namespace) -> None:
    data = paper_data.halos()
    theirs = peer_seconds(*data, False, args.peer_pairs)
    for name, config in (("default", GMMMIConfig()), ("paper()", GMMMIConfig.paper())):
        ours, _ = alone(partial(here, *data, config=config))
        print_row(
            f"39 halo pairs, {name}",
            f"{ours:.1f} s",
            f"gmm-mi {theirs:.0f} s",
            f"{theirs / ours:.0f} times as fast",
        )


def shapes(args: argparse.Namespace) -> None:
    latents, factors = paper_data.shapes()
    ours, _ = alone(partial(here, latents, factors))
    ksg, _ = alone(lambda: [mutual_info_classif(latents, factor) for factor in factors.T])
    work = "36 3D Shapes pairs"
    print_row(work, f"{ours:.1f} s", f"KSG {ksg:.1f} s", f"{ours / ksg:.2f} of its time")
    if args.peer_pairs:
        theirs = peer_seconds(latents, factors, True, args.peer_pairs)
        print_row(
            work, f"{ours:.1f} s", f"gmm-mi {theirs:.0f} s", f"{theirs / ours:.0f} times as fast"
        )


def generated(n_rows: int, n_latents: int, n_informative: int) -> tuple[np.ndarray, np.ndarray]:
    """Three categorical and three continuous factors, and latents that bend and mix two each."""
    rng = np.random.default_rng(0)
    factors = np.hstack([rng.integers([4, 10, 15], size=(n_rows, 3)), rng.random((n_rows, 3))])
    standard = (factors - factors.mean(0)) / factors.std(0)
    latents = rng.normal(size=(n_rows, n_latents))
    for index in range(n_informative):
        signal = np.tanh(standard[:, index % 6]) + 0.3 * standard[:, (index + 1) % 6] ** 2
        latents[:, index] = signal + 0.2 * latents[:, index]
    return latents, factors


def wide(args: argparse.Namespace) -> None:
    latents, factors = generated(5000, 128, 10)

    def ksg() -> None:
        for index, factor in enumerate(factors.T):
            (mutual_info_classif if index < 3 else mutual_info_regression)(latents, factor)
        for index in range(1, 128):
            mutual_info_regression(latents[:, :index], latents[:, index])

    ours, memory = alone(lambda: (here(latents, factors), here(latents)))
    theirs, _ = alone(ksg)
    print_row(
        "8,896 pairs of 128 latents",
        f"{ours:.0f} s, {memory:.2f} GB",
        f"KSG {theirs:.0f} s",
        f"{ours / theirs:.2f} of its time",
    )


def rows(args: argparse.Namespace) -> None:
    (small, _), (large, memory) = (
        alone(partial(here, *generated(n_rows, 4, 3))) for n_rows in (48_000, 480_000)
    )
    print_row(
        "24 pairs, 480,000 rows",
        f"{large:.1f} s, {memory:.2f} GB",
        f"48,000 rows {small:.1f} s",
        f"{large / small:.1f} times the time",
    )


def workers(args: argparse.Namespace) -> None:
    data = generated(5000, 10, 10)
    runs = {n: partial(mi_matrix, *data, n_workers=n) for n in (1, 2)}
    for n in runs:
        mi_matrix(data[0][:200], data[1][:200], n_workers=n)  # warms the pool
    one, two = np.median([[seconds(run) for run in runs.values()] for _ in range(3)], 0)
    print_row(
        "60 pairs, 2 workers",
        f"{two:.1f} s",
        f"1 worker {one:.1f} s",
        f"{one / two:.2f} times as fast",
    )


def kernel(args: argparse.Namespace) -> None:
    n_fits, n_components, n_rows, n_steps = 100, 8, 4096, 50
    generator = torch.Generator().manual_seed(0)
    randn: Any = partial(torch.randn, generator=generator, dtype=torch.float64)
    covariances = torch.eye(2).double().repeat(n_fits, n_components, 1, 1)
    start = Mixture(
        torch.ones(n_fits, n_components).double() / n_components,
        randn(n_fits, n_components, 2),
        covariances,
    )
    weights = torch.ones(n_fits, n_rows).double()
    settings = EMSettings(tol=0.0, max_iter=n_steps, ridge=1e-6)
    n_terms = n_fits * n_components * n_rows * n_steps
    em, _ = alone(partial(fit, start, features(randn(2, n_rows)), weights, settings))
    values = randn(BLOCK).float()
    rates = []
    for function in (torch.exp, torch.exp2):
        bare, _ = alone(lambda f=function: [f(values).shape for _ in range(n_terms // BLOCK)])  # type: ignore[misc]
        rates.append(n_terms / bare / 1e6)
    ours = n_terms / em / 1e6
    print_row(
        "EM kernel, million terms a second",
        f"{ours:.0f}",
        f"bare exp {rates[0]:.0f}, exp2 {rates[1]:.0f}",
        f"{ours / rates[0]:.2f} of exp's rate",
    )


def demo(args: argparse.Namespace) -> None:
    stop_pools()
    spent = demo_overhead.measure()
    described = {
        "hooks": "in the callbacks' hooks",
        "last": "waiting for the last estimate",
        "sharing": "in steps slowed by sharing cores",
    }
    for key, where in described.items():
        print_row(
            f"the demo, {where}",
            f"{spent[key]:.1f} s",
            f"all of fit {spent['total']:.0f} s",
            f"{spent[key] / spent['total']:.1%}",
        )


def main() -> None:
    parts = {part.__name__: part for part in (halos, shapes, wide, rows, workers, kernel, demo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument(
        "--peer-pairs", type=int, default=6, help="how many pairs of a table gmm-mi is timed on"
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
