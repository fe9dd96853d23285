"""The search for mixtures, and the one rule that chooses between fits.

A column can be fitted in two views: its normal scores, or its values. A fit's log likelihood plus
the entropies of its columns in that view is a lower bound on the columns' MI, the same in any
view. The fit with the highest bound wins. A spike on a point mass gains nothing by it, since the
entropy falls by as much as the likelihood rises.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..array_types import Floats, Indices
from ..config import GMMMIConfig
from ..results.estimate import Flag
from .column import Column, View
from .model import Group, fit_groups
from .reading import Reading
from .residual import NEGLIGIBLE, Residual

VIEWS: dict[str, tuple[View, ...]] = {
    "auto": ("normal_scores", "tamed"),
    "normal_scores": ("normal_scores",),
    "standardize": ("standardized",),
}
COARSEST_GAIN = 0.02  # nat
UNDERFIT_DOUBT = 0.02  # nat

Result = tuple[Reading, Residual]


def best_view(
    axes: Sequence[Column], views: Sequence[View], log_likelihood: Callable[[View], float]
) -> View:
    if len(views) == 1:
        return views[0]
    return max(views, key=lambda view: log_likelihood(view) + sum(a.entropy(view) for a in axes))


def best_fit(
    axes: Sequence[Column],
    views: Sequence[View],
    rows_by_class: Sequence[Indices],
    config: GMMMIConfig,
    seed: int,
    least_gain: float = 0.0,
) -> tuple[View, list[Group]]:
    """A mixture for each class, in the view that does best on held-out rows."""
    points = [np.stack([axis.view(view) for axis in axes]) for view in views]
    fits = dict(
        zip(views, fit_groups(points, rows_by_class, config, seed, least_gain), strict=True)
    )

    def log_likelihood(view: View) -> float:
        scores = [group.score for group in fits[view]]
        return float(np.average(scores, weights=list(map(len, rows_by_class))))

    view = best_view(axes, views, log_likelihood)
    return view, fits[view]


def read_with_mixtures(
    axes: Sequence[Column],
    rows_by_class: Sequence[Indices],
    config: GMMMIConfig,
    seed: int,
    gaussian_likelihood: Callable[[View], float],
    read: Callable[[View, list[Group] | None], Result],
) -> Reading:
    """Try one Gaussian, which `read` takes for None, and search only if it surely misses MI."""
    views = VIEWS[config.transform]
    view = best_view(axes, views, gaussian_likelihood)
    if not rows_by_class or (config.screen and config.n_components is None):
        reading, residual = read(view, None)
        if not rows_by_class or not residual.worth_a_search:
            return _flagged(reading, residual, [])
    # One Gaussian cannot tell which view suits clusters.
    rivals = views if any(axis.n_modes > 1 for axis in axes) else [view]
    # Small gains are left to the counting, which is better at it in one dimension.
    least_gain = NEGLIGIBLE * (4 if len(axes) == 1 else 1) / math.sqrt(len(axes[0].values))
    least_gain = min(least_gain, COARSEST_GAIN)
    view, groups = best_fit(axes, rivals, rows_by_class, config, seed, least_gain)
    return _flagged(*read(view, groups), groups)


def search_flags(groups: Sequence[Group]) -> list[Flag]:
    found: dict[Flag, bool] = {
        "not_converged": not all(group.selection.converged for group in groups),
        "max_components": any(group.selection.ran_out for group in groups),
    }
    return [flag for flag, holds in found.items() if holds]


def is_underfit(doubt: Floats | float, error: Floats | float) -> np.ndarray:
    """Whether a guess at what the rows cannot show makes up most of a wide error bar."""
    return np.asarray(doubt > np.maximum(UNDERFIT_DOUBT, 1.5 * error))


def _flagged(reading: Reading, residual: Residual, groups: Sequence[Group]) -> Reading:
    flags = search_flags(groups)
    if is_underfit(residual.doubt, reading.error):
        flags.append("underfit")
    return replace(reading, doubt=math.hypot(reading.doubt, residual.doubt), flags=tuple(flags))
