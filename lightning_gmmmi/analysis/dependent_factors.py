"""A notice for factors that go together: a latent that holds one then lights up for all."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import digamma

from ..array_types import Floats
from ..columns.limits import MOST_OTHER_FACTORS
from ..columns.variables import Variables
from ..config import UNITS_PER_NAT, GMMMIConfig
from ..estimators.binned.bins import DEPTHS
from ..parallel.runner import Runner
from ..results.estimate import flags_to_bits, format_value
from ..sampling.design import SamplingDesign
from ..sampling.error_budget import NOTEWORTHY
from ..significance import FALSE_ALARM_RATE
from .matrices.estimate import estimate_matrix
from .matrices.pairs import Pairs
from .matrices.plain import binned_columns

HOW_TO_GIVE = "To tell them apart, pass given='other_factors'."
PAIRS_ESTIMATED = 3  # it bounds time


def notice_of_dependence(
    factors: Variables | None, table: SamplingDesign, config: GMMMIConfig, remedy: str = HOW_TO_GIVE
) -> str | None:
    """Of the pair that surely shares the most, if that is noteworthy."""
    if factors is None or not 1 < len(factors) <= MOST_OTHER_FACTORS:
        return None
    # Tables alone need neither mixtures nor, for a few factors, the compiled first pass.
    pairs = Pairs(
        _likeliest(_as_bins(factors, table), table),
        None,
        table,
        GMMMIConfig(unit=config.unit, n_bootstrap=config.n_bootstrap),
    )
    shared, _ = estimate_matrix(pairs, Runner(0))
    least = np.nan_to_num(shared.interval(1 - FALSE_ALARM_RATE / math.comb(len(factors), 2))[0])
    # A tight relation has a wide error bar because it may hold more, not less.
    is_tight = shared.flag_bits & flags_to_bits(["underfit"]) > 0
    least[is_tight] = shared.interval()[0][is_tight]
    if least.max() < NOTEWORTHY * UNITS_PER_NAT[config.unit]:
        return None
    i, j = np.unravel_index(least.argmax(), least.shape)
    return (
        f"The factors {shared.latent_names[i]!r} and {shared.latent_names[j]!r} share "
        f"{format_value(shared.mean[i, j], shared.std[i, j])} {config.unit}, so a latent that "
        f"holds one seems to know both. {remedy}"
    )


def _as_bins(factors: Variables, table: SamplingDesign) -> Variables:
    """As classes: the finest bins of the first pass that have the groups."""
    columns = binned_columns(factors, factors, table, Runner(0))
    classes = [np.append(np.nan, each.parents[-DEPTHS])[each.of_row] for each in columns]
    return replace(
        factors, values=table.spread(np.stack(classes)), categorical=(True,) * len(factors)
    )


def _likeliest(classes: Variables, table: SamplingDesign) -> Variables:
    """The factors of the pairs whose plain tables show the most, with a row for each group."""
    labels = classes.values[:, table.rows[table.groups.one_of_each]]
    pairs = list(combinations(range(len(classes)), 2))
    pairs.sort(key=lambda pair: -_mi_of_table(*labels[list(pair)]))
    return classes.take(sorted({index for pair in pairs[:PAIRS_ESTIMATED] for index in pair}))


def _mi_of_table(x: Floats, y: Floats) -> float:
    """Of class numbers or NaN: the mean of ψ(n) - ψ(a) - ψ(b) + ψ(N), as in `contingency`."""
    is_known = np.isfinite(x + y)
    x, y = x[is_known].astype(np.intp), y[is_known].astype(np.intp)
    total = len(x) * digamma(max(1, len(x)))
    for sign, labels in (1, x * (y.max(initial=0) + 1) + y), (-1, x), (-1, y):
        counts = np.bincount(labels)
        total += sign * counts[counts > 0] @ digamma(counts[counts > 0])
    return float(total / max(1, len(x)))
