"""MI as the paper has it: of the mixture itself, which is refitted to each bootstrap replicate.

Conditional MI is estimated this way too, since no bound holds for it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..config import GMMMIConfig
from .bootstrap import bootstrap
from .column import Column
from .integrals import terms_of
from .levels import rows_of_classes
from .model import Model
from .parts import read_pair
from .reading import Replicated
from .resamples import Resamples
from .search import VIEWS, best_fit, search_flags
from .ties import is_unordered

UNDERFIT_MARGIN = 0.01  # nat


def estimate_by_refitting(
    x: Column, y: Column, given: Sequence[Column], config: GMMMIConfig, resamples: Resamples
) -> Replicated:
    check = None if given else read_pair(x, y, GMMMIConfig(), resamples.seed)
    if check and check.n_components == 1 and config.screen and config.n_components is None:
        config = replace(config, n_components=1)
    axes = [x, *given] if y.categorical else [x, y, *given]
    classes = rows_of_classes(y.levels.of_row) if y.categorical else [np.arange(len(x.values))]
    _, groups = best_fit(axes, VIEWS[config.transform], classes, config, resamples.seed)
    model = Model(terms_of(y.categorical, len(given)), groups, config)
    found = _bootstrapped(model, resamples)

    if any(a.levels.is_mass.any() or is_unordered(a, y if a is x else x) for a in axes):
        found = replace(found, flags=(*found.flags, "point_masses"))
    spread = math.hypot(found.samples.std() if len(found.samples) else 0.0, found.doubt)
    if check and (missed := check.mean - found.mean) > 3 * math.hypot(check.error, spread):
        flags = (*found.flags, "underfit") if missed > UNDERFIT_MARGIN else found.flags
        found = replace(found, doubt=missed if config.debias else 0.0, flags=flags)
    return found


def _bootstrapped(model: Model, resamples: Resamples) -> Replicated:
    replicates = bootstrap(model, resamples)
    flags = search_flags(model.groups)
    if not replicates.converged:
        flags.append("not_converged")
    mean, samples, doubt = replicates.point, replicates.values, 0.0
    if model.config.debias:
        mean -= replicates.refit_gain
        samples = mean + samples - (samples.mean() if len(samples) else 0.0)
        # With several components, over-fitting offsets misfit to a degree that cannot be known.
        doubt = max(0.0, model.optimism - replicates.refit_gain * (model.n_components == 1))
    elif len(samples):
        mean = float(samples.mean())
    return Replicated(mean, samples, doubt, model.n_components, tuple(flags))
