"""A first fit for pairs that bins cannot resolve. For any μ and σ, and r = (y - μ(x)) / σ(x),

    I(x; y) = H(y) - H(r) - E log σ + I(x; r)

With y in normal scores and one line for μ, the first terms are the MI of one Gaussian, as in a
full fit. What is left, I(x; r), is weak and smooth, and so can be counted. If there are point
masses, all this holds where x and y lie in their largest intervals. Other rows keep their bins.
"""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.special import digamma, ndtri, polygamma

from ...array_types import Floats, Indices
from ...columns.column import Column
from ...columns.levels import sorted_rows
from ...columns.limits import FEWEST_ROWS
from ...mixture.gaussians import TINY
from ...sampling.error_budget import (
    NOTEWORTHY,
    error_of_ranks,
    error_of_unseen_misfit,
    spread_of_range,
)
from ...sampling.groups import Groups
from ...significance import negligible_nats
from ..log_counts import clumping, digamma_gap
from .bins import BinnedColumn

# Times what a full fit loses to the noise of ranks: a mixture can follow it where it is large.
# Needed by test_the_first_pass_owns_up_to_what_ranks_blur.
LOST_TO_RANKS = 3


@dataclass(frozen=True)
class FirstFit:
    regressor: BinnedColumn  # x
    residual: BinnedColumn  # r, in as many bins as y has
    pointwise: Floats  # (N,) log p(r) - log p(y), and 0 for the other rows
    beyond_normal: float  # the part of its sum that one Gaussian would miss
    unseen: float  # the error of what too few pieces or draws, or the noise of ranks, may hide

    @property
    def looks_normal(self) -> bool:
        """Whether r does. AIC takes it to, and otherwise cannot tell which fit shows the most."""
        return self.beyond_normal <= NOTEWORTHY * int(np.count_nonzero(self.pointwise))


@dataclass(frozen=True)
class Regressor:
    """A binned column in the forms that a fit takes. Each is made once, for all of its pairs."""

    bins: BinnedColumn
    role: int
    groups: Groups

    def pieces(self, depth: int) -> Indices:
        """(N,) from 1: each row's class, or its bin at this depth. In each of them μ is a line."""
        if self.bins.labels is not None:
            return self.bins.labels.astype(np.intp)
        return np.append(0, 1 + self.bins.parents[depth])[self.bins.of_row]

    @cached_property
    def n_draws(self) -> float:
        """What the rows of its largest interval are worth."""
        return len(self.bins.ordered) / self.groups.design_effect(self.scores)

    @cached_property
    def is_fitted(self) -> NDArray[np.bool_]:
        """(N,) the rows that have a class, or lie in the largest interval."""
        is_fitted = (self.bins.of_row > 0) & (not self.n_levels)
        is_fitted[self.bins.ordered] = True
        return is_fitted

    @cached_property
    def interval(self) -> Column:
        """Its largest, sorted."""
        seed = self.role, zlib.crc32(self.bins.ordered[:64].data)
        groups = self.groups.ids[self.bins.ordered]
        return Column(self.bins.values.astype(np.float64), seed, False, groups)

    @cached_property
    def negentropy(self) -> float:
        """Of those values: what their entropy lacks of a normal's, which their scores have."""
        return math.log(math.tau * math.e) / 2 - self.interval.entropy("standardized")

    @cached_property
    def n_levels(self) -> int:
        """The distinct values of that interval beyond the first: 0 for classes and constants."""
        return int(np.count_nonzero(np.diff(self.bins.values)))

    @cached_property
    def scores(self) -> Floats:
        """(N,) the normal scores of the middle ranks in that interval, and 0 elsewhere."""
        scores = np.zeros(len(self.bins.of_row))
        if self.n_levels:
            scores[self.bins.ordered] = ndtri(self.interval.levels.middle_quantiles)
        return scores

    @cached_property
    def values(self) -> Floats:
        """(N,) the same, but its values."""
        values = np.zeros(len(self.bins.of_row))
        values[self.bins.ordered] = self.bins.values
        return values / (values.std() or 1)


def first_fit(a: Regressor, b: Regressor) -> FirstFit | None:
    """In the direction and the pieces with the lowest AIC. A side with far more ties is never y."""
    rows = np.flatnonzero(a.is_fitted & b.is_fitted)
    if len(rows) < FEWEST_ROWS:
        return None
    directions = [(x, y) for x, y in ((a, b), (b, a)) if 2 * y.n_levels > x.n_levels]
    rated = [(x, y, _aic(x, y, "scores", rows)) for x, y in directions]
    fits: list[FirstFit] = []
    for x, y, criteria in sorted(rated, key=lambda each: min(each[2])):
        if not fits or not fits[0].looks_normal:
            fits += filter(None, [_fit(x, y, criteria)])
    return max(fits, key=lambda fit: fit.pointwise.sum(), default=None)


