"""A batch of Gaussian mixtures, and their densities as one matrix product.

With the features φ(x) = (1, x_i, x_i x_j for i ≤ j), a component's weighted log density is η·φ(x).
Shapes throughout: B mixtures, K components, d dimensions, F features, M points.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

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
        layout = feature_layout(self.n_dims, self.means.device)
        precision, log_det = _invert(self.covariances)
        linear = (precision * self.means.unsqueeze(-2)).sum(-1)
        spent = (linear * self.means).sum(-1).add_(log_det).add_(self.n_dims * math.log(math.tau))
        constant = self.weights.log().sub_(spent, alpha=0.5)
        quadratic = precision.flatten(-2).index_select(-1, layout.upper).mul_(layout.factors)
        return torch.cat([constant.unsqueeze(-1), linear, quadratic], -1)

    def marginal_natural(self, dims: Sequence[int]) -> Tensor:
        """η of the marginal on the ascending `dims`, for the features of all dimensions."""
        own = self.marginal(dims).natural()
        products = _products(self.n_dims)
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


@dataclass(frozen=True)
class FeatureLayout:
    upper: Tensor  # where each product x_i x_j lies in a flattened d × d matrix
    factors: Tensor  # its coefficient in -x'Px / 2
    square: Tensor  # (d², ): the feature that holds each entry of x x'
    identity: Tensor


def _products(n_dims: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(n_dims) for j in range(i, n_dims)]


@cache
def feature_layout(n_dims: int, device: torch.device) -> FeatureLayout:
    products = _products(n_dims)
    entries = [(min(i, j), max(i, j)) for i in range(n_dims) for j in range(n_dims)]
    factors = [-0.5 if i == j else -1.0 for i, j in products]
    with torch.inference_mode(False):  # cached tensors outlive the caller's mode
        return FeatureLayout(
            upper=torch.tensor([i * n_dims + j for i, j in products], device=device),
            factors=torch.tensor(factors, dtype=torch.float64, device=device),
            square=torch.tensor([1 + n_dims + products.index(e) for e in entries], device=device),
            identity=torch.eye(n_dims, dtype=torch.float64, device=device),
        )


def features(points: Tensor) -> Tensor:
    """(..., d, M) points to their (..., F, M) features."""
    *batch, n_dims, n_points = points.shape
    products = _products(n_dims)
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


def dims_of(n_features: int) -> int:
    return (math.isqrt(8 * n_features + 1) - 3) // 2


def from_moments(moments: Tensor, ridge: float = 0.0, shrinkage: float = 0.0) -> Mixture:
    """The M step: (B, K, F) sums of features to mixtures.

    A component of n rows gets ridge + shrinkage / n² added to each variance.
    """
    n_dims = dims_of(moments.shape[-1])
    layout = feature_layout(n_dims, moments.device)
    counts = moments[..., :1]
    averages = moments / counts
    means = averages[..., 1 : 1 + n_dims]
    covariances = averages.index_select(-1, layout.square).unflatten(-1, (n_dims, n_dims))
    covariances.addcmul_(means.unsqueeze(-1), means.unsqueeze(-2), value=-1)
    widening = counts.pow(-2).mul_(shrinkage).add_(ridge)
    covariances.addcmul_(widening.unsqueeze(-1), layout.identity)
    return Mixture((counts / counts.sum(1, keepdim=True)).squeeze(-1), means, covariances)


def _invert(covariances: Tensor) -> tuple[Tensor, Tensor]:
    """Inverses and log determinants. LAPACK's cost for each matrix dwarfs the 1 and 2-D sums."""
    n_dims = covariances.shape[-1]
    if n_dims == 1:
        return covariances.reciprocal(), covariances[..., 0, 0].log()
    if n_dims == 2:
        xx, xy, _, yy = covariances.flatten(-2).unbind(-1)
        det = torch.addcmul(xx * yy, xy, xy, value=-1)
        minus_xy = -xy
        adjugate = torch.stack([yy, minus_xy, minus_xy, xx], -1)
        # The sign makes a negative-definite matrix NaN as well.
        log_det = det.clamp_min(0).sqrt_().mul_(xx.sign()).log_().mul_(2)
        return adjugate.div_(det.unsqueeze(-1)).unflatten(-1, (2, 2)), log_det
    log_det = 2 * (root := cholesky(covariances)).diagonal(dim1=-2, dim2=-1).log().sum(-1)
    inverse_root = torch.linalg.inv_ex(root).inverse
    return inverse_root.mT @ inverse_root, log_det


def cholesky(covariances: Tensor) -> Tensor:
    """Lower roots; NaN where a matrix is not positive definite."""
    root, failed = torch.linalg.cholesky_ex(covariances)
    return root.masked_fill((failed != 0)[..., None, None], math.nan)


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


def in_bits(natural: Tensor) -> Tensor:
    """η for logits in base 2, in the precision that it needs. exp2 is twice as fast as exp."""
    narrow = natural.nan_to_num(0.0, 0.0, 0.0).abs_().max() > FLOAT32_LIMIT
    return (natural / LOG_2).to(torch.float64 if narrow else fast_dtype())


def component_densities(
    natural: Tensor, point_features: Tensor, dtype: torch.dtype
) -> tuple[Tensor, Tensor, Tensor]:
    """From `in_bits` η: densities (B, K, M) and their sum (B, 1, M), both in a scale of each
    point's own, and the true log2 of that sum."""
    densities = (natural @ point_features).to(dtype).clamp_min_(LOWEST_LOGIT).exp2_()
    total = densities.sum(1, keepdim=True)
    log_total = total.log2()
    lowest, highest = log_total.aminmax()
    if lowest > -SAFE_LOGIT and highest < SAFE_LOGIT:
        return densities, total, log_total
    # Some point is far from every component. Only then is the usual shift worth its two passes.
    logits = natural @ point_features
    top = logits.amax(1, keepdim=True)
    densities = logits.sub_(top).to(dtype).clamp_min_(LOWEST_LOGIT).exp2_()
    total = densities.sum(1, keepdim=True)
    return densities, total, total.log2().add_(top)


def log_density(natural: Tensor, point_features: Tensor) -> Tensor:
    """(B, M) log densities, from η and features that are shared (F, M) or not (B, F, M)."""
    natural = in_bits(natural)
    point_features = point_features.to(natural.dtype)
    n_mixtures, n_components, _ = natural.shape
    if n_components == 1:
        return (natural @ point_features).squeeze(1).mul_(LOG_2)
    result = natural.new_empty(n_mixtures, point_features.shape[-1], dtype=torch.float32)
    for batch, points in blocks(n_mixtures, n_components, result.shape[1]):
        own = point_features[batch] if point_features.ndim == 3 else point_features
        # Only the product cancels; once it is taken, float32 is enough.
        _, _, log_total = component_densities(natural[batch], own[..., points], torch.float32)
        result[batch, points] = log_total.squeeze(1)
    return result.mul_(LOG_2)
