"""I(x; y | w), as the highest of a few lower bounds.

Let v be what is left of y, so that v is independent of w. Then for any function u of x and w,

    I(u; v) ≤ I(x, w; v) = I(x; v | w) ≤ I(x; y | w)

and I(u; v) is an MI of the kind that the other estimators find. If u is what is left of x, a false
finding needs both models of w to be wrong, and in the same places (Shah and Peters 2020).
"""

from dataclasses import replace

import numpy as np

from ...array_types import Floats
from ...columns.codes import as_read
from ...columns.column import Column
from ...columns.transforms import standardized, tail_compressed
from ...config import GMMMIConfig
from ...results.variables import Variables
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget
from ..interface import RawEstimates
from ..pairwise import estimate as pairwise
from ..pointwise import PointwiseMI
from ..vectors import estimate as vectors
from ..vectors.column_set import MOST_COLUMNS, ColumnSet, column_sets
from ..vectors.critics import network_inputs
from . import direct
from .confounders import Confounders, indicators
from .factor import FIXED, AdjustedFactor
from .leftover import checked
from .networks import has_rows_for_a_network
from .residuals import residuals_of


def estimate(
    x: Column, y: AdjustedFactor, w: Confounders, config: GMMMIConfig, with_networks: bool
) -> RawEstimates:
    """All have the rows of w's design. A large matrix has no time for networks of each x."""
    design, v = w.design, y.residuals.left
    if y.is_fixed or x.is_constant:
        return nothing_left(y, design)
    x = as_read(x, [v])
    forms = [x] if x.categorical or x.levels.is_mass.any() else []
    if with_networks or not x.categorical:
        forms.append(u := residuals_of(x, w, with_networks).left)
    tried = [(pairwise.estimate(each, v, design, config), each) for each in forms]
    found, best = max(tried, key=lambda each: each[0].mean.item())

    if not (v.categorical or x.categorical):
        found = _higher(found, direct.of_local_correlation(u, v, w), design)
    if v.categorical and not x.categorical:
        found = _higher(found, direct.of_shifts(x.tail_compressed, y.residuals, w), design)
    if with_networks and has_rows_for_a_network(w):
        features = _features(x, u, w)
        found = _higher(
            found, direct.of_network(*features, y.residuals, w, found.mean.item()), design
        )
    paired = np.flatnonzero(y.control.valid)
    sides = best.restricted(paired), y.control.restricted(paired)
    control = pairwise.estimate(*sides, design.restricted(paired), replace(config, n_components=1))
    return checked(found, control, design)


def estimate_of_vector(
    x: Variables, y: AdjustedFactor, w: Confounders, config: GMMMIConfig
) -> RawEstimates:
    """x has the rows of the whole table, and y those of w's design."""
    design = w.design
    if y.is_fixed:
        return nothing_left(y, design)
    values = _sets(x, y.residuals.left, design)[0].values
    if not values.shape[1]:
        return nothing_left(y, design)
    values = tail_compressed(values)
    means, names = w.ridge.predict(values), tuple(map(str, range(values.shape[1])))
    left = Variables(design.spread((values - means).T), names, (False,) * len(names))
    xs, vs = _sets(left, y.residuals.left, design)
    found = vectors.estimate(xs, vs, design, config)
    if has_rows_for_a_network(w) and xs.width:
        xs = xs.screened()
        inputs = network_inputs(xs.transformed("tail_compressed"), xs.matters).double().numpy()
        found = _higher(
            found, direct.of_network(inputs, means, y.residuals, w, found.mean.item()), design
        )
    paired = np.flatnonzero(y.control.valid)
    own = design.restricted(paired)
    control = vectors.estimate(*_sets(left, y.control.restricted(paired), own), own, config)
    return checked(found, control, design)


def nothing_left(y: AdjustedFactor, design: SamplingDesign) -> RawEstimates:
    """0. Of classes that are taken to be fixed, a few rows in a hundred could yet be open."""
    is_rough = y.is_fixed and y.residuals.labels is not None
    error = ErrorBudget(confounding=is_rough * min(FIXED, float(y.residuals.misses.mean())))
    zero = PointwiseMI(np.zeros(design.n_rows), error)
    return zero.flagged("fixed_by_given", y.is_fixed).bootstrapped(design)


def _features(x: Column, left: Column, w: Confounders) -> tuple[Floats, Floats]:
    """(N, d) residuals and means: of the classes' indicators, or of values and point masses."""
    if x.categorical:
        values = indicators(x.levels.of_row, MOST_COLUMNS)
    else:
        masses = np.flatnonzero(x.levels.is_exception)
        values = standardized(np.c_[x.tail_compressed, x.levels.of_row[:, None] == masses])
    means = w.ridge.predict(values)
    residuals = (values - means) / ((values - means).std() or 1)
    return residuals if x.categorical else np.c_[residuals, left.normal_scores], means


def _sets(x: Variables, v: Column, design: SamplingDesign) -> tuple[ColumnSet, ColumnSet]:
    return column_sets(
        x, Variables(design.spread(v.values[None]), ("v",), (v.categorical,)), design
    )


def _higher(found: RawEstimates, other: PointwiseMI, design: SamplingDesign) -> RawEstimates:
    return other.bootstrapped(design) if other.mean > found.mean.item() else found
