"""What a fitted conditional density q(y | x) missed, found by counting rows in cells.

If q is right, each row's quantile v = Q(y | x) is uniform, whatever x is. How far it is from
uniform is KL(p ‖ q): the very amount by which the fit's MI falls short. To measure that takes far
fewer rows than to learn it. Cells come from halving x and v again and again: finer ones see more,
and are noisier.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from ...array_types import Floats, Indices
from ...columns.levels import sorted_by_group
from .spacings import FEWEST_GAPS_IN_CELL, Cuts, Spacings, halvings

Depths = tuple[int, int]  # how often x and v are halved
# What v is conditioned on, and whether y was made of ranks, which have less noise than values.
Layout = Literal["nothing", "classes", "values", "ranks"]

FEWEST_ROWS_IN_STRIP = 6
CELLS_FOR_EACH_MODE = 3
CELLS_FOR_EACH_PARAMETER = 4
FALSE_ALARM_RATE = 3e-4  # for each shape of cell
FREE_NOISE = 0.4  # of the error bar: counting this noisily widens it by 8%
NEGLIGIBLE = 0.25  # nat, over √N: about a quarter of an error bar
# On fewer rows cells overlook much, so where there is MI to lose, cross-validation decides.
ROWS_FOR_POWER, PLAINLY_DEPENDENT = 500, 0.1
# From one halving to the next, gains shrink by 1/4 on a smooth slope, and by 1/2 at a sharp edge,
# or somewhat less while cells are still coarse.
SMOOTH, ROUGH = 0.25, 0.67
SOFT_EDGES = 0.75  # nat for each class, by which trimming may be off


@dataclass(frozen=True)
class Residual:
    pointwise: Floats  # (N,): to add to the fit's pointwise MI
    worth_a_search: bool  # whether a mixture of more components might hold clearly more
    systematic: float = 0.0


class Quantiles:
    """Each row's v, and its x.

    Args:
        quantiles: (N,) v.
        x: (N,) ranks; or class numbers, for rows that are in the order of y; or zeros.
        optimism: How far over-fitting lifts the fit's mean log density.
    """

    def __init__(self, quantiles: Floats, x: Indices, layout: Layout, optimism: float) -> None:
        self._quantiles, self._x, self._layout, self._optimism = quantiles, x, layout, optimism
        self._n_rows, self._in_strips = len(x), layout in ("values", "ranks")
        self._by_quantile = np.arange(len(x)) if layout == "classes" else np.argsort(quantiles)
        self._most_x_depth = int(halvings(len(x), FEWEST_ROWS_IN_STRIP)) * self._in_strips
        self._sorted: dict[int, tuple[Indices, Indices]] = {}

    def residual(self, variance: float, modes: tuple[int, int], mixed: bool) -> Residual:
        """`variance` is of the pointwise MI, `modes` of x and y; `mixed` if not one Gaussian."""
        surely_missed, sure = self._surest(self._free_cells(variance))
        free_cells = self._free_cells(variance + 2 * surely_missed)
        if mixed:  # cells that outnumber its parameters make the fit's optimism moot
            parameters = 2 * self._n_rows * self._optimism
            free_cells = max(free_cells, CELLS_FOR_EACH_PARAMETER * parameters)
        x_depth, v_depth = self._depths(sure, free_cells, modes)
        untested = self._n_rows < ROWS_FOR_POWER and variance > PLAINLY_DEPENDENT
        suspect = untested or (not mixed and self._is_bent())
        misfits = bool(surely_missed or mixed or suspect)
        spacings = self._spacings(x_depth, misfits and self._may_trim(x_depth, free_cells))
        (found,), (dof,), cuts = self._measure(spacings, x_depth, np.array([v_depth]))
        pointwise = spacings.by_row(cuts)
        pointwise += found - pointwise.mean()
        if not misfits:
            return Residual(pointwise, False)

        # An edge that wanders along x is never seen whole, so there trimming counts as a gain.
        trimmed = spacings.trimmed and not self._in_strips
        coarser, coarsest = (self._gain(x_depth - back, v_depth - back, trimmed) for back in (1, 2))
        noise = math.sqrt(dof / 2) / self._n_rows
        rest, systematic = beyond_finest(coarsest, coarser, found, noise)
        if trimmed:
            systematic = np.hypot(systematic, SOFT_EDGES * len(spacings.sizes) / self._n_rows)
        if mixed and self._in_strips:
            # A mixture that misses fine detail also misses what is too fine to count.
            systematic = np.maximum(systematic, min(found / 2, 2 * (found - coarser)))
        matters = surely_missed > NEGLIGIBLE / math.sqrt(self._n_rows)
        return Residual(pointwise + rest, matters or suspect, float(systematic))

    def _is_bent(self) -> bool:
        """Whether v's mean or spread changes smoothly along x. Moments see that before cells do."""
        if not self._in_strips:
            return False
        x, v = (
            ndtri(each.clip(1e-4, 1 - 1e-4))
            for each in ((self._x + 0.5) / self._n_rows, self._quantiles)
        )
        wide_x, wide_v = ((each**2 - 1) / math.sqrt(2) for each in (x, v))
        moments = np.array([wide_x @ v, x @ wide_v, wide_x @ wide_v]) / self._n_rows
        gain = (moments**2).sum() / 2 - len(moments) / 2 / self._n_rows
        least = max(by_chance(np.array([3.0])).item(), NEGLIGIBLE * math.sqrt(self._n_rows))
        return bool(gain > least / self._n_rows)

    def _free_cells(self, variance: float) -> float:
        """M cells add M / 2N² to the variance of the estimate."""
        return 2 * self._n_rows * FREE_NOISE**2 * variance

    def _may_trim(self, x_depth: int, free_cells: float) -> bool:
        """Where its noise is free, and what it could overrate is within the error bar."""
        n_groups = len(self._sort(x_depth)[1])
        too_many = self._in_strips and 2 * n_groups**2 > self._n_rows
        return 2 * n_groups < free_cells and not too_many

    def _surest(self, free_cells: float) -> tuple[float, Depths]:
        """The largest residual that any shape of cell shows beyond chance, and that shape."""
        best = 0.0, (0, 0)
        for x_depth in range(0, self._most_x_depth + 1, 2):
            spacings = self._spacings(x_depth, self._may_trim(x_depth, free_cells))
            v_depths = np.arange(spacings.most_depth + 1)
            gains, dofs, _ = self._measure(spacings, x_depth, v_depths)
            sure = gains - by_chance(dofs) / self._n_rows
            best = max(best, (float(sure.max()), (x_depth, int(sure.argmax()))))
        return best

    def _depths(self, sure: Depths, free_cells: float, modes: tuple[int, int]) -> Depths:
        """A halving past what is sure, a few cells for each mode, and finer while that is free."""
        least = [math.ceil(math.log2(CELLS_FOR_EACH_MODE * count)) for count in modes]
        x_depth, v_depth = (max(found + 1, floor) for found, floor in zip(sure, least, strict=True))
        if not self._in_strips:
            sizes = self._sort(0)[1]
            wanted = max(v_depth, round(math.log2(1 + free_cells / len(sizes))))
            return 0, min(wanted, int(halvings(sizes.max() - 1, FEWEST_GAPS_IN_CELL)))
        wanted = max(x_depth + v_depth, round(math.log2(1 + free_cells)))
        total = min(wanted, int(halvings(self._n_rows, 1.25 * FEWEST_GAPS_IN_CELL)))
        # Spare halvings make the cells more square; missing ones are taken from both sides.
        if (spare := total - x_depth - v_depth) > 0:
            x_depth = min(max(total // 2, x_depth), x_depth + spare)
        else:
            x_depth += (spare + 1) // 2
        x_depth = min(max(1, x_depth), total - 1, self._most_x_depth)
        # What was sure may have been an edge, which only trimming sees.
        if sure[0] and self._may_trim(sure[0], free_cells):
            while x_depth > sure[0] and not self._may_trim(x_depth, free_cells):
                x_depth -= 1
        return x_depth, total - x_depth

    def _sort(self, x_depth: int) -> tuple[Indices, Indices]:
        if x_depth not in self._sorted:
            group = (self._x << x_depth) // self._n_rows if self._in_strips else self._x
            rows = self._by_quantile[sorted_by_group(group[self._by_quantile])]
            self._sorted[x_depth] = rows, np.bincount(group)
        return self._sorted[x_depth]

    def _spacings(self, x_depth: int, trimmed: bool) -> Spacings:
        return Spacings(self._quantiles, *self._sort(x_depth), trimmed, self._layout == "classes")

    def _gain(self, x_depth: int, v_depth: int, trimmed: bool) -> float:
        x_depth, v_depths = max(0, x_depth), np.array([max(0, v_depth)])
        return float(self._measure(self._spacings(x_depth, trimmed), x_depth, v_depths)[0][0])

    def _measure(
        self, spacings: Spacings, x_depth: int, v_depths: Indices
    ) -> tuple[Floats, Floats, Cuts]:
        """For each depth of v, the residual and its dof, allowing for noise that cells lack.

        Ranks fix the margin. And a fit follows some of its rows' noise: of its p parameters, cells
        with d degrees of dof see about p d / (p + d), less in classes of a few rows.
        """
        cuts = spacings.cut(v_depths)
        fixed = 2.0 ** np.minimum(x_depth, v_depths) - 1 if self._layout == "ranks" else 0.0
        dofs = (cuts.dofs - fixed).clip(0)
        seen = dofs / (2 * self._n_rows * self._optimism + dofs + 1e-9)
        if self._layout == "classes" and not spacings.trimmed:
            seen *= 1 - 3 * len(spacings.sizes) / self._n_rows
        return (cuts.gains + fixed / 2) / self._n_rows + self._optimism * seen, dofs, cuts


def by_chance(dofs: Floats) -> Floats:
    """The most that cells with so many degrees of dof gain by chance, summed over the rows."""
    dofs = dofs.clip(1)
    ninth = 2 / (9 * dofs)  # Wilson and Hilferty's quantile of χ²
    return dofs * ((1 - ninth - ndtri(FALSE_ALARM_RATE) * np.sqrt(ninth)) ** 3 - 1) / 2


def beyond_finest(
    coarsest: Floats | float, coarser: Floats | float, finest: Floats | float, noise: Floats | float
) -> tuple[Floats, Floats]:
    """What ever finer cells would still find, and its error, from the last three depths.

    The gains go on as a geometric series. A mixture's misfit need not, so only part of its sum is
    added, and the systematic is about as large.
    """
    lately = np.maximum(0.0, finest - coarsest)
    lately *= lately**2 / (lately**2 + noise**2 + 1e-30)
    # Where noise hides how fast the gains shrink, they are taken to shrink slowly.
    last = finest - coarser + 2 * noise * ROUGH
    before = np.maximum(0, coarser - coarsest) + 2 * noise
    ratio = np.clip(last / (before + 1e-30), SMOOTH, ROUGH)
    rest = lately * ratio**2 / (1 - ratio**2)
    return 0.7 * rest, np.maximum(0.6 * rest, lately * ratio * 0.6)
