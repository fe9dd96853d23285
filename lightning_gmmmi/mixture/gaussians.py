"""A batch of Gaussian mixtures, and their densities as one matrix product.

With the features φ(x) = (1, x_i, x_i x_j for i ≤ j), a component's weighted log density is η·φ(x).
Shapes throughout: B mixtures, K components, d dimensions, F features, M points.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..array_types import Floats
from .parameters import Parameters, cholesky, natural_of, products_of

# Logits in one block: small enough to stay in cache, large enough to hide the cost of a call.
BLOCK = 2**18
# Far below this, exp2 makes denormals, which are slow.
LOWEST_LOGIT = -100.0
LOWEST_LOG_RATIO = -60.0  # the same for exp
SAFE_LOGIT = 75.0
LOG_2 = math.log(2)
TINY = 1e-30  # keeps a division or a logarithm finite, in float32 too
# Larger natural parameters mean a narrow component, whose terms cancel beyond float32's digits.
FLOAT32_LIMIT = 2e3


@dataclass(frozen=True)
class Mixture:
    """Weights (B, K), means (B, K, d) and covariances (B, K, d, d), in float64."""

    weights: Tensor
    means: Tensor
    covariances: Tensor

    @classmethod
    def of(cls, parameters: Parameters, device: torch.device) -> "Mixture":
        return cls(*(torch.from_numpy(part).to(device) for part in parameters))

    def parameters(self) -> Parameters:
        parts = self.weights, self.means, self.covariances
        return Parameters(*(part.numpy(force=True) for part in parts))

    def __len__(self) -> int:
        return self.weights.shape[0]

    def __getitem__(self, index: slice | Tensor) -> "Mixture":
        return Mixture(self.weights[index], self.means[index], self.covariances[index])

    @property
    def n_components(self) -> int:
        return self.weights.shape[1]

    @property
    def n_dims(self) -> int:
        return self.means.shape[2]

    def marginal(self, dims: Sequence[int]) -> "Mixture":
        keep = list(dims)
        return Mixture(
            self.weights, self.means[..., keep], self.covariances[..., keep, :][..., keep]
        )

    def natural(self) -> Tensor:
        """η, (B, K, F). It is not finite for a component that is no valid Gaussian."""
        with np.errstate(all="ignore"):
            natural = natural_of(self.parameters())
        return torch.from_numpy(natural).to(self.means.device)

    def marginal_natural(self, dims: Sequence[int]) -> Tensor:
        """η of the marginal on the ascending `dims`, for the features of all dimensions."""
        own = self.marginal(dims).natural()
        products = products_of(self.n_dims)
        quadratic = [1 + self.n_dims + products.index((i, j)) for i in dims for j in dims if i <= j]
        padded = own.new_zeros(*own.shape[:2], 1 + self.n_dims + len(products))
        padded[..., [0, *(1 + i for i in dims), *quadratic]] = own
        return padded

    def log_prob(self, points: Tensor) -> Tensor:
        """(B, M) log densities at points (d, M) or (B, d, M)."""
        return log_density(self.natural(), features(points))


def concatenate(mixtures: Sequence[Mixture], dim: int = 0) -> Mixture:
    """Join along the batch (dim 0) or the components (dim 1)."""
    return Mixture(
        torch.cat([mixture.weights for mixture in mixtures], dim),
        torch.cat([mixture.means for mixture in mixtures], dim),
        torch.cat([mixture.covariances for mixture in mixtures], dim),
    )


def features(points: Tensor) -> Tensor:
    """(..., d, M) points to their (..., F, M) features."""
    *batch, n_dims, n_points = points.shape
    products = products_of(n_dims)
    result = points.new_empty(*batch, 1 + n_dims + len(products), n_points)
    result[..., 0, :] = 1
    result[..., 1 : 1 + n_dims, :] = points
    rows = result.unbind(-2)
    for row, (i, j) in zip(rows[1 + n_dims :], products, strict=True):
        torch.mul(rows[1 + i], rows[1 + j], out=row)
    return result


def feature_maps(mixture: Mixture) -> Tensor:
    """A, (B, K, F, F), such that φ(μ + L z) = A φ(z) for each component, where Σ = L L'."""
    n_dims = mixture.n_dims
    affine = mixture.means.new_zeros(*mixture.weights.shape, n_dims + 1, n_dims + 1)
    affine[..., 0, 0] = 1
    affine[..., 1:, 0] = mixture.means
    affine[..., 1:, 1:] = cholesky(mixture.covariances)
    # The features are the upper triangle of the outer product of (1, x).
    i, j = torch.triu_indices(n_dims + 1, n_dims + 1, device=affine.device)
    left, right = affine[..., i, :], affine[..., j, :]
    return left[..., i] * right[..., j] + left[..., j] * right[..., i] * (i != j)


