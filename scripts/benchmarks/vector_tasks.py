"""The 40 tasks of Czyż et al. (2023), "Beyond Normal", and some of other kinds."""

import math
from collections.abc import Callable
from functools import partial

import layer_tasks
import numpy as np
from numpy.random import Generator
from scipy.special import digamma, gammaln, log_softmax, ndtr
from scipy.stats import ortho_group
from tasks import SUITE, Pair, Task, normal_mi

Map = Callable[[np.ndarray], np.ndarray]


def mapped(task: Task, of_x: Map, of_y: Map | None = None) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        x, y = task.draw(rng, n)
        return of_x(x), (of_y or of_x)(y)

    return Task(draw, task.truth, task.categorical)


def gaussian(cross: np.ndarray, within: float = 0.0) -> Task:
    """`cross` is the correlation of x with y, and `within` that inside each."""
    m_x, m_y = cross.shape
    own = [within + (1 - within) * np.eye(m) for m in cross.shape]
    whole = np.block([[own[0], cross], [cross.T, own[1]]])

    def draw(rng: Generator, n: int) -> Pair:
        both = rng.normal(size=(n, m_x + m_y)) @ np.linalg.cholesky(whole).T
        return both[:, :m_x], both[:, m_x:]

    logs = [np.linalg.slogdet(each)[1] for each in (*own, whole)]
    return Task(draw, float(logs[0] + logs[1] - logs[2]) / 2)


def two_pairs(m: int) -> Task:
    return gaussian(np.diag([0.8, 0.8] + [0.0] * (m - 2)))


def student(m: int, dof: int) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        x, y = rng.normal(size=(2, n, m)) / np.sqrt(rng.chisquare(dof, (n, 1)) / dof)
        return x, y

    def term(k: int) -> float:
        return float(gammaln(k / 2) - k / 2 * digamma(k / 2))

    return Task(draw, term(dof) + term(dof + 2 * m) - 2 * term(dof + m))


def spiral(axis: int, x: np.ndarray) -> np.ndarray:
    turned = (x[:, axis] + 1j * x[:, axis + 1]) * np.exp(1j * (x**2).mean(1))
    return np.c_[x[:, :axis], turned.real, turned.imag, x[:, axis + 2 :]]


def _half_cube(t: np.ndarray) -> np.ndarray:
    return t * np.sqrt(np.abs(t))


def _swiss_roll(t: np.ndarray) -> np.ndarray:
    angle = 1.5 * np.pi * (1 + 2 * t)
    return np.c_[angle * np.cos(angle), angle * np.sin(angle)] / 21


def _wiggled_x(x: np.ndarray) -> np.ndarray:
    return x + 0.4 * np.sin(x) + 0.2 * np.sin(1.7 * x + 1) + 0.03 * np.sin(3.3 * x - 2.5)


def _wiggled_y(y: np.ndarray) -> np.ndarray:
    return y - 0.4 * np.sin(0.4 * y) + 0.17 * np.sin(1.3 * y + 3.5) + 0.02 * np.sin(4.3 * y - 2.5)


def _forty() -> dict[str, Task]:
    names = "normal", "uniform margins", "half-cube", "bimodal", "additive 0.1", "additive 0.75"
    tasks = {name: SUITE[name] for name in (*names, "Student")}
    tasks["wiggles"] = mapped(SUITE["normal"], _wiggled_x, _wiggled_y)
    tasks["asinh of Student"] = mapped(SUITE["Student"], np.arcsinh)
    tasks |= {f"dense {m}": gaussian(np.full((m, m), 0.5), 0.5) for m in (2, 3, 5, 25, 50)}
    tasks |= {f"two pairs {m}": two_pairs(m) for m in (2, 3, 5, 25)}
    for m, dof in ((2, 1), (2, 2), (3, 2), (3, 3), (5, 2), (5, 3)):
        tasks[f"Student {m}, {dof}"] = student(m, dof)
    for m, dof in ((2, 1), (3, 2), (5, 2)):
        tasks[f"asinh of Student {m}, {dof}"] = mapped(student(m, dof), np.arcsinh)
    spirals = partial(spiral, 0), partial(spiral, 1)
    for m in (3, 5, 25):
        tasks[f"Φ {m}"] = mapped(two_pairs(m), ndtr)
        tasks[f"half-cube {m}"] = mapped(two_pairs(m), _half_cube)
        tasks[f"spiral {m}"] = mapped(two_pairs(m), *spirals)
        tasks[f"spiral of Φ {m}"] = mapped(tasks[f"Φ {m}"], *spirals)
    return tasks | {"Swiss roll": mapped(SUITE["uniform margins"], _swiss_roll, lambda y: y)}


def parity(order: int, width: int, turned: bool = False) -> Task:
    """The sign of a product of columns, flipped on a tenth of the rows."""

    def draw(rng: Generator, n: int) -> Pair:
        x = rng.normal(size=(n, width))
        labels = (x[:, -order:].prod(1) > 0) ^ (rng.random(n) < 0.1)
        return x @ ortho_group.rvs(width, random_state=rng) if turned else x, labels

    return Task(draw, math.log(2) + 0.1 * math.log(0.1) + 0.9 * math.log(0.9), True)


def noisy(function: Map, width: int, rho: float = 0.9) -> Task:
    """`function` of standard normal columns is standard normal, and y is that plus noise."""

    def draw(rng: Generator, n: int) -> Pair:
        x = rng.normal(size=(n, width))
        return x, rho * function(x) + math.sqrt(1 - rho**2) * rng.normal(size=n)

    return Task(draw, normal_mi(rho))


