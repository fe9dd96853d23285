"""Total correlation, Σ H(column) - H(all columns) (Watanabe 1960).

On normal scores z it is the mean of log q(z) - Σ log φ(z_j), for a right density q.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ...columns.column import Column
from ...columns.variables import Variables
from ...config import GMMMIConfig
from ...mixture.em import SMALLEST_RIDGE
from ...mixture.gaussians import Mixture
from ...sampling.design import SamplingDesign
from ...sampling.folds import Folds
from ..interface import RawEstimates, estimator
from ..pointwise import PointwiseMI
from . import gaussian
from .infonce import log_sum
from .linear import standardized
from .mixtures import MOST_DIMENSIONS, Candidate, log_terms, searched

MOST_IN_BLOCK, MOST_FOR_MIXTURES = 1024, 32  # columns; they bound time
N_SHRINKAGES = 11  # the same


@estimator
def estimate(latents: Variables, design: SamplingDesign, config: GMMMIConfig) -> RawEstimates:
    """Of varying columns. Too many for the rows are taken in blocks, whose sum is a lower bound."""
    found = PointwiseMI(np.zeros(design.n_rows))
    n_blocks = math.ceil(len(latents) / min(MOST_IN_BLOCK, design.n_rows // 2))
    is_bound = n_blocks > 1 or len(latents) > MOST_DIMENSIONS
    for block in np.array_split(range(len(latents)), n_blocks):
        scores = []
        for i in block.tolist():
            column = Column(latents.column(i)[design.rows], (design.seed, i))
            scores.append(column.normal_scores)
            # Normal scores close the gaps between clusters, and hide what lies within each.
            is_bound = is_bound or column.n_modes > 1
        part = _of_block(torch.from_numpy(np.stack(scores, 1)), design, config)
        pointwise, flags = found.pointwise + part.pointwise, found.flags + part.flags
        found = replace(part, pointwise=pointwise, flags=flags).widened(found.errors)
    return found.flagged("lower_bound", is_bound).bootstrapped(design)


def _of_block(scores: Tensor, design: SamplingDesign, config: GMMMIConfig) -> PointwiseMI:
    """That of a Gaussian or, if held-out rows prefer it, of a mixture."""
    folds = design.folds()
    found = _of_gaussian(scores, design, folds)
    if scores.shape[1] > MOST_FOR_MIXTURES:
        return found
    mixture, held_out = _best_mixture(scores, folds, config)
    if mixture.n_components == 1:
        has_power = gaussian.checks_are_telling(found, scores.shape[1], design)
        return found.flagged(
            "lower_bound", not (has_power and gaussian.look_gaussian(scores, folds))
        )
    seen = Candidate(_log_ratios(scores, folds.seen, mixture))
    # Where several components are needed, more rows nearly always show that more are.
    return replace(gaussian.without_optimism(held_out, seen), flags=(*found.flags, "lower_bound"))


def _of_gaussian(scores: Tensor, design: SamplingDesign, folds: Folds) -> PointwiseMI:
    """Its closed form, unless groups add more bias to that than it has error."""
    found, points, n_dims = gaussian.total_correlation_of(scores), scores.numpy(), scores.shape[1]
    correlations = np.einsum("nd,nd->d", points[:, 1:], points[:, :-1]) / len(points)
    effects = design.groups.design_effects(
        lambda rows: points[rows, 1:] * points[rows, :-1] - correlations
    )
    excess = gaussian.optimism_of_groups(effects, math.comb(n_dims, 2), len(points))
    if excess > found.error(design):
        return _of_shrunk_gaussian(scores, folds)
    return replace(found, pointwise=found.pointwise - excess)


def _of_shrunk_gaussian(scores: Tensor, folds: Folds) -> PointwiseMI:
    """A lower bound: the best held-out score of a Gaussian that is shrunk towards N(0, I)."""
    shares, parts = torch.linspace(0, 1, N_SHRINKAGES, dtype=scores.dtype).square()[:, None], []
    for train, held in zip(folds.train, folds.held, strict=True):
        own = standardized(scores[train])
        values, vectors = torch.linalg.eigh(own.T @ own / len(own))
        values = ((1 - shares) * values + shares).clamp_min(SMALLEST_RIDGE)
        squares = (scores[held] @ vectors).square()
        parts.append((squares @ (1 - 1 / values).T - values.log().sum(1)) / 2)
    by_share = (folds.by_row(part[:, i] for part in parts).numpy() for i in range(N_SHRINKAGES))
    return PointwiseMI(max(by_share, key=np.mean), n_components=1, flags=("lower_bound",))


def _best_mixture(scores: Tensor, folds: Folds, config: GMMMIConfig) -> tuple[Mixture, Candidate]:
    training, score = scores[folds.train], partial(_log_ratios, scores, folds)
    weights = torch.ones_like(training[..., 0])
    return searched(training, weights, score, config, MOST_FOR_MIXTURES)[-1]


def _log_ratios(scores: Tensor, folds: Folds, mixture: Mixture) -> Tensor:
    terms = (log_terms(mixture[f : f + 1], scores[rows])[0] for f, rows in enumerate(folds.held))
    margins = (scores.square().sum(1) + scores.shape[1] * math.log(math.tau)) / 2
    return folds.by_row(log_sum(each, 0) for each in terms) + margins
