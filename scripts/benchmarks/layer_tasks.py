"""Generated pairs with known MI, of the kinds that real layers put out."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import torch
from numpy.random import Generator
from scipy import stats
from scipy.special import entr, expit, ndtr, softmax
from tasks import Pair, Task, normal, normal_mi

Map = Callable[[np.ndarray], np.ndarray]

_FINE = np.linspace(-6, 6, 240_001)


def table_mi(joint: np.ndarray) -> float:
    joint = joint / joint.sum()
    return float(entr(joint.sum(0)).sum() + entr(joint.sum(1)).sum() - entr(joint).sum())


def _cell_edges(function: Map, width: float) -> np.ndarray:
    """Edges of cells in u: one for each flat part of a monotone map, and narrow ones elsewhere."""
    moves = np.diff(function(_FINE)) != 0
    beside_flat = ~np.roll(moves, 1) | ~np.roll(moves, -1)
    on_grid = np.arange(len(moves)) % round(width / (_FINE[1] - _FINE[0])) == 0
    return (_FINE[1:] + _FINE[:-1])[moves & (beside_flat | on_grid)] / 2


def mapped_normal_mi(f: Map, g: Map, rho: float) -> float:
    """I(f(u); g(v)) for monotone maps of a standard normal pair, from its density on a grid."""
    spread = math.sqrt(1 - rho**2)
    u_edges, v_edges = (_cell_edges(each, spread / 30) for each in (f, g))
    steps = np.union1d(u_edges, np.arange(-6, 6.001, spread / 30))
    u = (steps[1:] + steps[:-1]) / 2
    below = ndtr((v_edges - rho * u[:, None]) / spread)
    masses = np.diff(below, prepend=0, append=1) * np.diff(ndtr(steps))[:, None]
    cells = np.searchsorted(u_edges, u)
    return table_mi(np.add.reduceat(masses, np.flatnonzero(np.diff(cells, prepend=-1))))


def mapped(f: Map, g: Map, rho: float) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        u, v = normal(rng, n, rho)
        return f(u), g(v)

    return Task(draw, mapped_normal_mi(f, g, rho))


def same(t: np.ndarray) -> np.ndarray:
    return t


def relu(threshold: float = 0.0) -> Map:
    return lambda t: np.maximum(t - threshold, 0)


def clipped(low: float, high: float) -> Map:
    return lambda t: t.clip(low, high)


def dead_zone(width: float) -> Map:
    return lambda t: t - t.clip(-width, width)


def rounded(step: float) -> Map:
    return lambda t: np.round(t / step)


def saturated(gain: float, dtype: torch.dtype) -> Map:
    return lambda t: torch.from_numpy(np.tanh(gain * t)).to(dtype).double().numpy()


def counts(mean: float) -> Map:
    steps = stats.norm.ppf(stats.poisson.cdf(np.arange(10 * mean + 20), mean))
    return lambda t: np.searchsorted(steps, t).astype(float)


def together(share: float, rho: float) -> Task:
    """Two units that fire on the same rows only."""

    def draw(rng: Generator, n: int) -> Pair:
        on = rng.random(n) < share
        u, v = normal(rng, n, rho)
        return on * np.exp(u), on * np.exp(v)

    return Task(draw, float(entr([share, 1 - share]).sum()) + share * normal_mi(rho))


def selective(n_classes: int, share: float) -> Task:
    """A unit that is 0 except on some rows of one class."""

    def draw(rng: Generator, n: int) -> Pair:
        labels = rng.integers(n_classes, size=n)
        return (labels == 0) * (rng.random(n) < share) * rng.exponential(size=n), labels

    joint = np.array([[1 - share, *[1] * (n_classes - 1)], [share, *[0] * (n_classes - 1)]])
    return Task(draw, table_mi(joint), categorical=True)


def from_table(joint: np.ndarray, categorical: bool) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        cells = rng.choice(joint.size, n, p=joint.ravel() / joint.sum())
        return cells // joint.shape[1], cells % joint.shape[1]

    return Task(draw, table_mi(joint), categorical)


def codes(n_codes: int, n_classes: int, noise: float, skew: float = 0.0) -> Task:
    """Each code stands for a class, but some labels are drawn at random."""
    rng = np.random.default_rng(n_codes)
    meant = np.eye(n_classes)[rng.integers(n_classes, size=n_codes)]
    usage = rng.permutation(np.arange(1, n_codes + 1) ** -skew)
    return from_table(usage[:, None] * ((1 - noise) * meant + noise / n_classes), True)


def soft_codes(n_codes: int, n_classes: int, sharpness: float) -> Task:
    logits = sharpness * np.random.default_rng(n_codes).normal(size=(n_codes, n_classes))
    return from_table(softmax(logits, 1), True)


def located(centres: np.ndarray, noise: stats.rv_continuous, function: Map = same) -> Task:
    """x = function(one of its class's centres + noise), for (classes, centres)."""
    reach = noise.ppf([1e-7, 1 - 1e-7])
    edges = np.linspace(centres.min() + reach[0], centres.max() + reach[1], 20_001)
    masses = np.stack([np.diff(noise.cdf(edges - own[:, None])).sum(0) for own in centres], 1)
    values = function((edges[1:] + edges[:-1]) / 2)
    merged = np.add.reduceat(masses, np.flatnonzero(np.diff(values, prepend=-np.inf)))

    def draw(rng: Generator, n: int) -> Pair:
        labels, which = rng.integers(centres.shape, size=(n, 2)).T
        return function(centres[labels, which] + noise.rvs(n, random_state=rng)), labels

    return Task(draw, table_mi(merged), categorical=True)


def shifted(n_classes: int, spread: float, noise: stats.rv_continuous, f: Map = same) -> Task:
    return located(spread * np.random.default_rng(n_classes).normal(size=(n_classes, 1)), noise, f)


def clusters(n_clusters: int, n_classes: int, width: float, shift: float) -> Task:
    shifts = np.random.default_rng(n_clusters).uniform(-shift, shift, (n_classes, n_clusters))
    return located(np.arange(n_clusters) + shifts, stats.norm(0, width))


def as_codes(task: Task) -> Task:
    """The labels are the latent, as integers, and the values are a continuous factor."""
    return Task(lambda rng, n: task.draw(rng, n)[::-1], task.truth)


def board(side: int) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        row = rng.integers(side, size=n)
        column = 2 * rng.integers(side // 2, size=n) + row % 2
        return row + rng.random(n), column + rng.random(n)

    return Task(draw, math.log(2))


def wave(frequency: float, width: float) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        x = rng.random(n)
        return x, np.sin(math.tau * frequency * x) + width * rng.normal(size=n)

    heights = np.sin(math.tau * (np.arange(400) + 0.5) / 400)
    return Task(draw, located(heights[:, None], stats.norm(0, width)).truth)


def stripes(frequency: float, contrast: float) -> Task:
    def chance(x: np.ndarray) -> np.ndarray:
        return expit(contrast * np.sin(math.tau * frequency * x))

    def draw(rng: Generator, n: int) -> Pair:
        x = rng.random(n)
        return x, (rng.random(n) < chance(x)).astype(int)

    chances = chance(np.linspace(0, 1, 100_001))
    return Task(draw, table_mi(np.stack([chances, 1 - chances])), categorical=True)


def resampled(task: Task) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        x, y = task.draw(rng, n)
        rows = rng.integers(n, size=n)
        return x[rows], y[rows]

    return Task(draw, task.truth, task.categorical)


def copied(task: Task, times: int) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        x, y = task.draw(rng, n // times)
        return x.repeat(times), y.repeat(times)

    return Task(draw, task.truth, task.categorical)


def with_flat_parts(starts: Sequence[float], widths: Sequence[float], bend: float) -> Map:
    """A monotone map that stands still on each of the intervals, which must not overlap."""

    def function(t: np.ndarray) -> np.ndarray:
        ends = np.add(starts, widths)
        pieces = zip([-np.inf, *ends], [*starts, np.inf], strict=True)
        moved = np.sum([t.clip(low, high) for low, high in pieces], 0) - np.sum([*starts, *ends])
        return np.sign(moved) * np.abs(moved) ** bend

    return function


_NORMAL = stats.norm()
_half, _brain = saturated(4, torch.float16), saturated(2, torch.bfloat16)

# Each is built when it is asked for, since its truth takes a moment.
KINDS: dict[str, dict[str, Callable[[], Task]]] = {
    "point masses": {
        "ReLU, ρ 0": partial(mapped, relu(), relu(), 0.0),
        "ReLU, ρ 0.3": partial(mapped, relu(), relu(), 0.3),
        "ReLU, ρ 0.8": partial(mapped, relu(), relu(), 0.8),
        "ReLU, ρ 0.95": partial(mapped, relu(), relu(), 0.95),
        "ReLU at 1, ρ 0.8": partial(mapped, relu(1), relu(1), 0.8),
        "ReLU at -1 and 0.5, ρ -0.9": partial(mapped, relu(-1), relu(0.5), -0.9),
        "ReLU on one side": partial(mapped, relu(), same, 0.9),
        "1% fire": partial(mapped, relu(2.33), relu(2.33), 0.9),
        "clipped": partial(mapped, clipped(-1, 0.5), clipped(-0.5, 1.5), 0.9),
        "dead zones": partial(mapped, dead_zone(0.5), dead_zone(1), 0.85),
        "tanh in float16": partial(mapped, _half, _half, 0.9),
        "tanh in bfloat16": partial(mapped, _brain, _brain, 0.7),
        "1% fire together": partial(together, 0.01, 0.0),
        "20% fire together": partial(together, 0.2, 0.8),
        "a unit for 1 class of 20": partial(selective, 20, 0.2),
        "ReLU, 10 classes": partial(shifted, 10, 1.5, _NORMAL, relu(0.5)),
    },
    "levels and codes": {
        "bits, 10% flipped": partial(from_table, np.array([[9, 1], [1, 9]]), False),
        "a bit and a normal": partial(mapped, np.sign, same, 0.9),
        "8 levels": partial(mapped, rounded(1), rounded(1), 0.9),
        "30 levels, tight": partial(mapped, rounded(0.25), rounded(0.25), 0.99),
        "70 levels and a normal, tight": partial(mapped, rounded(0.1), same, 0.995),
        "pixel values": partial(mapped, rounded(0.03), rounded(0.03), 0.7),
        "counts": partial(mapped, counts(3), counts(40), 0.6),
        "16 codes": partial(codes, 16, 4, 0.3),
        "64 codes, uneven": partial(codes, 64, 10, 0.2, 1.0),
        "256 codes": partial(codes, 256, 10, 0.05),
        "64 soft codes": partial(soft_codes, 64, 10, 1.5),
        "64 idle codes": partial(codes, 64, 10, 1.0),
        "50 codes and a normal": lambda: as_codes(shifted(50, 1.0, _NORMAL)),
    },
    "many classes": {
        "100 classes, idle": partial(shifted, 100, 0.0, _NORMAL),
        "100 classes, weak": partial(shifted, 100, 0.5, _NORMAL),
        "100 classes, strong": partial(shifted, 100, 5.0, _NORMAL),
        "40 classes, heavy tails": partial(shifted, 40, 2.0, stats.t(4)),
        "50 classes, uniform": partial(shifted, 50, 0.5, stats.uniform()),
        "30 classes, skewed": partial(shifted, 30, 1.0, stats.gamma(2)),
    },
    "fine structure": {
        "board of 4": partial(board, 4),
        "board of 6": partial(board, 6),
        "shifts in 10 clusters": partial(clusters, 10, 10, 0.08, 0.04),
        "shifts in 5 clusters": partial(clusters, 5, 4, 0.15, 0.1),
        "wave": partial(wave, 3, 0.3),
        "fast wave": partial(wave, 11, 0.5),
        "stripes": partial(stripes, 13, 2.0),
    },
    "repeated rows": {
        "drawn with replacement": lambda: resampled(mapped(same, same, 0.8)),
        "ReLU, with replacement": lambda: resampled(mapped(relu(), relu(), 0.8)),
        "independent, ten times each": lambda: copied(mapped(same, same, 0.0), 10),
    },
}
