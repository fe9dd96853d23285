"""What a fitted conditional density q(y | x) missed, found by counting rows in bins.

If q is right, each row's quantile v = Q(y | x) is uniform, whatever x is (Rosenblatt 1952). Its
divergence from uniform is KL(p ‖ q): the very amount by which the fit's MI falls short. To measure
that takes far fewer rows than to learn it. The rows are split into strips along x, or into their
classes, and each of those into bins along v. Finer bins see more, and are noisier.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...array_types import Floats, Indices
from ...columns.levels import sorted_by_group
from ...mixture.gaussians import TINY
from ...sampling.error_budget import (
    NOTEWORTHY,
    SURE_GAIN,
    Amount,
    ErrorBudget,
    error_of_unseen_misfit,
    spread_of_range,
)
from ...sampling.groups import Groups
from ...significance import affordable_dofs, chance_gain, negligible_nats
from ..extrapolation import beyond_finest
from .nested_bins import FEWEST_GAPS_IN_BIN, halvings
from .spacings import Cuts, Spacings

Depths = tuple[int, int]  # how often x and v are halved

FEWEST_ROWS_IN_STRIP = 6  # the two ends, and two bins of two gaps each
# Its two sides and a valley. Needed by test_the_error_bar_is_the_error_on_few_rows.
BINS_FOR_EACH_MODE = 3
BINS_FOR_EACH_PARAMETER = 4  # needed by test_fine_structure_is_never_wrong_in_silence
ROWS_FOR_POWER = SURE_GAIN / NOTEWORTHY  # on fewer, bins may overlook a noteworthy misfit


@dataclass(frozen=True)
class Residual:
    pointwise: Floats  # (N,): to add to the fit's pointwise MI
    worth_a_search: bool  # whether a mixture of more components might hold clearly more
    errors: ErrorBudget


class _Count(NamedTuple):
    depths: Depths
    spacings: Spacings
    cuts: Cuts
    gain: float  # the residual that the finest of these bins see


class Quantiles:
    """Each row's v and its x. Give `ranks` of x, or `labels`, or neither for a plain density.

    Args:
        quantiles: (N,) v.
        optimism: How far over-fitting lifts the fit's mean log density.
        groups: Of the rows.
        n_draws: As many independent rows would tell as much about the fit.
        ranks: (N,) of a continuous x.
        labels: (N,) class numbers. The rows must then be in the order of y.
    """

    def __init__(
        self,
        quantiles: Floats,
        optimism: float,
        groups: Groups,
        n_draws: float,
        ranks: Indices | None = None,
        labels: Indices | None = None,
    ) -> None:
        self._quantiles, self._optimism, self._n_rows = quantiles, optimism, len(quantiles)
        self._ranks, self._labels, self._in_strips = ranks, labels, ranks is not None
        self._by_quantile = np.argsort(quantiles) if labels is None else np.arange(len(labels))
        self._most_x_depth = int(halvings(self._n_rows, FEWEST_ROWS_IN_STRIP)) * self._in_strips
        self._groups, self._n_draws = groups, n_draws
        self._sorted: dict[int, tuple[Indices, Indices, Groups]] = {}

    def residual(self, variance: float, modes: tuple[int, int], mixed: bool) -> Residual:
        """KL(p ‖ q), row by row.

        Args:
            variance: Of the fit's pointwise MI.
            modes: How many x has, and how many y has.
            mixed: Whether q has several components, so that one Gaussian is known to misfit.
        """
        surely_missed, sure = self._surest(affordable_dofs(variance, self._n_draws))
        # A weak dependence I has pointwise MI of the variance 2 I.
        affordable = affordable_dofs(variance + 2 * surely_missed, self._n_draws)
        if mixed:
            # Its parameters take up noise of the bins, so bins must be far more.
            n_parameters = 2 * self._n_draws * self._optimism
            affordable = max(affordable, BINS_FOR_EACH_PARAMETER * n_parameters)
        lacks_power = self._n_draws < ROWS_FOR_POWER
        untested = lacks_power and (variance / 2 > NOTEWORTHY or min(modes) > 1)
        bent, is_bent = (0.0, False) if mixed else self._bend()
        suspect = untested or is_bent
        misfits = bool(surely_missed or mixed or suspect)
        count = self._count(self._depths(sure, affordable, modes), affordable if misfits else 0.0)
        pointwise = count.spacings.by_row(count.cuts)
        pointwise += count.gain - pointwise.mean()

        # What moments show and the bins did not, as among few groups, may well be real.
        unseen = max(0.0, bent - max(0.0, count.gain))
        if self._in_strips and not mixed:
            # Rows alone fill the finest bins, which show it. So only the share of groups counts.
            misfit = error_of_unseen_misfit(variance / 2, self._n_draws)
            unseen = math.hypot(unseen, misfit * (1 - self._n_draws / self._n_rows))
        errors = ErrorBudget(resolution=unseen, overfitting=count.cuts.errors[-1] / self._n_rows)
        if not misfits:
            return Residual(pointwise, lacks_power and count.gain > NOTEWORTHY, errors)
        rest, of_rest = self._beyond(count)
        # Along one axis bins count all that was missed, so a mixture could only narrow their error.
        at_stake = surely_missed if self._in_strips else of_rest.resolution
        matters = bool(at_stake > negligible_nats(self._n_draws))
        return Residual(pointwise + rest, matters or suspect, errors + of_rest)

    def _count(self, depths: Depths, affordable: Floats | float) -> _Count:
        """At these depths. Where the groups allow fewer bins, those are taken from both sides."""
        x_depth, v_depth = depths
        spacings = self._spacings(x_depth, self._may_trim(x_depth, affordable))
        gains, cuts = self._measure(spacings, v_depth)
        reached = round(math.log2(cuts.n_bins[-1] / cuts.n_bins[0]))
        if x_depth > 1 and v_depth - reached >= 2:
            return self._count((x_depth - 1, v_depth - 1), affordable)
        v_depth = min(v_depth, reached) if self._in_strips else v_depth
        return _Count((x_depth, v_depth), spacings, cuts, float(gains[-1]))

    def _beyond(self, count: _Count) -> tuple[Amount, ErrorBudget]:
        """What still finer bins would find, and its error."""
        (x_depth, v_depth), spacings, cuts, gain = count
        # An edge that wanders along x is never seen whole, so there trimming counts as a gain.
        trimmed = spacings.trimmed and not self._in_strips
        coarser, coarsest = (self._gain(x_depth - back, v_depth - back, trimmed) for back in (1, 2))
        noise = cuts.inflation[-1] * math.sqrt(max(0, cuts.dofs[-1]) / 2) / self._n_rows
        rest, errors = beyond_finest(coarsest, coarser, gain, noise)
        # If a class's edges are soft, trimming overrates it by up to its two end gaps: 2 / N.
        errors += ErrorBudget(rare_rows=trimmed * len(spacings.sizes) / self._n_draws)
        if self._in_strips:
            # A fit that misses fine detail may miss as much again that is too fine to count.
            # Needed by test_a_mixture_that_misses_a_board_says_so.
            errors += ErrorBudget(resolution=spread_of_range(max(0, gain)))
        return rest, errors

    def _bend(self) -> tuple[float, bool]:
        """What a smooth change of v's mean or spread along x gains, and whether that is sure.

        Moments see it before bins do. This is Neyman's smooth test, on products of the Hermite
        polynomials of degree 1 and 2.
        Needed by test_few_rows_show_dependence_that_lies_in_the_spread_alone.
        """
        if self._ranks is None:
            return 0.0, False
        half_row = 0.5 / self._n_rows
        x = ndtri(self._ranks / self._n_rows + half_row)
        v = ndtri(self._quantiles.clip(half_row, 1 - half_row))
        wide_x, wide_v = ((each**2 - 1) / math.sqrt(2) for each in (x, v))
        products = wide_x * v, x * wide_v, wide_x * wide_v
        squares = np.array([each.mean() ** 2 for each in products])
        variances = np.array([*map(self._groups.design_effect, products)]) / self._n_rows
        gain, excess = (squares - variances).sum() / 2, (squares / variances - 1).sum() / 2
        is_sure = excess > chance_gain(np.array([len(products)])).item()
        return float(gain), bool(is_sure and gain > negligible_nats(self._n_draws))

    def _may_trim(self, x_depth: int, affordable: Floats | float) -> bool:
        """Whether trimming adds a negligible variance, and less bias than one standard error.

        For G strips it adds 2 G degrees of freedom, and a bias of up to about G / N.
        Needed by test_sharp_edges_on_many_rows and test_a_fast_wave_is_not_overrated.
        """
        n_strips = len(self._sort(x_depth)[1])
        too_many = self._in_strips and 2 * n_strips**2 > self._n_draws
        return bool(2 * n_strips < affordable and not too_many)

    def _surest(self, affordable: Floats | float) -> tuple[float, Depths]:
        """The largest residual that any shape of bin shows beyond chance, and that shape."""
        shapes, measured = [], []
        for x_depth in range(0, self._most_x_depth + 1, 2):
            spacings = self._spacings(x_depth, self._may_trim(x_depth, affordable))
            shapes += [(x_depth, v_depth) for v_depth in range(spacings.most_depth + 1)]
            gains, cuts = self._measure(spacings, spacings.most_depth)
            # The correction for groups may be off by the same in each bin, and that adds up.
            measured.append((gains - cuts.errors / self._n_rows, cuts.dofs, cuts.inflation))
        gains, dofs, inflation = np.hstack(measured)
        sure = gains - inflation * chance_gain(dofs, len(dofs)) / self._n_rows
        return max((0.0, (0, 0)), (float(sure.max()), shapes[sure.argmax()]))

    def _depths(self, sure: Depths, affordable: Floats | float, modes: tuple[int, int]) -> Depths:
        """A halving past what is sure, a few bins for each mode, and finer while affordable."""
        least = [math.ceil(math.log2(BINS_FOR_EACH_MODE * count)) for count in modes]
        x_depth, v_depth = (max(found + 1, floor) for found, floor in zip(sure, least, strict=True))
        if not self._in_strips:
            sizes = self._sort(0)[1]
            wanted = max(v_depth, round(math.log2(1 + affordable / len(sizes))))
            return 0, min(wanted, int(halvings(sizes.max() - 1, FEWEST_GAPS_IN_BIN)))
        wanted = max(x_depth + v_depth, round(math.log2(1 + affordable)))
        total = min(wanted, int(halvings(self._n_rows, FEWEST_GAPS_IN_BIN)))
        # Spare halvings make the bins more square; missing ones are taken from both sides.
        if (spare := total - x_depth - v_depth) > 0:
            x_depth = min(max(total // 2, x_depth), x_depth + spare)
        else:
            x_depth += (spare + 1) // 2
        x_depth = min(max(1, x_depth), total - 1, self._most_x_depth)
        # What was sure may have been an edge, which only trimming sees.
        # Needed by test_sharp_edges_on_few_rows.
        if sure[0] and self._may_trim(sure[0], affordable):
            while x_depth > sure[0] and not self._may_trim(x_depth, affordable):
                x_depth -= 1
        return x_depth, total - x_depth

    def _sort(self, x_depth: int) -> tuple[Indices, Indices, Groups]:
        """The rows by strip and then by v, the size of each strip, and those rows' groups."""
        if x_depth not in self._sorted:
            strip = np.zeros(self._n_rows, np.intp) if self._labels is None else self._labels
            if self._ranks is not None:
                strip = (self._ranks << x_depth) // self._n_rows
            rows = self._by_quantile[sorted_by_group(strip[self._by_quantile])]
            self._sorted[x_depth] = rows, np.bincount(strip), self._groups.take(rows)
        return self._sorted[x_depth]

    def _spacings(self, x_depth: int, trimmed: bool) -> Spacings:
        pooled = None if self._labels is None else self._groups
        return Spacings(self._quantiles, *self._sort(x_depth), trimmed, pooled)

    def _gain(self, x_depth: int, v_depth: int, trimmed: bool) -> float:
        spacings = self._spacings(max(0, x_depth), trimmed)
        return float(self._measure(spacings, max(0, v_depth))[0][-1])

    def _measure(self, spacings: Spacings, v_depth: int) -> tuple[Floats, Cuts]:
        """The residual at each depth of v up to this one, whose bins have d degrees of freedom.

        A fit of p parameters follows some of its rows' noise, which the bins then lack. They lack
        about d / (p + d) of its optimism: all of it if they are many, and d / 2N if they are few.
        """
        cuts = spacings.cut(v_depth)
        dofs = cuts.dofs.clip(0)
        lacking = dofs / (2 * self._n_draws * self._optimism + dofs + TINY)
        if self._labels is not None and not spacings.trimmed:
            # Two parameters and the share of each class use up three of its rows.
            # Needed by test_small_classes_are_not_overrated.
            lacking *= max(0.0, 1 - 3 * len(spacings.sizes) / self._n_draws)
        return cuts.gains / self._n_rows + self._optimism * lacking, cuts
