"""Signs that rows are not independent: in the groups that were passed, or in forgotten ones."""

import math

import numpy as np
import torch

from ..array_types import Floats, Indices
from ..columns.column import Column
from ..columns.limits import FEW_LEVELS
from ..columns.transforms import standardized
from ..columns.variables import Variables
from ..significance import NEGLIGIBLE, critical_z
from .copies import ROWS_FOR_EACH_SIGN, grid_share
from .design import SamplingDesign

COLUMNS_SEEN, ROWS_TRIED, NEIGHBOURS = 64, 48, 32  # these bound time
# A warning must stay rare over all the evaluations of a long run.
N_EVALUATIONS = 1000
LONG_RANGE = 1 / 25  # of the rows: fewer groups than 25 look like classes
# How many times as far the next neighbours must be, and for what share of the rows.
FAR, MOST_ISOLATED = 1.5, 1 / 4

HOW_TO_GROUP = (
    "The rows do not look independent: {sign}. MI may then read far too high, with too narrow an "
    "error bar, so the results are flagged 'dependent_rows'. Pass groups= with each row's patient, "
    "sentence, source or block of time. If the rows are independent, pass groups=False."
)


def groups_matter(x: Variables, y: Variables | None, design: SamplingDesign) -> bool:
    """Whether some column's design effect is surely over 1. For G groups it is 1 ± √(2 / G)."""
    columns = [column for side in filter(None, (x, y)) for column in _some(side, design.rows)]
    if not columns:
        return False
    scores, error = _scores(columns), math.sqrt(2 / design.groups.effective_count)
    effects = design.groups.design_effects(lambda rows: scores[:, rows].T)
    return bool(effects.max() > 1 + critical_z(len(columns)) * error)


def sign_of_groups(x: Variables, y: Variables | None, design: SamplingDesign) -> str | None:
    """What suggests groups, in words; None if nothing does."""
    latents, factors = _some(x, design.rows), _some(y, design.rows) if y else []
    if not latents:
        return None
    if y and any(map(_is_shared_measurement, _measurements(y, design.rows))):
        return "a continuous factor has the very same value in several rows"
    strata = _strata([*factors, *latents])
    for side in latents, [factor for factor in factors if not factor.categorical]:
        if side and _are_alike_in_order(_scores(side), strata, bool(factors)):
            return "neighbouring rows are alike"
    columns = latents if len(latents) > 2 else [*latents, *factors]
    if _have_near_copies([each for each in columns if not each.categorical], factors, design):
        return "many rows are near copies of a few others"
    return None


def _some(variables: Variables, rows: Indices) -> list[Column]:
    """Evenly spaced columns of those that vary on most rows, with no value missing."""
    chosen = np.arange(len(variables))
    if len(chosen) > COLUMNS_SEEN:
        n_active = np.asarray((variables.values != 0).sum(1)).ravel()
        chosen = np.flatnonzero(n_active >= np.sort(n_active)[-COLUMNS_SEEN] / 2)
        chosen = chosen[np.linspace(0, len(chosen) - 1, COLUMNS_SEEN).astype(int)]
    columns = []
    for index in chosen.tolist():
        values = variables.column(index)[rows]
        if not (is_known := np.isfinite(values)).all():
            values = np.where(
                is_known, values, np.median(values[is_known]) if is_known.any() else 0
            )
        columns.append(Column(values, (0, 0), variables.categorical[index]))
    return [column for column in columns if not column.is_constant]


def _measurements(factors: Variables, rows: Indices) -> list[tuple[Floats, Indices]]:
    """The levels and counts of each factor of numbers, even if they were taken for classes."""
    found = []
    for index, name in list(enumerate(factors.names))[:COLUMNS_SEEN]:
        values = factors.column(index)[rows]
        levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
        if factors.categorical[index]:
            try:
                levels = np.array(factors.class_names[name], float)[levels.astype(np.intp)]
            except (KeyError, ValueError):
                continue
        found.append((np.sort(levels), counts[levels.argsort()]))
    return found


def _is_shared_measurement(measured: tuple[Floats, Indices]) -> bool:
    """Real numbers recur only if they were measured once, for a whole group."""
    levels, counts = measured
    recurs = counts > 1
    if recurs.sum() <= FEW_LEVELS or 2 * recurs.sum() < len(counts):
        return False
    return ROWS_FOR_EACH_SIGN * grid_share(levels[recurs], counts[recurs]) < 1


