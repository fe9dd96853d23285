"""The search for mixtures, and the one rule that chooses between fits.

A mixture is fitted to normal scores, or to values. Its log likelihood plus the entropies of the
transformed columns is a lower bound on their MI, which no transform changes.
The fit with the highest bound wins. A spike on a point mass gains nothing by it, since the
entropy falls by as much as the likelihood rises.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ...array_types import Indices
from ...columns.column import Column, MarginalTransform
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import is_underfit
from ..class_mixtures import TRANSFORMS, ClassMixture, best_fit, best_transform, search_flags
from ..pointwise import PointwiseMI
from .residual import NEGLIGIBLE, Residual

COARSEST_GAIN = 0.02  # nat

Result = tuple[PointwiseMI, Residual]


def read_with_mixtures(
    axes: Sequence[Column],
    rows_by_class: Sequence[Indices],
    design: SamplingDesign,
    config: GMMMIConfig,
    gaussian_likelihood: Callable[[MarginalTransform], float],
    read: Callable[[MarginalTransform, list[ClassMixture] | None], Result],
) -> PointwiseMI:
    """Try one Gaussian, which `read` takes for None, and search only if it surely misses MI."""
    transforms = TRANSFORMS[config.transform]
    transform = best_transform(axes, transforms, gaussian_likelihood)
    if not rows_by_class or (config.screen and config.n_components is None):
        found, residual = read(transform, None)
        if not rows_by_class or not residual.worth_a_search:
            return _flagged(found, residual, [])
    # One Gaussian cannot tell which transform suits clusters.
    rivals = transforms if any(axis.n_modes > 1 for axis in axes) else [transform]
    # Small gains are left to the counting, which is better at it in one dimension.
    least_gain = NEGLIGIBLE * (4 if len(axes) == 1 else 1) / math.sqrt(len(axes[0].values))
    least_gain = min(least_gain, COARSEST_GAIN)
    transform, class_fits = best_fit(axes, rivals, rows_by_class, design, config, least_gain)
    return _flagged(*read(transform, class_fits), class_fits)


def _flagged(
    found: PointwiseMI, residual: Residual, class_fits: Sequence[ClassMixture]
) -> PointwiseMI:
    flags = search_flags(class_fits)
    if is_underfit(residual.systematic, found.error):
        flags.append("underfit")
    return replace(
        found, systematic=math.hypot(found.systematic, residual.systematic), flags=tuple(flags)
    )
