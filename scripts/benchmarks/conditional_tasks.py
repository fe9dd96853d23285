"""Generated tasks with known conditional MI. Each has the strength 0 too, and then its MI is 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy.special import entr, logsumexp, ndtr, softmax

Array = np.ndarray
OfW = Callable[[Array], Array | float]
Drawn = tuple[Array, Array, Array]  # x, y and (N, k) w
RHO, N_FOR_TRUTH = 0.6, 400_000


@dataclass(frozen=True)
class ConditionalTask:
    """The last `n_classes` columns of w are class numbers."""

    draw: Callable[[Generator, int, bool], Drawn]  # from the rows, and whether there is dependence
    truth: Callable[[], float]
    categorical: bool = False
    n_classes: int = 0


def confounders(n_numbers: int, *n_classes: int, shared: float = 0) -> Callable[..., Array]:
    def draw(rng: Generator, n: int) -> Array:
        numbers = math.sqrt(1 - shared) * rng.normal(size=(n, n_numbers))
        numbers += math.sqrt(shared) * rng.normal(size=(n, 1))
        return np.c_[numbers, *(rng.integers(count, size=n) for count in n_classes)]

    return draw


def of_class(w: Array, column: int = -1) -> Array:
    """An arbitrary number for each class."""
    return np.random.default_rng(7).normal(size=200)[w[:, column].astype(int)]


def _normals(rng: Generator, n: int, rho: Array | float) -> tuple[Array, Array]:
    a, b = rng.normal(size=(2, n))
    return a, rho * a + np.sqrt(1 - np.square(rho)) * b


def shifted(
    draw_w: Callable[..., Array],
    of_x: OfW,
    of_y: OfW | None = None,
    scale: OfW = lambda w: 0.5,
    rho: OfW = lambda w: RHO,
    warp: Callable[[Array], Array] = lambda t: t,
    n_classes: int = 0,
) -> ConditionalTask:
    """x and y are each warp(mean(w) + scale(w) × noise), and the noises correlate by rho(w)."""

    def draw(rng: Generator, n: int, dependent: bool) -> Drawn:
        w = draw_w(rng, n)
        a, b = _normals(rng, n, rho(w) * dependent)
        return warp(of_x(w) + scale(w) * a), warp((of_y or of_x)(w) + scale(w) * b), w

    def truth() -> float:
        return float(np.mean(-np.log1p(-np.square(rho(_many(draw_w)))) / 2))

    return ConditionalTask(draw, cache(truth), n_classes=n_classes)


def cut(draw_w: Callable[..., Array], mean: OfW, cuts: list[float], kind: str) -> ConditionalTask:
    """As `shifted`, but one side is seen only in part: as a "class" y, or a "code" or "ReLU" x."""
    rest = math.sqrt(1 - RHO**2)

    def draw(rng: Generator, n: int, dependent: bool) -> Drawn:
        w = draw_w(rng, n)
        hidden, other = (mean(w) + each for each in _normals(rng, n, RHO * dependent))
        seen = hidden.clip(0) if kind == "ReLU" else np.digitize(hidden, cuts) * 7 % 11
        return (other, seen, w) if kind == "class" else (seen, other, w)

    def truth() -> float:
        centre = np.asarray(mean(_many(draw_w)))
        a, b = _normals(np.random.default_rng(1), N_FOR_TRUTH, RHO)
        edges, place = np.array([-np.inf, *cuts, np.inf]), np.digitize(centre + a, cuts)
        low, high = edges[place] - centre, edges[place + 1] - centre
        given_b = ndtr((high - RHO * b) / rest) - ndtr((low - RHO * b) / rest)
        pointwise = np.log(given_b / (ndtr(high) - ndtr(low)))
        exact = (a**2 - ((a - RHO * b) / rest) ** 2) / 2 - math.log(rest)
        return float(np.where((kind == "ReLU") & (place > 0), exact, pointwise).mean())

    return ConditionalTask(draw, cache(truth), kind == "class")


def shifted_by_classes(draw_w: Callable[..., Array], logits: OfW, of_x: OfW) -> ConditionalTask:
    """w sets the chances of y's classes, and each class shifts x."""

    def parts(rng: Generator, w: Array, dependent: bool) -> tuple[Array, ...]:
        chances = softmax(logits(w), 1)
        labels = (chances.cumsum(1)[:, :-1] < rng.random((len(w), 1))).sum(1)
        shifts = dependent * np.random.default_rng(3).permutation(chances.shape[1]) / 1.5
        return chances, labels, shifts, shifts[labels] + rng.normal(size=len(w))

    def draw(rng: Generator, n: int, dependent: bool) -> Drawn:
        w = draw_w(rng, n)
        _, labels, _, own = parts(rng, w, dependent)
        return of_x(w) + own, labels, w

    def truth() -> float:
        chances, _, shifts, own = parts(np.random.default_rng(1), _many(draw_w), True)
        logs = np.log(chances) - (own[:, None] - shifts) ** 2 / 2
        posterior = np.exp(logs - logsumexp(logs, 1, keepdims=True))
        return float((entr(chances) - entr(posterior)).sum(1).mean())

    return ConditionalTask(draw, cache(truth), True)


