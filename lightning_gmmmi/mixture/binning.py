"""A sample made ready for EM: whitened, and summarised by bins so that cost is free of its size.

The rows of a bin share their responsibilities, and their moments stay exact.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .gaussians import Mixture, features

# In the caller's units, which are standardised. It keeps degenerate samples finite.
VARIANCE_FLOOR = 1e-10
# An axis cut more finely than this gains nothing, since the bins at its ends hold single rows.
MOST_CUTS = 192


@dataclass(frozen=True)
class BinnedSample:
    points: Tensor  # (d, N), in the caller's frame
    whitened: Tensor  # (d, N): points = centre + root @ whitened
    centre: Tensor
    root: Tensor
    of_row: Tensor  # (N,): each row's bin
    n_bins: int

    @property
    def n_rows(self) -> int:
        return self.points.shape[1]

    @property
    def log_scale(self) -> float:
        """What whitening adds to a log density."""
        return float(self.root.diagonal().log().sum())

    def sums(self, points: Tensor, labels: Tensor | None = None, n_labels: int = 1) -> Tensor:
        """(n_labels, F, M) sums of the features of `points`, by label and bin."""
        index = self.of_row if labels is None else labels * self.n_bins + self.of_row
        values = features(points)
        sums = values.new_zeros(len(values), n_labels * self.n_bins)
        sums.scatter_add_(1, index.expand_as(values), values)
        return sums.unflatten(1, (n_labels, self.n_bins)).transpose(0, 1)

    def unwhiten(self, mixture: Mixture) -> Mixture:
        covariances = self.root @ mixture.covariances @ self.root.T
        covariances.diagonal(dim1=-2, dim2=-1).add_(VARIANCE_FLOOR)
        return Mixture(mixture.weights, self.centre + mixture.means @ self.root.T, covariances)


def averages(sums: Tensor) -> tuple[Tensor, Tensor]:
    """(..., F, M) sums of features to mean features and (..., M) counts."""
    counts = sums[..., :1, :]
    means = sums / counts.clamp_min(1)
    means[..., 0, :] = 1
    return means, counts.squeeze(-2)


def bin_sample(points: Tensor, max_bins: int | None) -> BinnedSample:
    """Summarise (d, N) points. Beyond two dimensions bins would be coarse: rows stay rows."""
    n_dims, n_rows = points.shape
    centre = points.mean(1)
    centred = points - centre[:, None]
    covariance = centred @ centred.T / n_rows
    covariance.diagonal().add_(VARIANCE_FLOOR)
    root = torch.linalg.cholesky(covariance)
    whitened = torch.linalg.inv(root) @ centred
    cuts = 0 if max_bins is None else min(MOST_CUTS, round(max_bins ** (1 / n_dims)))
    if n_dims > 2 or not cuts or n_rows <= cuts**n_dims:
        of_row = np.arange(n_rows)
    else:
        of_row = _nested_bins(whitened.cpu().numpy(), cuts)
    bin_of_row = torch.as_tensor(of_row, device=points.device)
    return BinnedSample(points, whitened, centre, root, bin_of_row, int(of_row.max()) + 1)


def _nested_bins(points: NDArray[np.float64], cuts: int) -> NDArray[np.intp]:
    """Cut each axis within the bins of the last.

    Cuts follow a blend of rank and value. Rank is stretched near the ends, where sharp edges lie,
    and value keeps a bin from straddling the gap between two clusters.
    """
    of_row = np.zeros(points.shape[1], dtype=np.intp)
    for axis in points:
        order = np.argsort(of_row * (np.ptp(axis) + 1) + axis)
        sizes = np.bincount(of_row)
        parent, values = of_row[order], axis[order]
        first = sizes.cumsum() - sizes
        quantile = (np.arange(len(axis)) - first[parent] + 0.5) / sizes[parent]
        by_rank = np.arccos(1 - 2 * quantile) / np.pi
        spans = values[first + sizes - 1] - values[first] + 1e-12
        by_value = (values - values[first][parent]) / spans[parent]
        child = parent * cuts + ((by_rank + by_value) / 2 * cuts).astype(np.intp)
        of_row[order] = np.cumsum(np.diff(child, prepend=child[0]) > 0)
    return of_row
