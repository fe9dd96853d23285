"""Where EM starts. Each function gives moments, (B, K, F), for an M step to finish."""

from functools import cache
from itertools import combinations

import numpy as np
import torch
from torch import Tensor

from .gaussians import BLOCK, Mixture, component_densities, in_bits
from .parameters import cholesky

KMEANS_ROUNDS = 20


def random_moments(sums: Tensor, n_components: int, rng: np.random.Generator) -> Tensor:
    """Uniform random responsibilities for each bin of (B, F, M) sums."""
    draws = rng.random((len(sums), n_components, sums.shape[-1]))
    return sums.new_tensor(draws / draws.sum(1, keepdims=True)) @ sums.mT


def kmeans_moments(sums: Tensor, n_dims: int, k: int, rng: np.random.Generator) -> Tensor:
    """Lloyd's algorithm from k-means++ seeds, on all of (B, F, M) sums at once."""
    counts = sums[:, 0]
    points = (sums[:, 1 : 1 + n_dims] / counts.clamp_min(1).unsqueeze(1)).mT
    batch = torch.arange(len(sums), device=sums.device)
    centres, odds = points[:, :0], counts
    for _ in range(k):
        chosen = (odds / sums.new_tensor(rng.exponential(size=odds.shape))).argmax(1)
        centres = torch.cat([centres, points[batch, chosen].unsqueeze(1)], 1)
        odds = counts * torch.cdist(centres, points).amin(1).square()
    for _ in range(KMEANS_ROUNDS):
        distances = torch.cdist(centres, points)
        # The small share of every bin keeps an empty cluster defined.
        members = torch.full_like(distances, 1e-9).scatter_(1, distances.argmin(1, True), 1.0)
        moments = members @ sums.mT
        centres = moments[..., 1 : 1 + n_dims] / moments[..., :1]
    return moments


def split_moments(
    mixture: Mixture, features: Tensor, counts: Tensor, n_splits: int, jitter: Tensor
) -> Tensor:
    """Split the `n_splits` least Gaussian components of each mixture in two.

    Those are the ones that can gain the most along one of a few directions. Heavy tails are split
    into a core and the rest; anything else into two sides. `jitter`, (B, K), multiplies the gains.
    """
    directions = axes_and_diagonals(mixture.n_dims)
    height = max(1, BLOCK // (mixture.n_components * len(directions) * counts.shape[1]))
    parts = [slice(first, first + height) for first in range(0, len(mixture), height)]
    return torch.cat(
        [
            _split(mixture[part], features[part], counts[part], n_splits, jitter[part])
            for part in parts
        ]
    )


def gain_beyond_gaussian(third: Tensor, fourth: Tensor) -> Tensor:
    """From standardised moments: about what a better density would gain in mean log likelihood.

    That is the negentropy s² / 12 + κ² / 48 of skewness s and excess kurtosis κ (Comon 1994).
    """
    return third**2 / 12 + (fourth - 3) ** 2 / 48


def _split(
    mixture: Mixture, features: Tensor, counts: Tensor, n_splits: int, jitter: Tensor
) -> Tensor:
    natural = in_bits(mixture.natural().numpy(force=True), features.device)
    shares, total, _ = component_densities(natural, features.to(natural.dtype), torch.float32)
    shares.mul_(counts.float().unsqueeze(1) / total)
    whitening = torch.linalg.inv_ex(cholesky(mixture.covariances)).inverse
    slopes = features.new_tensor(axes_and_diagonals(mixture.n_dims)) @ whitening  # (B, K, D, d)
    projections = torch.cat([-slopes @ mixture.means.unsqueeze(-1), slopes], -1)

    points = features[:, : 1 + mixture.n_dims].float()
    along = (projections.flatten(1, 2).float() @ points).clamp_(-8, 8)
    along = along.unflatten(1, slopes.shape[1:3])  # (B, K, D, M)
    squares = along.square()
    weighted = squares * shares.unsqueeze(2)
    sums = weighted.sum(-1), (along * weighted).sum(-1), squares.mul_(weighted).sum(-1)
    sizes = shares.sum(-1, keepdim=True)
    variance, skewness, fourth = torch.stack(sums) / sizes
    kurtosis = fourth - 6 * variance + 3
    gains, direction = (sizes * gain_beyond_gaussian(skewness, kurtosis + 3)).nan_to_num_().max(-1)

    chosen = (gains * jitter).topk(n_splits, dim=1).indices
    batch = torch.arange(len(mixture), device=features.device).unsqueeze(1)
    index = batch, chosen, direction[batch, chosen]
    position = along[index]
    skew, tails = skewness[index].unsqueeze(-1), kurtosis[index].unsqueeze(-1)
    # Soft shares let EM move the boundary. Needed by test_fine_structure_is_never_wrong_in_silence.
    side = torch.sigmoid(3 * position - 2 * skew.clamp(-1, 1))
    core = torch.exp(-position.square())
    portion = torch.where(tails > 2 * skew.abs(), core, side).clamp_(1e-3, 1 - 1e-3)
    new_shares = shares[batch, chosen] * portion
    shares[batch, chosen] -= new_shares
    return torch.cat([shares, new_shares], 1).double() @ features.mT


@cache
def axes_and_diagonals(n_dims: int) -> list[list[float]]:
    """The axes, and the diagonals between each two of them."""
    axes = np.eye(n_dims)
    diagonals = [(a + sign * b) / 2**0.5 for a, b in combinations(axes, 2) for sign in (1, -1)]
    return np.array([*axes, *diagonals]).tolist()
