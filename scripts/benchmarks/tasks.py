"""Generated pairs whose MI is known. Most are from Czyż et al. (2023), "Beyond Normal"."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import digamma, ndtr

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Task:
    draw: Callable[[Generator, int], Pair]
    truth: float
    categorical: bool = False


def normal(rng: Generator, n: int, rho: float | np.ndarray = 0.75) -> Pair:
    x, noise = rng.normal(size=(2, n))
    return x, rho * x + np.sqrt(1 - rho**2) * noise


def normal_mi(rho: float) -> float:
    return -0.5 * math.log(1 - rho**2)


def gamma_exponential(rng: Generator, n: int, alpha: float = 1.0) -> Pair:
    x = rng.gamma(alpha, size=n)
    return np.log(x), np.log(rng.exponential(1 / x))


def gamma_exponential_mi(alpha: float) -> float:
    return float(digamma(alpha + 1) - math.log(alpha))


def weinman(rng: Generator, n: int, alpha: float = 1.0) -> Pair:
    x = rng.exponential(0.5, size=n)
    return np.log(x), np.log(x + rng.exponential(alpha, size=n))


def weinman_mi(alpha: float) -> float:
    if alpha == 0.5:
        return float(-digamma(1))
    gap = abs(1 - 2 * alpha)
    return float(math.log(gap / (2 * alpha)) + digamma(max(1, 2 * alpha) / gap) - digamma(1))


def _mapped(function: Callable[[np.ndarray], np.ndarray], rng: Generator, n: int) -> Pair:
    x, y = normal(rng, n)
    return function(x), function(y)


def _bimodal(rng: Generator, n: int) -> Pair:
    x, y = _mapped(ndtr, rng, n)
    grid = np.linspace(-9, 13, 20_001)
    x_cdf = 0.3 * ndtr(grid) + 0.7 * ndtr(grid - 5)
    y_cdf = 0.5 * ndtr(grid + 1) + 0.5 * ndtr(grid - 3)
    return np.interp(x, x_cdf, grid), np.interp(y, y_cdf, grid)


def _additive(width: float, rng: Generator, n: int) -> Pair:
    x = rng.random(n)
    return x, x + rng.uniform(-width, width, n)


def _student(rng: Generator, n: int) -> Pair:
    x, y = rng.normal(size=(2, n)) / np.sqrt(rng.chisquare(1, n))
    return x, y


def _steps(rng: Generator, n: int) -> Pair:
    labels = rng.integers(5, size=n)
    return labels + rng.uniform(0, 2, n), labels


def _rare_class(rng: Generator, n: int) -> Pair:
    labels = (rng.random(n) < 0.05).astype(int)
    return rng.normal(size=n) + 20 * labels, labels


SUITE = {
    "independent normal": Task(partial(normal, rho=0.0), 0.0),
    "independent uniform": Task(lambda rng, n: (rng.random(n), rng.random(n)), 0.0),
    "normal": Task(normal, normal_mi(0.75)),
    "tight normal": Task(partial(normal, rho=0.99), normal_mi(0.99)),
    "uniform margins": Task(partial(_mapped, ndtr), normal_mi(0.75)),
    "half-cube": Task(partial(_mapped, lambda t: t * np.sqrt(np.abs(t))), normal_mi(0.75)),
    "bimodal": Task(_bimodal, normal_mi(0.75)),
    "additive 0.1": Task(partial(_additive, 0.1), 0.1 - math.log(0.2)),
    "additive 0.75": Task(partial(_additive, 0.75), 1 / 3),
    "Student": Task(_student, 0.22417),
    "cross": Task(lambda rng, n: normal(rng, n, rng.choice([-0.9, 0.9], n)), 0.4084),
    "gamma-exponential": Task(gamma_exponential, gamma_exponential_mi(1.0)),
    "Weinman": Task(weinman, weinman_mi(1.0)),
    "steps": Task(_steps, math.log(5) - 0.8 * math.log(2), categorical=True),
    "rare class": Task(_rare_class, 0.19852, categorical=True),
}


def _disc(rng: Generator, n: int) -> Pair:
    point = np.sqrt(rng.random(n)) * np.exp(1j * math.tau * rng.random(n))
    return point.real, point.imag


def _diamond(rng: Generator, n: int) -> Pair:
    u, v = rng.random((2, n))
    return u + v, u - v


EDGES = {
    "triangle": Task(lambda rng, n: tuple(np.sort(rng.random((2, n)), 0)), 1 - math.log(2)),
    "disc": Task(_disc, math.log(math.pi) - 1),
    "diamond": Task(_diamond, 1 - math.log(2)),
    **{name: SUITE[name] for name in ("additive 0.1", "additive 0.75", "Weinman", "steps")},
}

MARGINS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.random(n),
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "clustered": lambda rng, n: rng.integers(10, size=n) + 0.05 * rng.normal(size=n),
}


def independent(margin: str, n_classes: int | None = None) -> Task:
    """Two independent draws from a margin, or one of them and a random label."""
    draw = MARGINS[margin]
    if n_classes is None:
        return Task(lambda rng, n: (draw(rng, n), draw(rng, n)), 0.0)
    return Task(lambda rng, n: (draw(rng, n), rng.integers(n_classes, size=n)), 0.0, True)
