"""I(x; y | w), as the highest of a few lower bounds.

Let v be what is left of y, so that v is independent of w. Then for any function u of x and w,

    I(u; v) ≤ I(x, w; v) = I(x; v | w) ≤ I(x; y | w)

and I(u; v) is an MI of the kind that the other estimators find. If u is what is left of x, a false
finding needs both models of w to be wrong, and in the same places (Shah and Peters 2020).
"""

from typing import NamedTuple

import numpy as np

from ...array_types import Floats
from ...columns.codes import as_read
from ...columns.column import Column
from ...columns.transforms import standardized, tail_compressed
from ...columns.variables import Variables
from ...config import GMMMIConfig
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget
from ...significance import critical_z
from ..interface import RawEstimates, estimator
from ..pairwise import estimate as pairwise
from ..pointwise import PointwiseMI
from ..vectors import estimate as vectors
from ..vectors.column_set import ColumnSet, Layer, column_sets
from ..vectors.critics import network_inputs
from . import direct
from .censored import censored_noise, is_clipped
from .confounders import Confounders, evenly_scaled
from .factor import FIXED, AdjustedFactor
from .leftover import MOST_CLASSES, features
from .networks import has_rows_for_a_network
from .residuals import Residuals, residuals_of

N_BOUNDS = 4  # that are tried for one pair, beside the first


class GivenPair(NamedTuple):
    x: Column
    y: AdjustedFactor
    w: Confounders
    with_networks: bool  # a large matrix has no time for networks of each x


@estimator
def estimate(pair: GivenPair, design: SamplingDesign, config: GMMMIConfig) -> RawEstimates:
    """`design` is that of w."""
    x, y, w, with_networks = pair
    v = y.residuals.left
    if y.is_fixed:
        return nothing_left(y, design)
    x = as_read(x, [v])
    # Codes and point masses are blurred in their residuals, so they are also tried as they are.
    forms = [x] if x.categorical or x.levels.is_mass.any() else []
    own = residuals_of(x, w, with_networks) if with_networks or not x.categorical else None
    forms += [own.contrasts or own.left] if own else []
    tried = []
    for form in forms:
        tried.append((pairwise.estimate((form, v), design, config), form))
    found, best = max(tried, key=lambda each: each[0].mean.item())
    if own and not x.categorical and v.categorical:
        # Normal scores, which the model of x may have chosen, close the gaps between classes.
        for misses in own.misses, w.misses(x.tail_compressed[:, None])[0][:, 0]:
            found = _higher(found, direct.of_shifts(misses, y.residuals, w), design)
    elif own and not x.categorical:
        for bound in direct.of_local_correlation(own, y.residuals, w):
            found = _higher(found, bound, design)
        if is_clipped(x):
            found = _higher(found, direct.of_clipped(censored_noise(x, w), y.residuals, w), design)
    if own and with_networks and has_rows_for_a_network(w):
        to_beat = found.mean.item()
        found = _higher(
            found, direct.of_network(*_inputs(x, own, w), y.residuals, w, to_beat), design
        )
    return y.checked(found, features(best), design)


def estimate_of_vector(
    x: Variables, y: AdjustedFactor, w: Confounders, config: GMMMIConfig
) -> RawEstimates:
    """x has the rows of the whole table, and y those of w's design."""
    design, v = w.design, y.residuals.left
    values = np.empty((0, 0)) if y.is_fixed else _sets(x, v, design)[0].values
    if not values.size:
        return nothing_left(y, design)
    values = tail_compressed(values.astype(np.float64))
    names = tuple(map(str, range(values.shape[1])))
    left = Variables(design.spread(w.misses(values)[0].T), names, (False,) * len(names))
    xs, vs = _sets(left, v, design)
    found, xs = vectors.estimate((xs, vs), design, config), xs.screened()
    inputs = network_inputs(xs.points("tail_compressed"), xs.matters).double().numpy()
    if has_rows_for_a_network(w):
        means = w.ridge.predict(values)
        of_network = direct.of_network(inputs, means, y.residuals, w, found.mean.item())
        found = _higher(found, of_network, design)
    return y.checked(found, standardized(inputs), design)


def nothing_left(y: AdjustedFactor, design: SamplingDesign) -> RawEstimates:
    """0. Of classes that are taken to be fixed, a few rows in a hundred could yet be open."""
    is_rough = y.is_fixed and y.residuals.labels is not None
    error = ErrorBudget(confounding=is_rough * min(FIXED, float(y.residuals.misses.mean())))
    zero = PointwiseMI(np.zeros(design.n_rows), error)
    return zero.flagged("fixed_by_given", y.is_fixed).bootstrapped(design)


def _inputs(x: Column, own: Residuals, w: Confounders) -> tuple[Floats, Floats]:
    """(N, d) residuals and (N, s) means, of numbers and of indicators of classes or masses."""
    if own.labels is not None:
        chances = np.exp(own.predictions)
        return evenly_scaled(np.eye(chances.shape[1])[own.labels] - chances), chances
    is_mass = 1.0 * (x.levels.of_row[:, None] == np.flatnonzero(x.levels.is_mass)[:MOST_CLASSES])
    chances = w.ridge.predict(is_mass) if is_mass.size else is_mass
    return standardized(np.c_[own.left.normal_scores, is_mass - chances]), chances


def _sets(x: Variables, v: Column, design: SamplingDesign) -> tuple[ColumnSet, ColumnSet]:
    return column_sets(
        Layer(x), Variables(design.spread(v.values[None]), ("v",), (v.categorical,)), design
    )


def _higher(found: RawEstimates, other: PointwiseMI, design: SamplingDesign) -> RawEstimates:
    """`other` must also be sure, or the highest of several would be above 0 by chance."""
    other = other.widened(ErrorBudget(rare_rows=1 / design.groups.count))
    is_higher = other.mean > max(found.mean.item(), critical_z(N_BOUNDS) * other.error(design))
    return other.bootstrapped(design) if is_higher else found
