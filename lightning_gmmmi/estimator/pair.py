"""GMM-MI for one pair of checked columns."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import entr

from ..array_types import Floats, Indices
from ..config import UNITS_PER_NAT, GMMMIConfig
from ..errors import InputError
from ..results.estimate import Flag, MIEstimate
from .bootstrap import Replicates, bootstrap, bootstrap_one_gaussian
from .column import Column
from .crosschecks import model_free_estimates, one_gaussian_fits, one_gaussian_fits_each_class
from .integrals import terms_of
from .model import Model, fit_groups
from .resamples import Resamples

FEWEST_ROWS = 10
FEWEST_ROWS_IN_CLASS = 3
# Below these, error bars are rough.
ENOUGH_ROWS = 50
ENOUGH_ROWS_IN_CLASS = 10
# A model-free estimate must be this much higher, in nat, before a fit is flagged.
UNDERFIT_MARGIN = 0.01
TIGHT_RELATION = 0.5  # nat


def estimate_pair(
    x: Column, y: Column, given: Sequence[Column], config: GMMMIConfig, seed: int
) -> MIEstimate:
    rows, flags = _usable_rows(x, y, given)
    resamples = Resamples(len(x.values), config.n_bootstrap, seed, rows)
    x, y = x.restricted(rows), y.restricted(rows)
    given = [z for z in (z.restricted(rows) for z in given) if not z.is_constant]
    labels = np.unique(y.values, return_inverse=True)[1] if y.categorical else None
    n_classes = 1 if labels is None else int(labels.max()) + 1
    if len(rows) < max(ENOUGH_ROWS * (1 + len(given)), ENOUGH_ROWS_IN_CLASS * n_classes):
        flags.append("few_samples")

    def result(mean: float, samples: Floats, n_components: int) -> MIEstimate:
        return _bounded(mean, samples, n_components, len(rows), labels, flags, config)

    if x.is_constant or y.is_constant:
        return result(0.0, np.zeros(config.n_bootstrap), 0)
    if labels is None and not given and _is_monotone_map(x, y):
        flags.append("deterministic")
        return result(*_entropy_of_values(x, resamples), 0)

    replicates, model = _fit_and_bootstrap(x, y, labels, given, config, resamples)
    if model is not None:
        selections = [group.selection for group in model.groups]
        if not (replicates.converged and all(chosen.converged for chosen in selections)):
            flags.append("not_converged")
        if any(chosen.ran_out for chosen in selections):
            flags.append("max_components")
    if not (math.isfinite(replicates.point) and np.isfinite(replicates.values).all()):
        raise FloatingPointError("The mixture collapsed. Raise reg_covar or shrinkage.")

    mean, samples, doubt = replicates.point, replicates.values, 0.0
    if config.debias:
        mean, doubt = _debiased(replicates, model)
    elif len(samples):
        mean = float(samples.mean())
    if model is not None and not given:
        spread = math.hypot(samples.std() if len(samples) else 0.0, doubt)
        for value, error in model_free_estimates(x, y if labels is None else labels):
            if value - mean > 3 * math.hypot(error, spread):
                doubt = max(doubt, value - mean)
                flags += ["underfit"] if value - mean > UNDERFIT_MARGIN else []
    if config.debias and len(samples):
        samples = mean + samples - samples.mean() + doubt * _noise(x, y, len(samples))
    return result(mean, samples, model.n_components if model else 1)


def _usable_rows(x: Column, y: Column, given: Sequence[Column]) -> tuple[Indices, list[Flag]]:
    rows = np.flatnonzero(np.logical_and.reduce([column.valid for column in (x, y, *given)]))
    flags: list[Flag] = []
    if y.categorical and len(rows) >= FEWEST_ROWS:
        labels = y.values[rows].astype(np.intp)
        common = np.bincount(labels)[labels] >= FEWEST_ROWS_IN_CLASS
        if not common.all():
            rows = rows[common]
            flags.append("rare_classes")
    if len(rows) < FEWEST_ROWS:
        where = f" in classes of {FEWEST_ROWS_IN_CLASS} rows or more" if flags else ""
        raise InputError(
            f"An estimate needs at least {FEWEST_ROWS} rows with no NaN or infinite value{where}, "
            f"but there are {len(rows)} of {len(x.values)}."
        )
    return rows, flags


def _is_monotone_map(x: Column, y: Column) -> bool:
    steps = np.sign(np.diff(y.values[x.order]))
    if abs(steps.sum()) != np.count_nonzero(steps):
        return False
    return np.array_equal(steps != 0, np.diff(x.values[x.order]) != 0)


def _entropy_of_values(x: Column, resamples: Resamples) -> tuple[float, Floats]:
    """All that the rows can show of I(x; x): log N if no value repeats."""
    _, level, counts = np.unique(x.values, return_inverse=True, return_counts=True)
    surprise = np.log(len(level) / counts)[level]
    samples = resamples.means(surprise[None])[:, 0]
    return float(surprise.mean()), samples


def _fit_and_bootstrap(
    x: Column,
    y: Column,
    labels: Indices | None,
    given: Sequence[Column],
    config: GMMMIConfig,
    resamples: Resamples,
) -> tuple[Replicates, Model | None]:
    axes = [x, y, *given] if labels is None else [x, *given]
    views = {
        "auto": ["normal_scores", "tamed"],
        "normal_scores": ["normal_scores"],
        "standardize": ["standardized"],
    }[config.transform]
    if config.screen and not given and config.n_components is None:
        first = [getattr(axis, views[0]) for axis in axes]
        if labels is None and one_gaussian_fits(first[0], first[1], x.order, y.order):
            return _one_gaussian(x, y, views, resamples), None
        if labels is not None and one_gaussian_fits_each_class(first[0], labels):
            config, views = replace(config, n_components=1), views[:1]
    if len(views) > 1 and all(axis.is_nearly_normal for axis in axes):
        views = views[1:]  # the same fit, without the noise of ranks

    if labels is None:
        rows_by_class = [np.arange(len(x.values))]
    else:
        rows_by_class = np.split(
            np.argsort(labels, kind="stable"), np.bincount(labels).cumsum()[:-1]
        )
    terms = terms_of(labels is not None, len(given))
    models = []
    for view in views:
        points = np.stack([getattr(axis, view) for axis in axes])
        models.append(
            Model(terms, fit_groups(points, rows_by_class, config, resamples.seed), config)
        )
    model = models[0]
    if len(models) > 1:
        # Pointwise MI needs no Jacobian, so it compares fits across transforms.
        model = max(models, key=lambda fitted: fitted.in_sample.mean() - fitted.optimism)
    return bootstrap(model, resamples), model


def _one_gaussian(x: Column, y: Column, views: Sequence[str], resamples: Resamples) -> Replicates:
    """Noise in the ranks blurs a tight relation, so there the values themselves may show more.

    They cannot show too much: no map of a Gaussian pair is more correlated than the pair itself.
    """
    fits = (bootstrap_one_gaussian(getattr(x, view), getattr(y, view), resamples) for view in views)
    first = next(fits)
    return max([first, *fits], key=lambda fit: fit.point) if first.point > TIGHT_RELATION else first


def _debiased(replicates: Replicates, model: Model | None) -> tuple[float, float]:
    """The estimate less its bias from over-fitting, and the doubt that the bootstrap cannot see."""
    doubt = 0.0
    if model is not None:
        # With several components, over-fitting offsets misfit to a degree that cannot be known.
        doubt = model.optimism - (replicates.refit_gain if model.n_components == 1 else 0.0)
    return replicates.point - replicates.refit_gain, max(0.0, doubt)


def _noise(x: Column, y: Column, size: int) -> Floats:
    """Standardised noise that is the same for the same pair, and independent between pairs."""
    noise = np.random.default_rng([zlib.crc32(column.ranks.data) for column in (x, y)]).normal(
        size=size
    )
    return (noise - noise.mean()) / noise.std(ddof=1)


def _bounded(
    mean: float,
    samples: Floats,
    n_components: int,
    n_used: int,
    labels: Indices | None,
    flags: Sequence[Flag],
    config: GMMMIConfig,
) -> MIEstimate:
    """MI is at least 0, and at most a categorical variable's entropy. The error bar stays whole."""
    entropy = ceiling = math.inf
    if labels is not None:
        shares = np.bincount(labels) / len(labels)
        entropy, ceiling = float(entr(shares).sum()), math.log(len(shares))
    scale = UNITS_PER_NAT[config.unit]
    return MIEstimate(
        mean=scale * min(max(0.0, mean), entropy),
        std=scale * float(samples.std(ddof=1)) if len(samples) else math.nan,
        samples=scale * samples.clip(0, ceiling),
        n_components=n_components,
        n_used=n_used,
        flags=tuple(dict.fromkeys(flags)),
        categorical=labels is not None,
        unit=config.unit,
        ceiling=scale * ceiling,
    )