def blocks(n_mixtures: int, n_components: int, n_points: int) -> Iterator[tuple[slice, slice]]:
    """Slices of the mixtures and of the points, with about BLOCK logits in each."""
    width = min(n_points, max(16, BLOCK // n_components))
    height = max(1, BLOCK // (n_components * width))
    for first in range(0, n_mixtures, height):
        for left in range(0, n_points, width):
            yield slice(first, first + height), slice(left, left + width)


def fast_dtype() -> torch.dtype:
    """float32, unless this process has traded the precision of its float32 products for speed."""
    try:
        exact = torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # it was set for one backend alone
        exact = False
    return torch.float32 if exact else torch.float64


def in_bits(natural: Floats, device: torch.device) -> Tensor:
    """η for logits in base 2, in the precision that it needs. exp2 is twice as fast as exp."""
    sizes = np.abs(natural)
    is_narrow = ((sizes > FLOAT32_LIMIT) & (sizes < math.inf)).any()
    return torch.from_numpy(natural / LOG_2).to(
        device, torch.float64 if is_narrow else fast_dtype()
    )


def component_densities(
    natural: Tensor, point_features: Tensor, dtype: torch.dtype
) -> tuple[Tensor, Tensor, Tensor | None]:
    """From `in_bits` η: densities (B, K, M), their sum (B, 1, M), and a shift for `log2_total`."""
    densities = (natural @ point_features).to(dtype).clamp_min_(LOWEST_LOGIT).exp2_()
    total = densities.sum(1, keepdim=True)
    lowest, highest = total.aminmax()
    if lowest.item() > 2**-SAFE_LOGIT and highest.item() < 2**SAFE_LOGIT:
        return densities, total, None
    # Some point is far from every component. Only then is the usual shift worth its two passes.
    logits = natural @ point_features
    top = logits.amax(1, keepdim=True)
    densities = logits.sub_(top).to(dtype).clamp_min_(LOWEST_LOGIT).exp2_()
    return densities, densities.sum(1, keepdim=True), top


def log2_total(total: Tensor, shift: Tensor | None) -> Tensor:
    return total.log2() if shift is None else total.log2().add_(shift)


def log_density(natural: Tensor, point_features: Tensor) -> Tensor:
    """(B, M) log densities, from η and features that are shared (F, M) or not (B, F, M)."""
    natural = in_bits(natural.numpy(force=True), natural.device)
    point_features = point_features.to(natural.dtype)
    n_mixtures, n_components, _ = natural.shape
    if n_components == 1:
        return (natural @ point_features).squeeze(1).mul_(LOG_2)
    result = natural.new_empty(n_mixtures, point_features.shape[-1], dtype=torch.float32)
    for batch, points in blocks(n_mixtures, n_components, result.shape[1]):
        own = point_features[batch] if point_features.ndim == 3 else point_features
        # Only the product cancels; once it is taken, float32 is enough.
        _, total, shift = component_densities(natural[batch], own[..., points], torch.float32)
        result[batch, points] = log2_total(total, shift).squeeze(1)
    return result.mul_(LOG_2)