def _aic(x: Regressor, y: Regressor, form: str, rows: Indices) -> list[float]:
    """Over 2n, at each depth: of a line and a scale for each piece, in "scores" or "values"."""
    u, v = getattr(x, form)[rows], getattr(y, form)[rows]
    bins, parents = x.bins.of_row[rows] - np.intp(1), x.bins.parents
    width = parents.shape[1]
    terms = None, u, v, u * u, u * v, v * v
    by_bin = np.array([np.bincount(bins, each, width) for each in terms])
    sums = (by_bin @ (parents[..., None] == np.arange(width))).swapaxes(0, 1)  # (6, depths, W)
    sizes, divisors = sums[0], sums[0].clip(1)
    mean_u, mean_v, uu, uv, vv = sums[1:] / divisors
    explained = (uv - mean_u * mean_v) ** 2 / (uu - mean_u**2 + 1 / divisors**2)
    variances = vv - mean_v**2 - explained + 1 / divisors**2  # or two rows would fit exactly
    n_draws = max(2.0, y.n_draws * len(rows) / len(y.bins.ordered))
    penalties = 3 * np.count_nonzero(sizes, 1) / n_draws
    logs = np.log(variances / (v.var() + TINY))
    return list((sizes * logs).sum(1) / 2 / len(rows) + penalties)


def _fit(x: Regressor, y: Regressor, criteria: list[float]) -> FirstFit | None:
    """In normal scores; or in values, if ranks blur or bend the relation and values show more."""
    is_known = np.flatnonzero(x.is_fitted[y.bins.ordered])
    rows, column = y.bins.ordered[is_known].astype(np.intp), y.interval.restricted(is_known)
    if column.is_constant:
        return None
    groups, scores = y.groups.take(rows), column.normal_scores

    def fitted(target: Floats, log_margin: Floats, regressor: Floats, aic: list[float]) -> FirstFit:
        pieces = x.pieces(int(np.argmin(aic)))[rows]
        residuals, log_scales = _residuals(target, regressor[rows], pieces, groups)
        order = sorted_rows(residuals.astype(np.float32))
        log_densities, divergence = _log_densities(residuals[order], groups.take(order))
        of_row, pointwise = y.bins.of_row.copy(), np.zeros(len(y.bins.of_row))
        of_row[rows[order]] = of_row[rows]
        pointwise[rows[order]] = log_densities - (log_scales + log_margin)[order]
        # If the finest pieces are the best, still finer ones may gain as much again.
        unseen = float(spread_of_range(max(0.0, min(aic[1:]) - aic[0])))
        residual = replace(y.bins, of_row=of_row)
        return FirstFit(x.bins, residual, pointwise, divergence * len(rows), unseen)

    log_normal = -(scores**2 + math.log(math.tau)) / 2
    found = fitted(scores, log_normal, x.scores, criteria)
    mean = found.pointwise.sum() / len(rows)
    n_draws = min(y.n_levels, y.n_draws * len(rows) / len(y.bins.ordered))
    blur = float(error_of_ranks(mean, n_draws / LOST_TO_RANKS))
    of_values = _aic(x, y, "values", rows)
    is_in_doubt = blur > negligible_nats(len(rows)) or not found.looks_normal
    if is_in_doubt or min(of_values) + y.negentropy < min(criteria):
        in_values = fitted(column.standardized, _log_margin(column, groups), x.values, of_values)
        if (gain := (in_values.pointwise - found.pointwise).sum() / len(rows)) > 0:
            found, blur = in_values, max(0.0, blur - gain)
    return replace(
        found, unseen=math.hypot(found.unseen, blur, error_of_unseen_misfit(mean, n_draws))
    )


