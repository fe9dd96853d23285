"""The closed forms of one Gaussian, and the checks that rows must pass for them to hold.

For any x and y, with D the divergence of a density from the Gaussian of its covariance,

    I(x; y) = I of that Gaussian + D(x, y) - D(x) - D(y)

So the closed form is no bound: clusters or a ring on one side can lift it far above the truth.
"""

import math

import numpy as np
import torch
from scipy.special import digamma
from torch import Tensor

from ...array_types import Floats, Indices
from ...mixture.em import SMALLEST_RIDGE
from ...mixture.gaussians import TINY
from ...mixture.initialisation import axes_and_diagonals, gain_beyond_gaussian
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import NOTEWORTHY, ErrorBudget, spread_of_range
from ...sampling.folds import Folds
from ...sampling.groups import Groups
from ...significance import critical_z, negligible_nats
from ..pointwise import PointwiseMI
from .linear import standardized, whitening
from .mixtures import Candidate

NARROW = 4  # columns, among which little can hide from the mixtures
ROWS_TRIED, MOST_NEIGHBOURS = 512, 2048  # these bound time


def total_correlation_of(points: Tensor) -> PointwiseMI:
    """-log det(R) / 2 for the correlations R of (N, d) independent rows, less its exact bias.

    For independent columns the log determinant has the mean Σ_j ψ((N - 1 - j) / 2) - ψ((N - 1) / 2)
    by Bartlett's decomposition, and its bias is the same for any R.
    """
    (n_rows, n_dims), points = points.shape, standardized(points.double())
    values, vectors = torch.linalg.eigh(points.T @ points / n_rows)
    values = values.clamp_min(SMALLEST_RIDGE)
    distances = ((points @ vectors).square() / values).sum(1)
    pointwise = (points.square().sum(1) - distances - values.log().sum()) / 2
    too_low = (digamma((n_rows - 1 - np.arange(n_dims)) / 2) - digamma((n_rows - 1) / 2)).sum()
    # The correction is the mean of a χ² of about d² / 2 degrees of freedom, over 2N.
    errors = ErrorBudget(overfitting=n_dims / n_rows / 2)
    found = PointwiseMI(pointwise.numpy() + too_low / 2, errors, 1)
    return found.flagged("deterministic", bool(values[0] < 1 / n_rows))  # below the ranks' noise


def mi_of(x: Tensor, y: Tensor, groups: Groups) -> PointwiseMI:
    """TC(x, y) - TC(x) - TC(y), of standardised (N, p) and (N, q) points."""
    whole, *sides = map(total_correlation_of, (torch.cat([x, y], 1), x, y))
    pointwise = whole.pointwise - sum(side.pointwise for side in sides)
    white = x @ whitening(x)
    misses = y - _regressed(y, white)
    a, b = white.numpy(), (misses @ whitening(misses)).numpy()

    def slopes(rows: Indices) -> Floats:
        return np.asarray(a[rows, :, None] * b[rows, None]).reshape(len(rows), -1)

    excess = optimism_of_groups(groups.design_effects(slopes), a.shape[1] * b.shape[1], len(a))
    errors = whole.errors + ErrorBudget(overfitting=spread_of_range(excess))
    return PointwiseMI(pointwise - excess, errors, 1, whole.flags)


def optimism_of_groups(design_effects: Floats, n_parameters: float, n_rows: int) -> float:
    """What Takeuchi's penalty adds to Akaike's."""
    return float(design_effects.mean() - 1) * n_parameters / 2 / n_rows


def without_optimism(held_out: Candidate, seen: Candidate) -> PointwiseMI:
    """The middle between a model's scores on held-out rows and on its own.

    To first order the one is as much too low as the other is too high (Stone 1977).
    """
    gap = max(0.0, seen.mean - held_out.mean)
    errors = ErrorBudget(overfitting=spread_of_range(gap))
    return PointwiseMI(held_out.pointwise.numpy() + gap / 2, errors, held_out.n_components)