def _scores(columns: list[Column]) -> Floats:
    """(d, N) standardised ranks."""
    return np.stack([standardized(column.levels.middle_quantiles) for column in columns])


def _strata(columns: list[Column]) -> Indices:
    """(N,) what the order of independent rows may follow: classes, and the keys of a sort."""
    n_rows = len(columns[0].values)
    strata, left = np.zeros(n_rows, np.intp), list(columns)

    def sets_order(column: Column) -> bool:
        steps = np.diff(column.values)[strata[1:] == strata[:-1]]
        if (steps >= 0).all() or (steps <= 0).all():
            return True
        by_chance = ((column.levels.counts / n_rows) ** 2).sum() if column.categorical else 1
        return bool(
            np.mean(steps == 0) > by_chance + critical_z(N_EVALUATIONS) / math.sqrt(len(steps)) / 2
        )

    while key := next(filter(sets_order, left), None):
        left.remove(key)
        strata = np.unique(strata * n_rows + key.levels.of_row, return_inverse=True)[1]
    return strata


def _are_alike_in_order(scores: Floats, strata: Indices, has_factors: bool) -> bool:
    """Whether the mean lag-1 autocorrelation r within strata is sure, and not negligible.

    It raises the variance of a mean by the share 2 r, or more. But independent rows that were
    sorted by something unknown are alike too. So r must also halve at a long lag, or, where the
    factors were there to explain a sort, fall by more than 1 - r.
    """
    sizes = np.bincount(strata)
    for each in scores:
        each -= (np.bincount(strata, each) / sizes)[strata]

    def products(lag: int) -> Floats:
        sums = np.einsum("dn,dn->n", scores[:, lag:], scores[:, :-lag])
        return np.asarray(sums * (strata[lag:] == strata[:-lag]))

    near, variance = products(1), np.einsum("dn,dn", scores, scores)
    least = max(critical_z(N_EVALUATIONS) * math.sqrt(near @ near), NEGLIGIBLE**2 / 2 * variance)
    fall = near.sum() - products(math.ceil(LONG_RANGE * len(strata))).sum()
    is_short = 2 * fall > near.sum() or (has_factors and fall > variance - near.sum())
    return bool(near.sum() > least and is_short)


def _have_near_copies(columns: list[Column], factors: list[Column], design: SamplingDesign) -> bool:
    """Whether many rows have a few neighbours that are far nearer than the next.

    Under a smooth density, k log(r_{k+1} / r_k) for the distances r to a row's neighbours are
    independent and exponential, with one mean (Levina and Bickel 2004).
    """
    if len(columns) < 2 or design.n_rows <= 2 * NEIGHBOURS:
        return False
    points = torch.from_numpy(np.stack([standardized(each.values) for each in columns])).T
    tried = design.subsample(ROWS_TRIED)
    distances = torch.cdist(points[tried], points).topk(NEIGHBOURS + 2, largest=False).values
    # Rows that are equal, as far as a distance tells, are a matter for `copies`.
    is_apart = (distances[:, 1] > math.sqrt(np.finfo(float).eps) * len(columns) * 2).numpy()
    steps = distances[:, 1:].clamp_min(np.finfo(float).eps).log().diff().numpy()
    spacings = steps * np.arange(1, NEIGHBOURS + 1)
    size, largest = spacings.argmax(1), spacings.max(1)
    usual = (spacings.sum(1) - largest) / (NEIGHBOURS - 1)
    is_isolated = is_apart & (largest > usual * critical_z(NEIGHBOURS) ** 2 / 2)
    is_isolated &= steps[np.arange(len(size)), size] > math.log(FAR)
    is_isolated &= size + 2 <= LONG_RANGE * design.n_rows  # or they are a few clusters
    if classes := [factor.levels.of_row for factor in factors if factor.categorical]:
        # Rows that share all their labels may well lie together, if no other row has those labels.
        shares_all = np.logical_and.reduce([each == each[tried, None] for each in classes])
        is_isolated &= shares_all.sum(1) != size + 2
    return bool(is_isolated.mean() > MOST_ISOLATED)