def unrelated(width: int, n_classes: int | None) -> Task:
    def draw(rng: Generator, n: int) -> Pair:
        y = rng.normal(size=n) if n_classes is None else rng.integers(n_classes, size=n)
        return rng.normal(size=(n, width)).clip(0), y

    return Task(draw, 0.0, n_classes is not None)


def _spread_over_relus(x: np.ndarray) -> np.ndarray:
    return (x @ np.random.default_rng(0).normal(size=(x.shape[1], 512))).clip(0)


def _sparse_code(rng: Generator, n: int) -> Pair:
    """On 70% of the rows one of a class's five units fires. Others fire on 1%, at random."""
    labels, on = rng.integers(10, size=n), np.flatnonzero(rng.random(n) < 0.7)
    x = (rng.random((n, 1000)) < 0.01) * rng.exponential(size=(n, 1000))
    x[:, :50] = 0
    x[on, 5 * labels[on] + rng.integers(5, size=len(on))] = rng.exponential(size=len(on))
    return x, labels


def _many_classes(n_classes: int, width: int) -> Task:
    """Unit normals around fixed centres. The truth is by Monte Carlo, good to 0.005."""
    centres = np.random.default_rng(0).normal(size=(n_classes, width)) / 2

    def draw(rng: Generator, n: int) -> Pair:
        labels = rng.integers(n_classes, size=n)
        return centres[labels] + rng.normal(size=(n, width)), labels

    x, labels = draw(np.random.default_rng(1), 100_000)
    posterior = log_softmax(x @ centres.T - (centres**2).sum(1) / 2, 1)
    return Task(draw, posterior[np.arange(len(x)), labels].mean() + math.log(n_classes), True)


FORTY = _forty()
OTHERS = {
    "exclusive or among 10": parity(2, 10),
    "exclusive or among 512": parity(2, 512),
    "exclusive or among 64, turned": parity(2, 64, turned=True),
    "parity of 3 among 10": parity(3, 10),
    "a sign times a value, among 20": noisy(lambda x: np.sign(x[:, 3]) * x[:, 7], 20),
    "one column of 512": noisy(lambda x: x[:, 100], 512),
    "the sum of 100": noisy(lambda x: x.sum(1) / 10, 100),
    "8 sources in 512 ReLU units": mapped(
        noisy(lambda x: x[:, 0], 8), _spread_over_relus, lambda y: y
    ),
    "a sparse code of 1,000 units": Task(_sparse_code, 0.7 * math.log(10), True),
    "100 classes in 32 columns": _many_classes(100, 32),
    "three columns and one": gaussian(np.full((3, 1), 0.5)),
    "six tight pairs": gaussian(0.9 * np.eye(6)),
    "twenty pairs": gaussian(0.7 * np.eye(20)),
    "steps beside noise": mapped(
        SUITE["steps"],
        lambda x: np.c_[x, np.random.default_rng(0).normal(size=(len(x), 3))],
        lambda y: y,
    ),
    "3 unrelated columns": unrelated(3, None),
    "512 unrelated columns": unrelated(512, None),
    "512 columns unrelated to 10 classes": unrelated(512, 10),
}


Total = tuple[Callable[[Generator, int], np.ndarray], float]


def _equally_correlated(width: int, rho: float, each: Map = lambda z: z) -> Total:
    def draw(rng: Generator, n: int) -> np.ndarray:
        common, own = rng.normal(size=(n, 1)), rng.normal(size=(n, width))
        return each(math.sqrt(rho) * common + math.sqrt(1 - rho) * own)

    return draw, -((width - 1) * math.log(1 - rho) + math.log(1 + (width - 1) * rho)) / 2


def _side_by_side(*pairs: Task) -> Total:
    def draw(rng: Generator, n: int) -> np.ndarray:
        return np.column_stack([column for pair in pairs for column in pair.draw(rng, n)])

    return draw, sum(pair.truth for pair in pairs)


def _with_label(task: Task) -> Total:
    return lambda rng, n: np.column_stack(task.draw(rng, n)), task.truth


def _chain_of_codes(rng: Generator, n: int) -> np.ndarray:
    """Each of 16 codes leads to one of two others."""
    columns = [rng.integers(16, size=n)]
    for _ in range(3):
        columns.append(rng.permutation(16)[(columns[-1] + rng.integers(2, size=n)) % 16])
    return np.column_stack(columns)


TOTALS = {
    "10 independent": _equally_correlated(10, 0.0),
    "10 independent ReLU units": _equally_correlated(10, 0.0, lambda z: z.clip(0)),
    "512 independent ReLU units": _equally_correlated(512, 0.0, lambda z: z.clip(0)),
    "5 normal": _equally_correlated(5, 0.5),
    "10 lognormal": _equally_correlated(10, 0.3, np.exp),
    "100 normal": _equally_correlated(100, 0.2),
    "two Student pairs": _side_by_side(SUITE["Student"], SUITE["Student"]),
    "three kinds of pair": _side_by_side(SUITE["normal"], SUITE["bimodal"], SUITE["additive 0.75"]),
    "two ReLU pairs": _side_by_side(
        *[layer_tasks.mapped(layer_tasks.relu(), layer_tasks.relu(), 0.8)] * 2
    ),
    "a chain of 4 codes": (_chain_of_codes, 3 * math.log(8)),
    "an exclusive or": _with_label(parity(2, 2)),
}