def among_others(task: ConditionalTask, width: int) -> ConditionalTask:
    """x is rotated among columns that hold only w and noise."""

    def draw(rng: Generator, n: int, dependent: bool) -> Drawn:
        x, y, w = task.draw(rng, n, dependent)
        others = np.tanh(w @ rng.normal(size=(w.shape[1], width - 1)))
        both = np.c_[x, others + rng.normal(size=others.shape) / 2]
        return both @ np.linalg.qr(rng.normal(size=(width, width)))[0], y, w

    return ConditionalTask(draw, task.truth, task.categorical)


def _many(draw_w: Callable[..., Array]) -> Array:
    return draw_w(np.random.default_rng(0), N_FOR_TRUTH)


def _first(w: Array) -> Array:
    return w[:, 0]


def _waves(w: Array) -> Array:
    return np.sin(2 * w).sum(1)


def _index(w: Array) -> Array:
    return w.sum(1) / math.sqrt(w.shape[1])


def _layer(rng: Generator, n: int) -> Array:
    """64 ReLU units, on 6 sources and some noise."""
    weights = np.random.default_rng(5).normal(size=(6, 64)) / math.sqrt(6)
    return (rng.normal(size=(n, 6)) @ weights + rng.normal(size=(n, 64)) / 3).clip(0)


W = confounders
TASKS = {
    "1 straight": shifted(W(1), _first),
    "10 straight, correlated": shifted(W(10, shared=0.5), _index, _first),
    "sin 3w": shifted(W(1), lambda w: np.sin(3 * w[:, 0]), scale=lambda w: 0.3),
    "3 waves": shifted(W(3), _waves, scale=lambda w: 0.3),
    "10 waves": shifted(W(10), _waves),
    "5 kinks": shifted(W(5), lambda w: abs(w).sum(1)),
    "2 squares, through exp": shifted(W(2), lambda w: (w**2).sum(1) / 2, warp=np.exp),
    "a product": shifted(W(2), lambda w: w[:, 0] * w[:, 1]),
    "2 products among 8": shifted(W(8), lambda w: w[:, 0] * w[:, 1] + w[:, 2] * w[:, 3]),
    "a wave along 6": shifted(W(6), lambda w: np.sin(2 * _index(w))),
    "the length of 4": shifted(W(4), lambda w: 2 * np.sin(2 * np.linalg.norm(w, axis=1))),
    "the largest of 5": shifted(W(5), lambda w: 2 * w.max(1)),
    "scale exp w": shifted(W(1), lambda w: 0, scale=lambda w: np.exp(w[:, 0])),
    "mean and scale of 4": shifted(W(4), _waves, scale=lambda w: np.exp(_index(w) / 2) / 2),
    "scale of a product": shifted(W(2), lambda w: 0, scale=lambda w: 0.2 + abs(w.prod(1))),
    "20 classes": shifted(W(0, 20), of_class, n_classes=1),
    "100 classes, mean and scale": shifted(
        W(0, 100), of_class, scale=lambda w: np.exp(of_class(w) / 3), n_classes=1
    ),
    "classes set the slope": shifted(
        W(2, 6), lambda w: of_class(w) * w[:, 0] + w[:, 1], n_classes=1
    ),
    "3 numbers and 2 classes": shifted(
        W(3, 5, 8), lambda w: _waves(w[:, :3]) + of_class(w) - of_class(w, -2), n_classes=2
    ),
    "sign by a number": shifted(W(1), _first, rho=lambda w: RHO * np.sign(w[:, 0])),
    "sign by one of 5": shifted(W(5), _waves, rho=lambda w: 0.8 * np.tanh(2 * w[:, 0])),
    "sign by a class": shifted(W(1, 4), _first, rho=lambda w: RHO * (-1) ** w[:, 1], n_classes=1),
    "sign by a product": shifted(W(2), _index, rho=lambda w: RHO * np.sign(w.prod(1))),
    "a layer of 64": shifted(_layer, lambda w: w[:, :16].sum(1) / 2),
    "y is a bit": cut(W(2), _waves, [0], "class"),
    "y has 5 ordered classes": cut(W(3), lambda w: 1.5 * _index(w), [-2, -0.5, 0.5, 2], "class"),
    "y has 4 classes": shifted_by_classes(W(4), lambda w: 2 * np.sin(1.5 * w), _waves),
    "x is a ReLU unit": cut(W(3), _waves, [0], "ReLU"),
    "x is a code": cut(W(2), _waves, [-1.5, -0.7, 0, 0.7, 1.5], "code"),
}
TASKS |= {
    "x has 16 columns": among_others(TASKS["3 waves"], 16),
    "x has 64 columns, y has classes": among_others(TASKS["y has 4 classes"], 64),
}
