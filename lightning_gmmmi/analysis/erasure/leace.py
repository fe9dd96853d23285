"""LEACE: the least change of a layer after which no linear model can predict a factor from it.

With W a whitening of the layer x, and U the left singular vectors of W Σ_xz, the eraser is

    x - W⁺ U Uᵀ W (x - E[x])

(Belrose et al. 2023). Shapes: n rows, d units, p whitened axes, k columns of the
factor z, r directions.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import orth
from torch import Tensor

from ...array_types import Floats, Indices

# Beside a column's own size, what is smaller than this is rounding.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Eraser:
    """Beyond its `reach` from the mean, it fades with the square of the distance."""

    mean: Floats  # (d,)
    reads: Floats  # (d, r)
    writes: Floats  # (d, r)
    reach: float = math.inf

    def __call__(self, rows: Tensor) -> Tensor:
        """Of (..., d) rows, in at least single precision."""
        rows = rows.to(torch.promote_types(rows.dtype, torch.float32))
        parts = self.mean, self.reads, self.writes
        mean, reads, writes = (torch.from_numpy(each).to(rows) for each in parts)
        centred = rows - mean
        strength = (self.reach / centred.norm(dim=-1, keepdim=True)).clamp(max=1).square()
        return rows - strength * (centred @ reads) @ writes.T


@dataclass(frozen=True)
class Whitening:
    mean: Floats  # (d,)
    axes: Floats  # (d, p) orthonormal
    deviations: Floats  # (p,)

    @classmethod
    def of(cls, rows: Floats) -> "Whitening":
        mean = rows.mean(0)
        variances, axes = _principal_axes(rows - mean)
        return cls(mean, axes, np.sqrt(_shrunk(variances, *rows.shape)))

    def __call__(self, rows: Floats) -> Floats:
        """(n, p)."""
        return np.asarray((rows - self.mean) @ self.axes / self.deviations)

    def eraser(self, read: Floats, written: Floats, reach: float) -> Eraser:
        """From (p, r) directions among the whitened axes. LEACE has U for both."""
        scale = self.deviations[:, None]
        return Eraser(self.mean, self.axes @ (read / scale), self.axes @ (written * scale), reach)


def _principal_axes(centred: Floats) -> tuple[Floats, Floats]:
    """Those (p,) variances that are not 0, and their (d, p) axes, from the smaller product."""
    n_rows, n_units = centred.shape
    is_wide = n_units > n_rows
    variances, axes = np.linalg.eigh(centred @ centred.T if is_wide else centred.T @ centred)
    varies = variances > ROUNDING**2 * variances[-1]
    variances, axes = variances[varies], axes[:, varies]
    if is_wide:
        axes = centred.T @ axes / np.sqrt(variances)
    return variances / n_rows, axes


def _shrunk(variances: Floats, n_rows: int, n_units: int) -> Floats:
    """α λ + (1 - α) mean λ, with 1 - α = (Σ λ)² / n Σ (λ - mean λ)² (Bodnar et al. 2014)."""
    total = variances.sum()
    scatter = np.square(variances).sum() - total**2 / n_units
    noise = total**2 / n_rows
    share = noise / scatter if scatter > noise else 1.0
    return np.asarray((1 - share) * variances + share * total / n_units)


@dataclass(frozen=True)
class Regression:
    """Of a whitened layer on a factor. What the kept factors explain is taken out of both."""

    x: Floats  # (n, p)
    z: Floats  # (n, k) uncorrelated columns of variance 1

    @classmethod
    def of(cls, whitened: Floats, factor: Floats, kept: Floats) -> "Regression":
        """`factor` and `kept` have a column for each class, or for each function of a number."""
        n_rows = len(factor)
        given = orth(np.c_[np.ones(n_rows), kept], ROUNDING)
        own = orth(factor - factor.mean(0), ROUNDING)
        beyond, sizes, _ = np.linalg.svd(own - given @ (given.T @ own), full_matrices=False)
        x = whitened - given @ (given.T @ whitened)
        return cls(x, beyond[:, sizes > ROUNDING] * np.sqrt(n_rows))

    def with_labels_of(self, rows: Indices) -> "Regression":
        """A label may now be on more rows or fewer, so the columns are scaled anew."""
        z = self.z[rows] - self.z[rows].mean(0)
        return Regression(self.x, orth(z, ROUNDING) * np.sqrt(len(z)) if z.size else z)

    @cached_property
    def covariance(self) -> Floats:
        """(p, k) W Σ_xz."""
        return np.asarray(self.x.T @ self.z / len(self.z))

    @cached_property
    def _svd(self) -> tuple[Floats, Floats, Floats]:
        return np.linalg.svd(self.covariance, full_matrices=False)

    @property
    def correlations(self) -> Floats:
        """The canonical ones, largest first."""
        return self._svd[1]

    def directions(self, count: int) -> Floats:
        """(p, r) U, for the largest correlations."""
        return self._svd[0][:, : min(count, np.count_nonzero(self.correlations > ROUNDING))]

    def error_of_directions(self, count: int, signs: Floats) -> Floats:
        """(p, r) one draw of the sampling error of U, where that points out of U.

        A wild bootstrap gives the error of W Σ_xz = U S Vᵀ as E = Σ_i sign_i e_i z_iᵀ / n, with the
        residuals e. To first order, that moves U by (I - U Uᵀ) E V S⁻¹.

        Args:
            signs: (n,) random, and the same within a group.
        """
        directions = self.directions(count)
        first = slice(directions.shape[1])
        scores = self.z @ self._svd[2][first].T * signs[:, None]
        error = (self.x.T @ scores - self.covariance @ (self.z.T @ scores)) / len(signs)
        outside = error - directions @ (directions.T @ error)
        return np.asarray(outside / self.correlations[first])
