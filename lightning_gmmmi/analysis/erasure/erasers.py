"""The erasers of one layer for one factor. Each is applied to other groups than it is fitted on.

The groups are dealt to parts, and the parts to folds. Each part is run twice: with its fold's
eraser, and with a stand-in that is its own. For half of the parts that is the eraser of a shuffled
label. For the other half it is a sham, which writes only a draw of the eraser's sampling error.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import torch
from sklearn.preprocessing import SplineTransformer
from torch import Tensor

from ...array_types import Floats, Indices
from ...columns.variables import Variables
from ...sampling.groups import Groups
from ...sampling.rows import FEWEST_ROWS_IN_CLASS
from ...significance import FALSE_ALARM_RATE
from .leace import Eraser, Regression, Whitening

# Of each kind, in each fold. With three folds, their mean has a fifth of the scatter of one.
N_STAND_INS = 10
# Noise beats all of so many shuffles at the false-alarm rate.
N_SHUFFLES = round(1 / FALSE_ALARM_RATE) - 1
# Times as far from the mean as other rows. Needed by test_huge_first_tokens_change_nothing.
FAR = 2
_ERASER_STREAM = 300

Shuffle = Callable[[], Regression]  # each time with other labels


def n_parts(n_folds: int) -> int:
    return 2 * N_STAND_INS * n_folds


def has_sham(part: Indices | int, n_folds: int) -> np.ndarray:
    return np.asarray(part // n_folds % 2 == 1)


@dataclass(frozen=True)
class Erasers:
    """By part. There are none if the factor has no direction in the layer."""

    n_directions: int
    of_factor: dict[int, Eraser]
    stand_ins: dict[int, Eraser]


def applied(erasers: Mapping[int, Eraser], parts: Indices, rows: Tensor) -> Tensor:
    """Each of the (n, ..., d) rows gets the eraser of its part, if there is one."""
    changed = rows.clone()
    for part in erasers.keys() & set(parts.tolist()):
        own = torch.as_tensor(np.flatnonzero(parts == part), device=rows.device)
        changed[own] = erasers[part](rows[own]).to(rows.dtype)
    return changed


@dataclass(frozen=True)
class DealtRows:
    """Of N rows.

    Attributes:
        parts: (N,).
        are_first: (N,) whether each is the first of its input; None if the rows are whole inputs.
    """

    groups: Groups
    parts: Indices
    n_folds: int
    seed: int
    are_first: np.ndarray | None = None


def fit_erasers(layer: Floats, factor: Variables, kept: Variables, dealt: DealtRows) -> Erasers:
    """From the (N, d) rows of the layer."""
    rng, n_folds = np.random.default_rng([dealt.seed, _ERASER_STREAM]), dealt.n_folds
    known = np.isfinite(np.c_[layer, factor.values.T, kept.values.T]).all(1)
    folds = dealt.parts % n_folds
    if len(np.unique(folds[known])) < 2:
        return Erasers(0, {}, {})
    own, others = _columns(factor, known, bends=False), _columns(kept, known, bends=True)
    if dealt.are_first is not None and _stand_out(layer[known], dealt.are_first[known]):
        others = np.c_[others, dealt.are_first]

    def fitted(rows: np.ndarray) -> tuple[Whitening, Regression, Shuffle]:
        whitening = Whitening.of(layer[rows])
        regression = Regression.of(whitening(layer[rows]), own[rows], others[rows])
        groups, labels = dealt.groups.take(np.flatnonzero(rows)), factor.column(0)[rows]

        def shuffled() -> Regression:
            return regression.with_labels_of(groups.shuffled_rows(labels, rng))

        return whitening, regression, shuffled

    count = _n_directions(*fitted(known)[1:])
    erasers = Erasers(count, {}, {})
    for fold in range(n_folds) if count else ():
        whitening, regression, shuffled = fitted(rows := known & (folds != fold))
        groups = dealt.groups.take(np.flatnonzero(rows))
        # A position that gave no row, such as a start token, may be unlike all that did.
        farthest = np.linalg.norm(layer[rows] - whitening.mean, axis=1).max()
        reach = math.inf if dealt.are_first is None else FAR * farthest
        directions = regression.directions(count)
        eraser = whitening.eraser(directions, directions, reach)
        for part in range(fold, n_parts(n_folds), n_folds):
            if has_sham(part, n_folds):
                read = directions
                written = regression.error_of_directions(count, groups.random_signs(rng))
            else:
                read = written = shuffled().directions(count)
            erasers.of_factor[part] = eraser
            erasers.stand_ins[part] = whitening.eraser(read, written, reach)
    return erasers


def _stand_out(layer: Floats, are_first: np.ndarray) -> bool:
    """Many transformers give their first token huge activations (Sun et al. 2024).

    Any label goes a little with being first. So unless that is kept, as a factor may be, an eraser
    writes some of those activations into all other tokens.
    """
    if are_first.all() or not are_first.any():
        return False
    distances = np.linalg.norm(layer - layer[~are_first].mean(0), axis=1)
    return bool(distances[are_first].mean() > FAR * distances[~are_first].mean())


def _n_directions(regression: Regression, shuffled: Shuffle) -> int:
    """Those with a higher correlation than any shuffle gives, as in parallel analysis.

    Each class would take a direction with it, though most may be noise: with ten classes, nothing
    would be left of ten latents.
    """
    by_chance = max(shuffled().correlations.max(initial=0) for _ in range(N_SHUFFLES))
    return int((regression.correlations > by_chance).sum())


def _columns(factors: Variables, known: np.ndarray, bends: bool) -> Floats:
    """(N, k) a column for each class, and for a number itself or, if it `bends`, its splines."""
    columns = [np.zeros((factors.n_rows, 0))]
    for index, is_categorical in enumerate(factors.categorical):
        values = np.where(known, factors.column(index), 0.0)[:, None]
        if is_categorical:
            classes, counts = np.unique(values[known], return_counts=True)
            columns.append(values == classes[counts >= FEWEST_ROWS_IN_CLASS])
        else:
            columns.append(_splines(values, known) if bends else values)
    return np.concatenate(columns, 1, dtype=np.float64)


def _splines(values: Floats, known: np.ndarray) -> Floats:
    """Cubic, with ∛N knots: more than would predict best, as taking out a confounder needs."""
    shares = np.linspace(0, 1, round(known.sum() ** (1 / 3)))
    knots = np.unique(np.quantile(values[known], shares)) if known.any() else shares
    if len(knots) < 2:
        return np.zeros_like(values)
    return np.asarray(SplineTransformer(knots=knots[:, None]).fit_transform(values))
