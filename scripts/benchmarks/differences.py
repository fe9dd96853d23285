"""The part of the accuracy benchmark on `a - b`: how often its interval holds the truth."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from printing import print_header, print_row
from scipy.stats import ortho_group
from timing import here, in_parallel

from lightning_gmmmi import Difference, GMMMIConfig, estimate_mi

N_ROWS = 2000
Case = Callable[[np.random.Generator], tuple[Difference, float]]  # an estimate, and the truth


def _mi(noise: float) -> float:
    return math.log1p(noise**-2) / 2


def _columns(
    rng: np.random.Generator, extra: float, size: int = 1, width: int = 1
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """A signal y, a noisy copy, and a noisier copy of that. Groups share half of each variance."""

    def draw() -> np.ndarray:
        shared = rng.normal(size=(N_ROWS // size, width)).repeat(size, 0)
        return (shared + rng.normal(size=(N_ROWS, width))) / math.sqrt(2)

    y = draw()
    a = y + 0.5 * draw()
    return y[:, 0], a, a + extra * draw(), _mi(0.5) - _mi(math.hypot(0.5, extra))


def pairs(rng: np.random.Generator, extra: float, size: int = 1) -> tuple[Difference, float]:
    y, a, b, truth = _columns(rng, extra, size)
    groups = np.arange(N_ROWS) // size
    return estimate_mi(np.exp(a), y, groups=groups) - estimate_mi(b, y, groups=groups), truth


def first_pass(rng: np.random.Generator) -> tuple[Difference, float]:
    y, a, b, truth = _columns(rng, 0.3)
    matrix = here(np.c_[a, b], y, config=GMMMIConfig(max_fits=0))
    return matrix[0, 0] - matrix[1, 0], truth


def other_rows(rng: np.random.Generator) -> tuple[Difference, float]:
    (y, a, _, truth), (other, _, b, _) = (_columns(rng, 0.3) for _ in range(2))
    return estimate_mi(a, y) - estimate_mi(b, other), truth


def layers(rng: np.random.Generator, width: int) -> tuple[Difference, float]:
    y, a, b, truth = _columns(rng, 0.3, width=width)
    return estimate_mi(a, y) - estimate_mi(b @ ortho_group.rvs(width, random_state=rng), y), truth


def equal_layers(rng: np.random.Generator) -> tuple[Difference, float]:
    """Two random ReLU layers that hold the same of four classes, and are read as bounds."""
    labels = rng.integers(4, size=N_ROWS)
    sources = np.eye(8)[labels] * 2 + rng.normal(size=(N_ROWS, 8))
    a, b = (
        estimate_mi((sources @ rng.normal(size=(8, 48))).clip(0), labels, categorical=True)
        for _ in range(2)
    )
    return a - b, 0.0


CASES: dict[str, Case] = {
    "two units, nearly the same": partial(pairs, extra=0.1),
    "two units, far apart": partial(pairs, extra=1.0),
    "two units, in 200 groups": partial(pairs, extra=0.3, size=10),
    "two entries of the first pass": first_pass,
    "two units on other rows, not paired": other_rows,
    "two layers of 4 units": partial(layers, width=4),
    "two ReLU layers of 48 units that hold the same": equal_layers,
}


def trial(name: str, seed: int) -> tuple[float, ...]:
    found, truth = CASES[name](np.random.default_rng(seed))
    low, high = found.interval()
    return found.mean - truth, found.std, low <= truth <= high, found.paired


def run(seeds: range) -> None:
    print_header(f"Differences, N = {N_ROWS:,}", "a - b", "paired", "covered", "RMSE", "mean std")
    for name in CASES:
        error, std, covered, paired = in_parallel([partial(trial, name, s) for s in seeds]).T
        shares = (f"{each.mean():.0%}" for each in (paired, covered))
        print_row(name, *shares, f"{math.sqrt(np.mean(error**2)):.4f}", f"{std.mean():.4f}")
