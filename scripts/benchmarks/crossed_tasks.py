"""Generated trials with known MI, whose traits are drawn at random and crossed.

Every relation is a map of independent standard normals. Groups make the normals of their rows
alike and leave each row's distribution as it is, so they do not change the truth. Nor does an
effect of what is given, which for each of its values is a one-to-one map of x and of y.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from layer_tasks import located, mapped_normal_mi, relu, same
from numpy.random import Generator
from scipy import stats
from scipy.special import ndtr, ndtri
from tasks import normal_mi

FEWEST_ROWS, MOST_ROWS = 150, 20_000
SAMPLINGS = "alone", "idle groups", "real groups", "copies"
CONDITIONS = "nothing", "numbers", "rare classes", "crossed classes", "what a group has"
SHAPES = "pair", "wide matrix", "vector", "two vectors"


@dataclass(frozen=True)
class Pair:
    x: np.ndarray
    y: np.ndarray
    truth: float
    categorical: bool = False


@dataclass(frozen=True)
class Rows:
    """N distinct rows. `likeness` is the share of a column's variance that a group shares."""

    ids: np.ndarray
    likeness: float = 0.0
    has_labels_of_groups: bool = False

    def normals(self, rng: Generator, width: int, likeness: float | None = None) -> np.ndarray:
        """(width, N)."""
        likeness = self.likeness if likeness is None else likeness
        shared = rng.normal(size=(width, self.ids.max() + 1))[:, self.ids]
        return math.sqrt(likeness) * shared + math.sqrt(1 - likeness) * rng.normal(
            size=shared.shape
        )

    def cause(self, rng: Generator) -> np.ndarray:
        return self.normals(rng, 1, 1.0 if self.has_labels_of_groups else None)[0]


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _in_classes(normal: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return shares.cumsum()[:-1].searchsorted(ndtr(normal))


def _correlated(rng: Generator, rows: Rows, rho: float) -> Pair:
    y, (noise,) = rows.cause(rng), rows.normals(rng, 1)
    return Pair(rho * y + math.sqrt(1 - rho**2) * noise, y, normal_mi(rho))


def _none(rng: Generator, rows: Rows) -> Pair:
    pair, n_classes = _correlated(rng, rows, 0.0), rng.choice([0, 0, 2, 8])
    x = pair.x.clip(0) if rng.random() < 0.3 else pair.x
    if not n_classes:
        return replace(pair, x=x)
    return Pair(x, _in_classes(pair.y, np.full(n_classes, 1 / n_classes)), 0.0, True)


def _gaussian(rng: Generator, rows: Rows) -> Pair:
    pair = _correlated(rng, rows, rng.uniform(0.2, 0.9))
    return replace(pair, x=np.exp(pair.x / 2)) if rng.random() < 0.3 else pair


def _tight(rng: Generator, rows: Rows) -> Pair:
    return _correlated(rng, rows, math.sqrt(-math.expm1(-2 * rng.uniform(1.2, 3.5))))


def _sharp_edge(rng: Generator, rows: Rows) -> Pair:
    y, noise, width = ndtr(rows.cause(rng)), ndtr(rows.normals(rng, 1)[0]), rng.uniform(0.1, 1)
    return Pair(y + width * noise, y, width / 2 - math.log(width))


def _bent(rng: Generator, rows: Rows) -> Pair:
    bend = (np.square, np.abs, np.tanh, lambda t: np.sin(2 * t))[rng.integers(4)]
    y, (noise,), spread = rows.cause(rng), rows.normals(rng, 1), rng.uniform(0.25, 0.8)
    heights = bend(ndtri((np.arange(300) + 0.5) / 300))
    return Pair(bend(y) + spread * noise, y, located(heights[:, None], stats.norm(0, spread)).truth)


def _clusters(rng: Generator, rows: Rows) -> Pair:
    """Both sides lie in one of some clusters, which do not overlap, and share nothing else."""
    count = rng.integers(2, 7)
    kind = _in_classes(rows.cause(rng), np.full(count, 1 / count))
    centres = np.stack([rng.permutation(count)[kind] for _ in range(2)])
    x, y = centres + rng.uniform(0.04, 0.12) * rows.normals(rng, 2)
    return Pair(x, y, math.log(count))


def _classes(rng: Generator, rows: Rows) -> Pair:
    count = round(_log_uniform(rng, 2, np.clip(rows.ids.max() / 12, 3, 300)))
    centres = rng.uniform(0.4, 2.5) * rng.normal(size=count)
    kind = _in_classes(rows.cause(rng), np.full(count, 1 / count))
    truth = located(centres[:, None], stats.norm()).truth
    return Pair(centres[kind] + rows.normals(rng, 1)[0], kind, truth, True)


def _relu(rng: Generator, rows: Rows) -> Pair:
    rho, of_x = rng.uniform(0.4, 0.95), relu(rng.uniform(-0.5, 1))
    of_y = relu(rng.uniform(-0.5, 1)) if rng.random() < 0.5 else same
    pair = _correlated(rng, rows, rho)
    return Pair(of_x(pair.x), of_y(pair.y), mapped_normal_mi(of_x, of_y, rho))


RELATIONS: dict[str, Callable[[Generator, Rows], Pair]] = {
    "none": _none,
    "Gaussian": _gaussian,
    "tight": _tight,
    "sharp edge": _sharp_edge,
    "bent": _bent,
    "clusters": _clusters,
    "classes": _classes,
    "ReLU unit": _relu,
}


@dataclass(frozen=True)
class Traits:
    relation: str
    n_rows: int
    sampling: str
    given: str
    shape: str

    @classmethod
    def drawn(cls, rng: Generator) -> "Traits":
        """Half of the trials have nothing given. Combinations that are not defined are redrawn."""
        traits = cls(
            str(rng.choice(list(RELATIONS))),
            round(_log_uniform(rng, FEWEST_ROWS, MOST_ROWS)),
            str(rng.choice(SAMPLINGS)),
            str(rng.choice(CONDITIONS, p=[0.4, 0.12, 0.12, 0.12, 0.24])),
            str(rng.choice(SHAPES)),
        )
        lacks_groups = traits.given == "what a group has" and "groups" not in traits.sampling
        is_undefined = traits.shape == "two vectors" and (
            traits.given != "nothing" or traits.relation == "classes"
        )
        return cls.drawn(rng) if lacks_groups or is_undefined else traits


@dataclass(frozen=True)
class Trial:
    """For a wide matrix the first column of x is the one that counts."""

    traits: Traits
    pair: Pair
    given: dict[str, np.ndarray]
    groups: np.ndarray | None


def _rows(rng: Generator, traits: Traits) -> tuple[Rows, np.ndarray]:
    """The distinct rows, and which of them each row of the table is."""
    n_rows = traits.n_rows
    if traits.sampling == "copies":
        n_distinct = max(100, round(n_rows * rng.uniform(0.3, 0.95)))
        weights = rng.lognormal(0, rng.uniform(0, 1), n_distinct)
        again = rng.choice(n_distinct, n_rows - n_distinct, p=weights / weights.sum())
        return Rows(np.arange(n_distinct)), rng.permutation(np.append(range(n_distinct), again))
    if traits.sampling == "alone":
        return Rows(np.arange(n_rows)), np.arange(n_rows)
    n_groups = round(_log_uniform(rng, 40, n_rows / 2))
    sizes = rng.lognormal(0, rng.uniform(0.2, 0.8), n_groups)
    ids = np.sort(rng.choice(n_groups, n_rows, p=sizes / sizes.sum()))
    if traits.sampling == "idle groups":
        return Rows(ids), np.arange(n_rows)
    return Rows(ids, rng.uniform(0.1, 0.98), rng.random() < 0.5), np.arange(n_rows)


def _given(rng: Generator, rows: Rows, kind: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """What is given, and its effect on both sides, which has a variance of about 1."""
    n_rows = len(rows.ids)
    if kind in ("numbers", "what a group has"):
        w = rows.normals(rng, int(rng.integers(1, 4)), 1.0 if kind == "what a group has" else None)
        bend = (same, lambda t: 1.4 * np.sin(2 * t), lambda t: 1.7 * abs(t))[rng.integers(3)]
        return {f"w{k}": each for k, each in enumerate(w)}, bend(w).sum(0) / math.sqrt(len(w))
    if kind == "rare classes":
        count = round(n_rows / _log_uniform(rng, 2, 20))
        shares = np.arange(1, count + 1) ** -rng.uniform(0, 1.2)
        labels = rng.choice(count, n_rows, p=shares / shares.sum())
        return {"w": labels.astype(str)}, rng.normal(size=count)[labels]
    sides = rng.integers(2, 7, 2)
    first, second = (rng.integers(side, size=n_rows) for side in sides)
    return {"a": first.astype(str), "b": second.astype(str)}, rng.normal(size=sides)[first, second]


def _with_effect(pair: Pair, effect: np.ndarray) -> Pair:
    """Numbers are shifted, or scaled if they have a point mass at 0. Classes take turns."""

    def moved(values: np.ndarray) -> np.ndarray:
        has_mass = np.mean(values == 0) > 0.05
        return values * np.exp(effect / 2) if has_mass else values + values.std() * effect

    if not pair.categorical:
        return replace(pair, x=moved(pair.x), y=moved(pair.y))
    if pair.truth:
        return replace(pair, x=moved(pair.x), y=(pair.y + (effect > 0)) % (pair.y.max() + 1))
    return replace(pair, x=moved(pair.x), y=pair.y // 2 + (pair.y % 2) * (effect > 0))


def _among_others(rng: Generator, rows: Rows, column: np.ndarray, width: int) -> np.ndarray:
    """(N, width): first the column, and then noise that the groups share as much."""
    return np.c_[column, column.std() * rows.normals(rng, width - 1).T]


def _as_vector(rng: Generator, rows: Rows, column: np.ndarray, most: int) -> np.ndarray:
    values = _among_others(rng, rows, column, width := round(_log_uniform(rng, 2, most)))
    rotation = stats.ortho_group.rvs(width, random_state=rng)
    return values @ rotation if rng.random() < 0.6 else values


def trial(seed: int) -> Trial:
    rng = np.random.default_rng(seed)
    traits = Traits.drawn(rng)
    (rows, table), given = _rows(rng, traits), dict[str, np.ndarray]()
    pair = RELATIONS[traits.relation](rng, rows)
    if traits.given != "nothing":
        given, effect = _given(rng, rows, traits.given)
        pair = _with_effect(pair, rng.uniform(0.5, 2) * effect)
    x, y = pair.x, pair.y
    if traits.shape == "wide matrix":
        x = _among_others(rng, rows, x, 4)
    elif traits.shape == "vector":
        x = _as_vector(rng, rows, x, 64)
    elif traits.shape == "two vectors":
        x, y = (_as_vector(rng, rows, each.astype(float), 8) for each in (x, y))
        pair = replace(pair, categorical=False)
    groups = rows.ids[table] if "groups" in traits.sampling else None
    pair = replace(pair, x=x[table], y=y[table])
    return Trial(traits, pair, {name: each[table] for name, each in given.items()}, groups)
