"""GMM-MI as published (Piras et al. 2023, section II A). Its steps are here:

    1     `mixture.initialisation.random_moments`   random responsibilities, `n_inits` times
    2     `mixture.em.fit`                          EM on each fold's complement
    3, 4  `mixture.selection.select`                the best start, and the number of components
    5     `bootstrap.bootstrap`                     a refit to each bootstrap replicate
    6     `integrals.MixtureModels.over_mixtures`   each refit's MI, by Monte Carlo
    7     `refitted_estimate`                       their mean and standard deviation

`debias`, `integration="data"` and the flags are ours. Under `GMMMIConfig.paper()` none of them
changes a value.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...columns.codes import as_read
from ...columns.column import Column
from ...columns.levels import rows_of_classes
from ...config import GMMMIConfig
from ...mixture.order_search import n_parameters
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import NOTEWORTHY, ErrorBudget
from ...significance import critical_z
from ..class_mixtures import TRANSFORMS, best_fit, search_flags
from ..interface import RawEstimates, estimator
from ..pairwise.estimate import pointwise_mi
from ..pointwise import PointwiseMI
from .bootstrap import bootstrap
from .integrals import terms_of


@estimator
def estimate(
    pair: tuple[Column, Column], design: SamplingDesign, config: GMMMIConfig
) -> RawEstimates:
    """The MI of the fitted mixture, flagged `underfit` where the default estimator finds more."""
    x, y = pair
    default = GMMMIConfig()
    check = pointwise_mi(x, y, replace(design, n_folds=default.n_folds), default)
    if check.n_components == 1 and config.screen and config.n_components is None:
        config = replace(config, n_components=1)
    return refitted_estimate(x, y, (), design, config, check)


def refitted_estimate(
    x: Column,
    y: Column,
    given: Sequence[Column],
    design: SamplingDesign,
    config: GMMMIConfig,
    check: PointwiseMI | None = None,
) -> RawEstimates:
    """I(x; y | given) of a mixture for all columns or, if y is categorical, for each class."""
    axes = [x, *given] if y.categorical else [x, y, *given]
    classes = rows_of_classes(y.levels.of_row) if y.categorical else [np.arange(design.n_rows)]

    _, fits = best_fit(axes, TRANSFORMS[config.transform], classes, design, config)  # steps 1 to 4
    refits = bootstrap(terms_of(y.categorical, len(given)), fits, design, config)  # steps 5 and 6
    mean, samples, errors = refits.point, refits.values, ErrorBudget()
    sizes = [fit.selection.mixture.n_components for fit in fits]
    if config.debias:
        # The bootstrap's estimate of bias (Efron and Tibshirani 1993, chapter 10).
        bias = float(samples.mean()) - mean if len(samples) else 0.0
        mean, samples = mean - bias, samples - 2 * bias
        # Further components over-fit by 1 / 2N for each parameter, and misfit by an unknown amount.
        further = sum(n_parameters(size, len(axes)) - n_parameters(1, len(axes)) for size in sizes)
        errors = ErrorBudget(overfitting=further / 2 / design.n_rows)
    elif len(samples):
        mean = float(samples.mean())  # step 7

    flags = search_flags(fits)
    if not refits.converged:
        flags.append("not_converged")
    if any(a.levels.is_mass.any() or as_read(a, [y if a is x else x]) is not a for a in axes):
        flags.append("point_masses")
    spread = math.hypot(samples.std() if len(samples) else 0.0, errors.total)
    if check and (missed := check.mean - mean) > critical_z() * math.hypot(
        check.error(design), spread
    ):
        errors += ErrorBudget(resolution=missed * config.debias)
        if missed > NOTEWORTHY:
            flags.append("underfit")
    return RawEstimates.of_one(mean, samples, errors, max(sizes), flags, design)
