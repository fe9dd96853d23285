"""Score tests on (N, d) standardised points. Each gives z-scores, with 0 for what may be chance.

Almost no uninformative column passes, so the tests may see all rows and leak nothing to a fold.
"""

from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

from ...array_types import Indices
from ...mixture.gaussians import TINY
from ...sampling.design import SamplingDesign
from ...significance import critical_z

NUMBERS_IN_BLOCK = 2**19  # its temporary arrays stay in the cache


def blocks_of_columns(n_rows: int, n_columns: int) -> list[slice]:
    width = max(16, NUMBERS_IN_BLOCK // n_rows)
    return [slice(first, first + width) for first in range(0, n_columns, width)]


def singly(points: Tensor, targets: Tensor, n_columns: int, design: SamplingDesign) -> Tensor:
    """(d,) the most that a column, or its size, goes with one of (N, q) `targets`.

    `n_columns` counts all that are screened, in this call and in others.
    """
    targets = _centred(targets.float())
    target_squares = targets.square()

    def scores(feature: Tensor) -> Tensor:
        squares = feature.square()
        expected = torch.outer(squares.mean(0), target_squares.sum(0))
        best, target = _z_scores(feature.T @ targets, squares.T @ target_squares, expected).max(1)
        return _for_groups(best, lambda rows: feature[rows] * targets[rows][:, target], design)

    blocks = (_clipped(points[:, some]) for some in blocks_of_columns(*points.shape))
    best = torch.cat([scores(each).maximum(scores(_centred(each.abs()))) for each in blocks])
    return _sure(best, 2 * n_columns * targets.shape[1])


def in_twos(points: Tensor, slices: Tensor, design: SamplingDesign) -> Tensor:
    """(d,) the most that a column's product with another differs between (N,) `slices`."""
    points, is_in = _clipped(points), slices[:, None] == slices.unique()
    parts = [points[rows] for rows in is_in.T]
    sums = [part.T @ part for part in parts]
    squares = [_squared_products(part.square()) for part in parts]
    all_sums, all_squares = reduce(torch.add, sums), reduce(torch.add, squares)

    def scores(index: int) -> tuple[Tensor, Tensor]:
        """For one slice: each column's best score, and its partner."""
        share = len(parts[index]) / len(points)
        own = (1 - 2 * share) * squares[index] + share**2 * all_squares
        expected = share * (1 - share) * all_squares
        return _z_scores(sums[index] - share * all_sums, own, expected).max(1)

    by_slice, partners = map(torch.stack, zip(*map(scores, range(len(parts))), strict=True))
    best, chosen = by_slice.max(0)
    partner, indicators = partners.gather(0, chosen[None])[0], _centred(is_in.float())
    means = all_sums.gather(1, partner[:, None])[:, 0] / len(points)

    def terms(rows: Indices) -> Tensor:
        return (points[rows] * points[rows][:, partner] - means) * indicators[rows][:, chosen]

    return _sure(_for_groups(best, terms, design), len(sums) * points.shape[1] ** 2)


def _squared_products(squares: Tensor) -> Tensor:
    """No less than chance gives, since two sparse units may never have fired together."""
    return torch.maximum(squares.T @ squares, torch.outer(squares.sum(0), squares.mean(0)))


def _centred(values: Tensor) -> Tensor:
    return values - values.mean(0)


def _clipped(points: Tensor) -> Tensor:
    return _centred(points.float().clamp(-critical_z(), critical_z()))


def _z_scores(sums: Tensor, own: Tensor, expected: Tensor) -> Tensor:
    """The larger of two variances keeps a few rare rows from making a score."""
    return sums.abs() / torch.maximum(own, expected).clamp_min(TINY).sqrt()


def _for_groups(
    scores: Tensor, terms: Callable[[Indices], Tensor], design: SamplingDesign
) -> Tensor:
    """(d,) z-scores of the sums of the rows' (n, d) terms, of which only groups are independent."""
    effects = design.groups.design_effects(lambda rows: terms(rows).numpy())
    return scores / scores.new_tensor(effects).sqrt()


def _sure(scores: Tensor, n_tests: int) -> Tensor:
    return scores * (scores > critical_z(2 * n_tests))  # on either side of 0
