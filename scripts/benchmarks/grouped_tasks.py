"""Generated rows in groups. Each row alone has a known MI, whatever its group shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from layer_tasks import Map, located, mapped_normal_mi, relu, same
from numpy.random import Generator
from scipy import stats
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri


@dataclass(frozen=True)
class Grouping:
    """`likeness` is the share of the variance that a group shares, or of a series its lag-1 r."""

    n_groups: int
    n_rows: int
    likeness: float
    labels_of_groups: bool
    is_series: bool = False

    def __str__(self) -> str:
        kind = "a series" if self.is_series else "group" if self.labels_of_groups else "row"
        return f"{self.n_groups:,} groups, likeness {self.likeness}, labels of {kind}"

    def ids(self, rng: Generator) -> np.ndarray:
        """Groups have unequal sizes, and blocks of a series equal ones."""
        sizes = rng.lognormal(0, 0.4 * (not self.is_series), self.n_groups)
        sizes = (sizes / sizes.sum() * self.n_rows).round().clip(1).astype(int)
        return np.arange(self.n_groups).repeat(sizes)

    def normals(self, rng: Generator, ids: np.ndarray, width: int, share: float) -> np.ndarray:
        """(N, width) standard normals."""
        own = math.sqrt(1 - share ** (1 + self.is_series)) * rng.normal(size=(len(ids), width))
        if self.is_series:
            return lfilter([1], [1, -share], own, 0, share * rng.normal(size=(1, width)))[0]
        return math.sqrt(share) * rng.normal(size=(self.n_groups, width))[ids] + own

    def draw(self, rng: Generator, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(N,) a cause, (N, width) noise, and (N,) ids."""
        ids = self.ids(rng)
        cause = self.normals(rng, ids, 1, 1.0 if self.labels_of_groups else self.likeness)
        return cause[:, 0], self.normals(rng, ids, width, self.likeness), ids


@dataclass(frozen=True)
class Relation:
    """From a cause and noise to a latent, at some strength; and from the cause to the factor."""

    latent: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
    factor: Map
    truth: Callable[[float], float]
    categorical: bool = False


def _mixed(cause: np.ndarray, noise: np.ndarray, rho: float) -> np.ndarray:
    return rho * cause + np.sqrt(1 - rho**2) * noise


def _across_edge(cause: np.ndarray, noise: np.ndarray, rho: float) -> np.ndarray:
    """Its sign is the cause's, at any strength but 0."""
    return np.copysign(noise, cause) if rho else noise


def monotone(f: Map, n_classes: int = 0) -> Relation:
    def factor(t: np.ndarray) -> np.ndarray:
        return np.floor(ndtr(t) * n_classes).clip(max=n_classes - 1) if n_classes else t

    truth = cache(lambda rho: mapped_normal_mi(f, factor, rho) if rho else 0.0)
    return Relation(lambda *parts: f(_mixed(*parts)), factor, truth, bool(n_classes))


@cache
def _bent_mi(rho: float) -> float:
    heights = rho * ndtri(np.linspace(0.5, 1, 401)[:-1] + 0.5 / 800) ** 2
    return located(heights[:, None], stats.norm(0, math.sqrt(1 - rho**2))).truth if rho else 0.0


RELATIONS = {
    "normal, number": monotone(same),
    "ReLU, number": monotone(relu()),
    "parabola, number": Relation(lambda t, *rest: _mixed(t**2, *rest), same, _bent_mi),
    "normal, 2 classes": monotone(same, 2),
    "ReLU, 10 classes": monotone(relu(), 10),
    "bit, 4 classes": monotone(np.sign, 4),
    "sharp edge, 2 classes": Relation(
        _across_edge, np.sign, lambda rho: math.log(2) * bool(rho), True
    ),
}

GROUPINGS = [
    *(
        Grouping(n_groups, n_rows, likeness, of_groups)
        for n_groups, n_rows in ((20, 2000), (100, 4000), (400, 8000), (2000, 8000))
        for likeness in (0.1, 0.6, 0.98)
        for of_groups in (True, False)
    ),
    Grouping(100, 10_000, 0.9, False, is_series=True),
]
