"""Cheap looks at the data that need no mixture: is one Gaussian enough, and did a fit miss MI?"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtrc, digamma, ndtr, xlogy

from ..array_types import Floats, Indices
from .column import Column

SCREEN_LEVEL = 0.004  # for each of about five tests; a false alarm only costs time
ROWS_FOR_POWER = 2000
NEIGHBOUR_ROWS = 3000
NEIGHBOURS = 3


def one_gaussian_fits(x: Floats, y: Floats, x_order: Indices, y_order: Indices) -> bool:
    """Test two normal scores against a Gaussian, by moments, neighbours and counts in cells."""
    correlation = (x * y).mean() / math.sqrt((x * x).mean() * (y * y).mean())
    if _too_few_to_tell(len(x), correlation**2):
        return False
    residual = (y - correlation * x) / math.sqrt(max(1 - correlation**2, 1e-12))
    u, v = _hermite(x), _hermite(residual)
    moments = [(u[i] * v[j]).mean() for i, j in [(1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]]
    if chdtrc(len(moments), len(x) * sum(moment**2 for moment in moments)) < SCREEN_LEVEL:
        return False
    # Neighbours in one variable share their residual in the other if it follows a fine ripple.
    for ordered in (residual[x_order], (x - correlation * y)[y_order]):
        if ndtr(-_likeness(ordered) * math.sqrt(len(x))) < SCREEN_LEVEL / 4:
            return False
    side = 2 ** min(7, int(math.log2(len(x)) / 2))
    table = _table(_bins(x, side), _bins(residual, side), side, side)
    while len(table) >= 4:
        expected = len(x) / table.size
        statistic = ((table - expected) ** 2).sum() / expected
        if chdtrc(table.size - len(table), statistic) < SCREEN_LEVEL:
            return False
        table = table.reshape(len(table) // 2, 2, -1, 2).sum((1, 3))
    return True


def one_gaussian_fits_each_class(x: Floats, labels: Indices) -> bool:
    counts = np.bincount(labels)
    centred = x - (np.bincount(labels, x) / counts)[labels]
    unexplained = (centred**2).sum() / (len(x) - len(counts)) / x.var(ddof=1)
    if _too_few_to_tell(len(x), 1 - unexplained):
        return False
    residual = centred / np.sqrt(np.bincount(labels, centred**2) / counts + 1e-12)[labels]
    skew = np.bincount(labels, residual**3) / counts
    kurtosis = np.bincount(labels, residual**4) / counts - 3
    statistic = (counts * (skew**2 / 6 + kurtosis**2 / 24)).sum()
    if chdtrc(2 * len(counts), statistic) < SCREEN_LEVEL:
        return False
    n_bins = 2 ** min(9, int(math.log2(len(x) / len(counts))))
    table = _table(labels, _bins(residual, n_bins), len(counts), n_bins)
    while table.shape[1] >= 4:
        expected = counts[:, None] / table.shape[1]
        statistic = ((table - expected) ** 2 / expected).sum()
        if chdtrc(table.size - 2 * len(counts), statistic) < SCREEN_LEVEL:
            return False
        table = table.reshape(len(counts), -1, 2).sum(2)
    return True


def _too_few_to_tell(n_rows: int, explained_variance: float) -> bool:
    """On few rows the tests miss much. Where there is MI to lose, cross-validation decides."""
    return n_rows < ROWS_FOR_POWER and explained_variance > 0.1


def model_free_estimates(x: Column, y: Column | Indices) -> Iterator[tuple[float, float]]:
    """Estimates with standard errors. Where one errs, it mostly errs low."""
    n_rows = len(x.ranks)
    if isinstance(y, Column):
        side = max(2, int(math.sqrt(n_rows / 8)))
        yield _histogram_mi(_table(x.ranks * side // n_rows, y.ranks * side // n_rows, side, side))
        yield _neighbour_mi(x.ranks, y.ranks)
        for one, other in ((x, y), (y, x)):
            # The share of a normal variable's variance that is explained bounds MI from below.
            explained = min(_likeness(one.normal_scores[other.order]), 1 - 1 / n_rows)
            yield -0.5 * math.log(1 - explained), 1 / math.sqrt(n_rows)
    else:
        n_classes = int(y.max()) + 1
        n_bins = max(2, min(512, n_rows // (8 * n_classes)))
        yield _histogram_mi(_table(y, x.ranks * n_bins // n_rows, n_classes, n_bins))


def _likeness(ordered: Floats) -> float:
    """The correlation of each value with the next: the variance that their order explains."""
    return float((ordered[1:] * ordered[:-1]).sum() / max((ordered**2).sum(), 1e-12))


def _hermite(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Orthonormal polynomials of a standard normal, of degrees 1 to 3."""
    squares = values * values
    return values, (squares - 1) / math.sqrt(2), values * (squares - 3) / math.sqrt(6)


def _bins(normal: Floats, n_bins: int) -> Indices:
    return np.minimum((ndtr(normal) * n_bins).astype(np.intp), n_bins - 1)


def _table(rows: Indices, columns: Indices, height: int, width: int) -> Indices:
    return np.bincount(rows * width + columns, minlength=height * width).reshape(height, width)


def _histogram_mi(table: Indices) -> tuple[float, float]:
    """The plug-in estimate, less what it reads for independent variables."""
    n_rows = table.sum()
    expected = np.outer(table.sum(1), table.sum(0)) / n_rows
    plug_in = xlogy(table, table / expected.clip(1e-12)).sum() / n_rows
    freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
    bias = freedom / (2 * n_rows) * (1 + table.size / (5 * n_rows))
    return plug_in - bias, math.sqrt(freedom / 2) / n_rows


def _neighbour_mi(x: Indices, y: Indices) -> tuple[float, float]:
    """KSG (Kraskov et al. 2004) on a subsample's ranks. It sees structure too fine for bins."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(x))[:NEIGHBOUR_ROWS]
    points = np.stack([x[rows], y[rows]], 1) + rng.random((len(rows), 2))
    radii = KDTree(points).query(points, [NEIGHBOURS + 1], p=np.inf)[0][:, 0] * (1 - 1e-9)
    local = digamma(NEIGHBOURS) + digamma(len(rows))
    for axis in points.T:
        ordered = np.sort(axis)
        local -= digamma(ordered.searchsorted(axis + radii) - ordered.searchsorted(axis - radii))
    return float(local.mean()), float(1.3 * local.std() / math.sqrt(len(rows)))
