"""The parts of the speed benchmark on whole layers. KSG's time is scaled up from a sample."""

import argparse
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import layers
import numpy as np
from baselines import ksg
from printing import print_row
from timing import Timed, alone, here

from lightning_gmmmi import Evaluation, GMMMIConfig, compute_scores, estimate_mi
from lightning_gmmmi.results.archive import pack_evaluation

N_ROWS = 10_000
Sample = Sequence[tuple[np.ndarray, np.ndarray, bool]]


def _ksg(sample: Sample) -> Timed:
    return alone(lambda: [ksg(*pair) for pair in sample])


def _beside_ksg(work: str, ours: Timed, sample: Sample, n_pairs: int) -> None:
    theirs = _ksg(sample).seconds * n_pairs / len(sample)
    print_row(work, ours, f"KSG {theirs:,.0f} s", f"1/{theirs / ours.seconds:.0f} of its time")


def _layer(name: str, layer: layers.Layer) -> None:
    latents, factors, categorical = layer.latents, layer.factors, layer.categorical
    ours = alone(lambda: (here(latents, factors, categorical=categorical), here(latents)))
    across, within = ours.result
    n_units, columns = latents.shape[1], np.hstack([latents, factors])
    mean = np.hstack([np.triu(within.mean, 1), across.mean])
    low, high = map(np.hstack, zip(within.interval(), across.interval(), strict=True))
    entries = np.argwhere(np.triu(np.ones(mean.shape, bool), 1))

    def sample(chosen: np.ndarray) -> Sample:
        return [(columns[:, i], columns[:, j], j - n_units in categorical) for i, j in chosen]

    rng = np.random.default_rng(0)
    by_strength = entries[np.argsort(-mean[*entries.T])]
    _beside_ksg(name, ours, sample(rng.choice(entries, 200, replace=False)), len(entries))
    for label, chosen in {
        "200 random pairs": rng.choice(entries, 200, replace=False),
        "100 of the strongest 1%": rng.choice(
            by_strength[: len(entries) // 100], 100, replace=False
        ),
        "the strongest 100": by_strength[:100],
    }.items():
        truth = np.array([layer.truth(i, j) for i, j in chosen])
        error, theirs = (
            math.sqrt(np.mean((values - truth) ** 2))
            for values in (mean[*chosen.T], _ksg(sample(chosen)).result)
        )
        covered = np.mean((low[*chosen.T] <= truth + 1e-9) & (truth <= high[*chosen.T] + 1e-9))
        print_row(
            f"... {label}",
            f"RMSE {error:.4f}, {covered:.0%} covered",
            f"KSG {theirs:.4f}",
            f"{error / theirs:.2f} of its RMSE",
        )
    together = alone(
        lambda: [
            estimate_mi(latents, factor, categorical=j in categorical)
            for j, factor in enumerate(factors.T)
        ]
    )
    ratio = f"{together.seconds / ours.seconds:.2f} of their time"
    print_row("... joint for its 6 factors", together, f"both matrices {ours.seconds:.1f} s", ratio)
    context: dict[str, Any] = {
        "step": 0,
        "epoch": 0,
        "stage": "fit",
        "posterior": "mean",
        "seed": 0,
    }
    matrices = {"latent_factor": across, "latent_latent": within}
    evaluation = Evaluation(
        **context, **matrices, config=GMMMIConfig(), scores=compute_scores(across, within)
    )
    print_row("... its results file", f"{len(pack_evaluation(evaluation)) / 1e6:.1f} MB", "", "")


def dense(args: argparse.Namespace) -> None:
    _layer("512 generated ReLU units, both matrices", layers.dense_relu(N_ROWS, 512, seed=1))


def network(args: argparse.Namespace) -> None:
    _layer("512 ReLU units trained on dSprites, both matrices", layers.trained_on_dsprites(N_ROWS))


def sparse(args: argparse.Namespace) -> None:
    latents, factors = layers.sparse_code(N_ROWS, 16_384)
    some = latents[:, :120].toarray().T
    sample = [(unit, factors[:, i % 6], i % 6 < 3) for i, unit in enumerate(some)]
    ours = alone(lambda: here(latents, factors).shape)
    _beside_ksg("16,384 sparse units by 6 factors", ours, sample, 16_384 * 6)


def factors(args: argparse.Namespace) -> None:
    latents, many = layers.many_factors(N_ROWS, 4096)
    sample = [(latents[:, j % 10], many[:, j].copy(), False) for j in range(120)]
    ours = alone(lambda: here(latents, many).shape)
    _beside_ksg("10 latents by 4,096 factors", ours, sample, 10 * 4096)


def growth(args: argparse.Namespace) -> None:
    def seconds(n_rows: int, n_units: int) -> Timed:
        return alone(partial(lambda z: here(z).shape, layers.dense_relu(n_rows, n_units).latents))

    usual = seconds(N_ROWS, 512)
    for work, larger in {
        "1,619 units: ten times the pairs": seconds(N_ROWS, 1619),
        "100,000 rows: ten times as many": seconds(10 * N_ROWS, 512),
    }.items():
        ratio = f"{larger.seconds / usual.seconds:.1f} times the time"
        print_row(work, larger, f"512 units, 10,000 rows: {usual.seconds:.1f} s", ratio)