def _log_margin(column: Column, groups: Groups) -> Floats:
    """(n,) of its standardised values, from the span of each draw's two neighbours (Vasicek 1976).

    Ties within a group are copies of one draw. They multiply that density by their mean number c
    among k draws nearby. A row is one of them itself, which lifts log c by var(c) / 2k c².
    """
    clumps, draws = groups.within(column.levels.of_row), column.restricted(column.levels.draws)
    in_order = clumps.ids[column.levels.draws[draws.order]]
    ordered = draws.standardized[draws.order] * draws.values.std() / column.values.std()
    padded, copies = np.pad(ordered, 1, "reflect", reflect_type="odd"), clumps.sizes[in_order]
    widths = (padded[2:] - padded[:-2]).clip(TINY)
    log_densities = digamma(2) - digamma(len(column.values) + 1) - np.log(widths)
    # Their noise cancels between neighbours, so it must stay out of the replicates.
    k, by_clump = math.isqrt(len(ordered)) | 1, np.empty(len(ordered))
    smooth, c, squares = uniform_filter1d([log_densities, copies, copies**2], k)
    by_clump[in_order] = smooth + np.log(c) - (squares / c**2 - 1) / 2 / k
    return by_clump[clumps.ids]


def _residuals(y: Floats, x: Floats, pieces: Indices, groups: Groups) -> tuple[Floats, Floats]:
    """(n,) r, and what to take off its log density: of a line and a scale σ for each piece.

    Their mean in a piece of k independent rows is 0, where that of new rows would have the
    variance σ² / k. Such a mean is drawn and added, so that many classes are not overrated.
    """
    sizes = np.bincount(pieces).clip(1)

    def means(values: Floats) -> Floats:
        return np.asarray(np.bincount(pieces, values) / sizes)

    x, y = x - means(x)[pieces], y - (heights := means(y))[pieces]
    slopes = means(x * y) / (means(x * x) + 1 / sizes**2)  # the ridge keeps a class level
    residuals = y - slopes[pieces] * x
    draws = sizes / groups.within(pieces).design_effect(residuals)
    # A piece of one draw shows no variance, and its height nothing that holds for new rows.
    variances = np.where(draws >= 2, means(residuals**2) / (draws - 1).clip(1), 0)
    shifts = np.sqrt(variances) * np.random.default_rng(0).standard_normal(len(sizes))
    residuals += np.where(draws >= 2, shifts, heights)[pieces]
    log_scales = _log_scales(variances * draws, draws)[pieces]
    optimism = ((slopes != 0) / 2 / draws.clip(1))[pieces]  # of a slope (Akaike 1974)
    return residuals * np.exp(-log_scales), log_scales + optimism


def _log_scales(variances: Floats, draws: Floats) -> Floats:
    """Of each piece, drawn towards their mean as far as they may be noise (Efron and Morris 1975).

    With h = (k - 1) / 2, the log variance of k normal draws is off by ψ(h) - log h ± √ψ'(h).
    """
    half = (draws.clip(2) - 1) / 2
    weights = (variances > 0) / polygamma(1, half)
    logs = np.log(variances + TINY) + np.log(half) - digamma(half)
    logs -= logs @ weights / (weights.sum() + TINY)
    spread = max(0.0, logs**2 @ weights - np.count_nonzero(weights)) / (weights.sum() + TINY)
    return np.asarray(logs / 2 * spread * weights / (spread * weights + 1))


def _log_densities(ordered: Floats, groups: Groups) -> tuple[Floats, float]:
    """(n,) of sorted values, from the widths of about √n bins; and their divergence from normal.

    That is the mean log ratio of a normal sample's widths to these (Vasicek 1976), and no less
    than 0. The bins are finest at the ends.
    """
    n_rows, spread = len(ordered), ordered.std() + TINY
    n_bins = math.ceil(math.sqrt(n_rows / groups.design_effect(ordered)))
    shares = (1 - np.cos(np.linspace(0, math.pi, n_bins + 1))) / 2
    posts = np.unique(np.rint(shares * (n_rows - 1)).astype(np.intp))
    gaps = np.diff(posts)
    widths = np.diff(ordered[posts]).clip(spread / n_rows**2)
    normal_widths = spread * np.diff(ndtri((posts + 0.5) / n_rows))

    sizes = groups.clump_sizes_of_runs(posts[:-1], np.array([len(gaps)])).clip(max=gaps)
    too_narrow = digamma_gap(1.0 * gaps) + clumping(1.0 * gaps, sizes)
    too_narrow -= digamma_gap(groups.effective_count)
    divergence = max(0.0, np.average(np.log(normal_widths / widths) - too_narrow, weights=gaps))
    by_row = np.log(gaps / widths).repeat(np.diff([*posts[:-1], n_rows]))
    entropy = math.log(spread * math.sqrt(math.tau * math.e)) - divergence
    return by_row - by_row.mean() - entropy, float(divergence)
