"""A notice for factors that go together: a latent that holds one then lights up for all."""

import math
from dataclasses import replace
from itertools import chain, combinations

import numpy as np
from scipy.special import entr

from ..array_types import Indices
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
MOST_ESTIMATED = 6  # factors; it bounds time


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
    """The factors of the pairs whose plain tables show the most beyond a shuffle."""
    if len(classes) <= MOST_ESTIMATED:
        return classes
    labels = np.nan_to_num(classes.values[:, table.rows] + 1).astype(np.intp)  # 0 if missing
    rng = np.random.default_rng(table.seed)
    shuffled = [each[table.groups.shuffled_rows(each, rng)] for each in labels]

    def excess(pair: tuple[int, int]) -> float:
        i, j = pair
        return _plain_mi(labels[i], labels[j]) - _plain_mi(labels[i], shuffled[j])

    pairs = sorted(combinations(range(len(classes)), 2), key=excess, reverse=True)
    return classes.take(sorted([*dict.fromkeys(chain(*pairs))][:MOST_ESTIMATED]))


def _plain_mi(x: Indices, y: Indices) -> float:
    """H(x) + H(y) - H(x, y) by the counts as they are, of classes from 1."""
    shape = x.max() + 1, y.max() + 1
    counts = np.bincount(x * shape[1] + y, minlength=math.prod(shape)).reshape(shape)[1:, 1:]
    shares = counts / max(1, counts.sum())
    return float(entr(shares.sum(0)).sum() + entr(shares.sum(1)).sum() - entr(shares).sum())
