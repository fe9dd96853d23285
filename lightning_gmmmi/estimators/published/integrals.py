"""Mutual information as the mean of a signed sum of log densities, the pointwise MI.

    continuous    log p(x, y) - log p(x) - log p(y)
    categorical   log p(x | f) - log Σ_f P(f) p(x | f)

Conditioning on z adds z to each density, and takes away the same sum for z alone.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
import torch
from scipy.special import roots_hermitenorm
from torch import Tensor

from ...config import GMMMIConfig
from ...mixture.gaussians import (
    BLOCK,
    TINY,
    Mixture,
    concatenate,
    feature_maps,
    features,
    log_density,
)

# Gauss-Hermite nodes on one axis, and in all: they bound time. Three are exact for one Gaussian.
FEWEST_NODES, MOST_NODES, NODES_IN_GRID = 3, 64, 1024
FITS_SHARING_DRAWS = 10

SignedDensities = list[tuple[int, Tensor]]  # each sign with a mixture's η, (B, K, F)


@dataclass(frozen=True)
class Term:
    sign: int
    dims: tuple[int, ...]
    pooled: bool = False  # the density over all classes, not that of the row's own


def terms_of(categorical: bool, n_given: int) -> tuple[Term, ...]:
    """The axes are x, then y if it is continuous, then the given variables."""
    if categorical:
        z = tuple(range(1, 1 + n_given))
        terms = [Term(1, (0, *z)), Term(-1, (0, *z), True), Term(-1, z), Term(1, z, True)]
    else:
        z = tuple(range(2, 2 + n_given))
        terms = [Term(1, (0, 1, *z)), Term(-1, (0, *z)), Term(-1, (1, *z)), Term(1, z)]
    return tuple(term for term in terms if term.dims)


class MixtureModels:
    """Of B models, each one mixture for each class and (B, C) class shares.

    A continuous pair is a model with one class.
    """

    def __init__(self, terms: Sequence[Term], mixtures: Sequence[Mixture], shares: Tensor) -> None:
        self.mixtures, self.shares = mixtures, shares
        sizes = [mixture.n_components for mixture in mixtures]
        repeats = torch.tensor(sizes, device=shares.device)
        log_shares = shares.clamp_min(TINY).log().repeat_interleave(repeats, 1)
        components = concatenate(mixtures, 1)
        self._by_class: list[SignedDensities] = [[] for _ in mixtures]
        for term in terms:
            natural = components.marginal_natural(term.dims)
            if term.pooled:
                natural[..., 0] += log_shares
            for densities, own in zip(self._by_class, natural.split(sizes, 1), strict=True):
                densities.append((term.sign, natural if term.pooled else own))

    def at(self, label: int, point_features: Tensor) -> Tensor:
        """(B, M) pointwise MI of rows of one class, with features (F, M) or (B, F, M)."""
        return _signed_sum(self._by_class[label], point_features).double()

    def over_mixtures(self, config: GMMMIConfig, generator: torch.Generator) -> Tensor:
        """(B,) MI of the models themselves."""
        n_draws = None
        if config.integration == "monte_carlo":
            n_draws = math.ceil(config.mc_samples / len(self.mixtures))
        by_class = [
            expectation(mixture, densities, n_draws, generator)
            for mixture, densities in zip(self.mixtures, self._by_class, strict=True)
        ]
        return (torch.stack(by_class, 1) * self.shares).sum(1)


def _signed_sum(densities: SignedDensities, point_features: Tensor) -> Tensor:
    (first_sign, first), *others = densities
    total = log_density(first, point_features).mul_(first_sign)
    for sign, natural in others:
        total.add_(log_density(natural, point_features), alpha=sign)
    return total


def expectation(
    mixture: Mixture, densities: SignedDensities, n_draws: int | None, generator: torch.Generator
) -> Tensor:
    """(B,) means, under each mixture, of its signed sum of log densities.

    Each component is integrated in its own standard frame, by Gauss-Hermite quadrature or by its
    share of `n_draws`. The densities move to that frame, so that many fits can share the nodes.
    """
    maps = feature_maps(mixture)
    total = torch.zeros_like(mixture.weights[:, 0])
    for first in range(0, len(mixture), FITS_SHARING_DRAWS):
        batch = slice(first, first + FITS_SHARING_DRAWS)
        for component in range(mixture.n_components):
            moved = [(sign, natural[batch] @ maps[batch, component]) for sign, natural in densities]
            for nodes, weights in _nodes(mixture, n_draws, generator):
                values = _signed_sum(moved, features(nodes.to(total.device)))
                total[batch] += mixture.weights[batch, component] * (values @ weights.to(values))
    return total


def _nodes(
    mixture: Mixture, n_draws: int | None, generator: torch.Generator
) -> Iterator[tuple[Tensor, Tensor]]:
    """Blocks of standard normal nodes (d, M), with weights that sum to 1 over all blocks."""
    if n_draws is None:
        nodes, weights = _hermite_grid(mixture.n_dims)
        yield torch.from_numpy(nodes), torch.from_numpy(weights)
        return
    n_nodes = math.ceil(n_draws / mixture.n_components)
    for done in range(0, n_nodes, BLOCK):
        size = min(BLOCK, n_nodes - done)
        draws = torch.randn(
            mixture.n_dims, size, generator=generator, dtype=torch.float32, device="cpu"
        )
        yield draws, draws.new_full((size,), 1 / n_nodes)


@cache
def _hermite_grid(n_dims: int) -> tuple[np.ndarray, np.ndarray]:
    """(d, M) nodes and (M,) weights for a standard normal: the product of a rule on each axis."""
    nodes, weights = roots_hermitenorm(
        np.clip(round(NODES_IN_GRID ** (1 / n_dims)), FEWEST_NODES, MOST_NODES)
    )
    grid = np.stack(np.meshgrid(*[nodes] * n_dims, indexing="ij")).reshape(n_dims, -1)
    grid_weights = reduce(np.multiply.outer, [weights / weights.sum()] * n_dims).ravel()
    matters = grid_weights > np.finfo(float).eps
    return grid[:, matters], grid_weights[matters]
