"""The parts of the speed benchmark on whole layers. KSG's time is scaled up from a sample."""

import argparse
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import layers
import numpy as np
from baselines import ksg
from printing import print_row
from timing import Timed, alone, by_turns, here, with_range

from lightning_gmmmi import Evaluation, GMMMIConfig, compute_scores
from lightning_gmmmi.results.archive import pack_evaluation

N_ROWS = 10_000
Sample = Sequence[tuple[np.ndarray, np.ndarray, bool]]


def _ksg(sample: Sample) -> Timed:
    return alone(lambda: [ksg(*pair) for pair in sample])


def _beside_ksg(name: str, work: Callable[[], object], sample: Sample, n_pairs: int) -> Timed:
    turns, scale = by_turns(work, lambda: [ksg(*pair) for pair in sample]), n_pairs / len(sample)
    ratio = with_range(scale / turns.ratios, "1/{:,.0f}")
    print_row(name, turns.ours, f"KSG {scale * turns.theirs.seconds:,.0f} s", ratio)
    return turns.ours


def _layer(name: str, layer: layers.Layer) -> None:
    latents, factors, categorical = layer.latents, layer.factors, layer.categorical
    n_units, columns = latents.shape[1], np.hstack([latents, factors])
    entries = np.argwhere(np.triu(np.ones((n_units, columns.shape[1]), bool), 1))

    def sample(chosen: np.ndarray) -> Sample:
        return [(columns[:, i], columns[:, j], j - n_units in categorical) for i, j in chosen]

    rng = np.random.default_rng(0)
    across, within = _beside_ksg(
        name,
        lambda: (here(latents, factors, categorical=categorical), here(latents)),
        sample(rng.choice(entries, 200, replace=False)),
        len(entries),
    ).result
    mean = np.hstack([np.triu(within.mean, 1), across.mean])
    low, high = map(np.hstack, zip(within.interval(), across.interval(), strict=True))
    by_strength = entries[np.argsort(-mean[*entries.T])]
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
    name = "16,384 sparse units by 6 factors"
    _beside_ksg(name, lambda: here(latents, factors).shape, sample, 16_384 * 6)


def factors(args: argparse.Namespace) -> None:
    latents, many = layers.many_factors(N_ROWS, 4096)
    sample = [(latents[:, j % 10], many[:, j].copy(), False) for j in range(120)]
    _beside_ksg("10 latents by 4,096 factors", lambda: here(latents, many).shape, sample, 10 * 4096)


def _among_themselves(n_rows: int, n_units: int) -> Callable[[], object]:
    return partial(lambda z: here(z).shape, layers.dense_relu(n_rows, n_units).latents)


def _by_factors(n_factors: int) -> Callable[[], object]:
    return partial(lambda z, f: here(z, f).shape, *layers.many_factors(N_ROWS, n_factors))


def growth(args: argparse.Namespace) -> None:
    usual = _among_themselves(N_ROWS, 256)
    for work, beside, larger, smaller in (
        ("810 units: ten times the pairs", "256 units", _among_themselves(N_ROWS, 810), usual),
        ("256 units, N = 100,000", "N = 10,000", _among_themselves(10 * N_ROWS, 256), usual),
        ("10 latents by 4,000 factors", "400 factors", _by_factors(4000), _by_factors(400)),
    ):
        turns = by_turns(larger, smaller)
        print_row(work, turns.ours, f"{beside}, {turns.theirs}", with_range(turns.ratios, "{:.1f}"))


def widest(args: argparse.Namespace) -> None:
    latents, work = layers.dense_relu(N_ROWS, 240).latents, _among_themselves(N_ROWS, 4096)
    sample = [(latents[:, i], latents[:, i + 120], False) for i in range(120)]
    _beside_ksg("4,096 units among themselves", work, sample, math.comb(4096, 2))
