"""When to search for a mixture, and the one rule that chooses between fits.

A mixture is fitted to normal scores, or to values. Its log likelihood plus the entropies of the
transformed columns is a lower bound on their MI, which no transform changes. The fit with the
highest bound wins. A spike on a point mass gains nothing by it, since the entropy falls by as
much as the likelihood rises.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...array_types import Indices
from ...columns.column import Column
from ...columns.transforms import MarginalTransform
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import dominates
from ...significance import negligible_nats
from ..class_mixtures import TRANSFORMS, ClassMixture, best_fit, best_transform, search_flags
from ..pointwise import PointwiseMI


class Scored(NamedTuple):
    found: PointwiseMI
    worth_a_search: bool  # whether a larger mixture might find more
    n_draws: float  # as many independent rows would tell as much about the fit


def from_best_mixture(
    axes: Sequence[Column],
    rows_by_class: Sequence[Indices],
    design: SamplingDesign,
    config: GMMMIConfig,
    gaussian_likelihood: Callable[[MarginalTransform], float],
    score: Callable[[MarginalTransform, list[ClassMixture]], Scored],
) -> PointwiseMI:
    """Try one Gaussian, and search only if it surely misses MI.

    Args:
        rows_by_class: Of the classes that have the rows for a search.
        gaussian_likelihood: The mean log likelihood of one Gaussian for each class.
        score: The estimate from some fits. A class that has none gets one Gaussian.
    """
    transforms = TRANSFORMS[config.transform]
    transform, fits = best_transform(axes, transforms, gaussian_likelihood), list[ClassMixture]()
    found, worth_a_search, n_draws = score(transform, fits)
    if rows_by_class and (worth_a_search or not config.screen or config.n_components):
        # One Gaussian cannot tell which transform suits clusters.
        rivals = transforms if any(axis.n_modes > 1 for axis in axes) else [transform]
        # In one dimension, bins count a whole standard error as well, and sooner. In two they miss
        # part of what a mixture leaves. Needed by test_the_published_halo_table.
        gain = negligible_nats(n_draws) / 2 if len(axes) > 1 else n_draws**-0.5
        # A component must not close in on one group, so its prior counts draws for rows.
        config = replace(config, shrinkage=config.shrinkage * (design.n_rows / n_draws) ** 2)
        transform, fits = best_fit(axes, rivals, rows_by_class, design, config, gain)
        found = replace(score(transform, fits).found, flags=tuple(search_flags(fits)))
    return found.flagged(
        "underfit", dominates(found.errors.resolution, found.sampling_error(design))
    )