def look_gaussian(points: Tensor, folds: Folds) -> bool:
    """Of (N, d) points. Moments see a smooth misfit, and neighbours one that is sharp."""
    centred = (points - points.mean(0)).double()
    white = centred @ whitening(centred)
    along = white.float() @ torch.tensor(axes_and_diagonals(white.shape[1]), dtype=torch.float32).T
    return _have_normal_moments(along) and not _lie_closer_than_normal(white, folds)


def look_gaussian_together(x: Tensor, y: Tensor, folds: Folds) -> bool:
    """Of standardised (N, p) and (N, q) points."""
    for own, other in (x, y), (y, x):
        fitted = _regressed(own, other @ whitening(other))
        axes = _canonical_axes(own - fitted, fitted)
        if not _have_normal_moments(torch.cat([own @ axes, (own - fitted) @ axes], 1)):
            return False
    return all(look_gaussian(each, folds) for each in (torch.cat([x, y], 1), x, y))


def look_gaussian_around(x: Tensor, means: Tensor, folds: Folds) -> bool:
    """Of standardised (N, d) points, and the mean of each one's class."""
    along = (x - means) @ _canonical_axes(x - means, means)
    return _have_normal_moments(along) and look_gaussian(x - means, folds)


def checks_are_telling(closed: PointwiseMI, n_dims: int, design: SamplingDesign) -> bool:
    """Whether the rows would have failed those checks, had they a noteworthy divergence."""
    # To find nothing proves little, unless the columns are few.
    if n_dims > NARROW and closed.mean <= critical_z() * closed.error(design):
        return False
    n_draws = design.n_rows / design.groups.design_effect(closed.pointwise)
    return _gain_by_chance(len(axes_and_diagonals(n_dims))) / n_draws < NOTEWORTHY


def _gain_by_chance(n_directions: int) -> float:
    """N times the gain of a direction that is taken for real.

    2 N times the gain is Jarque and Bera's (1987) statistic. Its tail is far longer than that of
    χ²(2) on few rows, so twice the critical value is allowed.
    """
    return critical_z(n_directions) ** 2


def _regressed(y: Tensor, white: Tensor) -> Tensor:
    return white @ (white.T @ y) / len(y)


def _canonical_axes(misses: Tensor, fitted: Tensor) -> Tensor:
    """(d, d) the directions of a dependence (Hotelling 1936), in which a misfit changes the MI.

    Along other axes it is mixed with many columns, and sums look normal.
    """
    to_white = whitening(misses)
    axes: Tensor = torch.linalg.eigh(to_white @ fitted.T @ fitted @ to_white).eigenvectors
    return to_white @ axes


def _have_normal_moments(along: Tensor) -> bool:
    """Whether no column shows skewness or kurtosis."""
    along = standardized(along)
    squares = along.square()
    gains = gain_beyond_gaussian((squares * along).mean(0), squares.square_().mean(0))
    by_chance = _gain_by_chance(len(gains)) / len(along)
    return bool(gains.max() < max(negligible_nats(len(along)), by_chance))


def _lie_closer_than_normal(white: Tensor, folds: Folds) -> bool:
    """Whether rows are surely nearer to those of other folds than a normal sample's would be.

    D is d times the mean log ratio of those distances (Kozachenko and Leonenko 1987).
    """
    normal = torch.from_numpy(np.random.default_rng(0).normal(size=white.shape))
    normal = standardized(normal) @ whitening(standardized(normal))
    tried, others = folds.held[0][:ROWS_TRIED], folds.train[0, :MOST_NEIGHBOURS]
    distances = (torch.cdist(each[tried], each[others]).amin(1) for each in (white, normal))
    own, usual = (each.clamp_min(TINY).log() for each in distances)
    error = math.sqrt(2 * float(usual.var()) / len(tried))
    return float(usual.mean() - own.mean()) > critical_z(3) * error  # for x, y and both
