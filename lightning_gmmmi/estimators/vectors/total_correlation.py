"""Total correlation, Σ H(column) - H(all columns) (Watanabe 1960).

On normal scores z it is the mean of log q(z) - Σ log φ(z_j), for a right density q.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from scipy.special import digamma
from torch import Tensor

from ...columns.column import Column
from ...columns.variables import Variables
from ...config import GMMMIConfig
from ...mixture.em import SMALLEST_RIDGE
from ...mixture.gaussians import Mixture
from ...sampling.design import SamplingDesign
from ...sampling.error_budget import ErrorBudget, spread_of_range
from ...sampling.folds import Folds
from ..interface import RawEstimates
from ..pointwise import PointwiseMI
from .infonce import log_sum
from .linear import standardized
from .mixtures import MOST_DIMENSIONS, Candidate, log_terms, searched
from .screening import look_gaussian

MOST_IN_BLOCK, MOST_FOR_MIXTURES = 1024, 32  # columns; they bound time
N_SHRINKAGES = 11  # the same


def estimate(latents: Variables, design: SamplingDesign, config: GMMMIConfig) -> RawEstimates:
    """Of varying columns. Too many for the rows are taken in blocks, whose sum is a lower bound."""
    found = PointwiseMI(np.zeros(design.n_rows))
    n_blocks = math.ceil(len(latents) / min(MOST_IN_BLOCK, design.n_rows // 2))
    for block in np.array_split(range(len(latents)), n_blocks):
        columns = (Column(latents.column(i)[design.rows], (design.seed, i)) for i in block.tolist())
        scores = torch.from_numpy(np.stack([column.normal_scores for column in columns], 1))
        method = _of_block if design.groups is None else _of_block_in_groups
        part = method(scores, design.folds(), config)
        pointwise, flags = found.pointwise + part.pointwise, found.flags + part.flags
        found = replace(part, pointwise=pointwise, flags=flags).widened(found.errors)
    is_bound = n_blocks > 1 or len(latents) > MOST_DIMENSIONS
    return found.flagged("lower_bound", is_bound).bootstrapped(design)


def of_gaussian(points: Tensor) -> PointwiseMI:
    """-log det(R) / 2 for the correlations R of (N, d) points, less its exact bias.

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


def without_optimism(held_out: Candidate, seen: Candidate) -> PointwiseMI:
    """The middle between a model's scores on held-out rows and on its own.

    To first order the one is as much too low as the other is too high (Stone 1977).
    """
    gap = max(0.0, seen.mean - held_out.mean)
    errors = ErrorBudget(overfitting=spread_of_range(gap))
    return PointwiseMI(held_out.pointwise.numpy() + gap / 2, errors, held_out.n_components)


def _of_block(scores: Tensor, folds: Folds, config: GMMMIConfig) -> PointwiseMI:
    """That of a Gaussian or, if held-out rows prefer it, of a mixture."""
    gaussian = of_gaussian(scores)
    if scores.shape[1] > MOST_FOR_MIXTURES:
        return gaussian
    mixture, held_out = _best_mixture(scores, folds, config)
    if mixture.n_components == 1:
        return gaussian.flagged("lower_bound", not look_gaussian(scores))
    found = without_optimism(held_out, Candidate(_log_ratios(scores, folds.seen, mixture)))
    # Where several components are needed, more rows nearly always show that more are.
    return replace(found, flags=(*gaussian.flags, "lower_bound"))


def _of_block_in_groups(scores: Tensor, folds: Folds, config: GMMMIConfig) -> PointwiseMI:
    """A lower bound: the best held-out score of a mixture, or of a Gaussian shrunk to N(0, I)."""
    shares, parts = torch.linspace(0, 1, N_SHRINKAGES, dtype=scores.dtype).square()[:, None], []
    for train, held in zip(folds.train, folds.held, strict=True):
        own = standardized(scores[train])
        values, vectors = torch.linalg.eigh(own.T @ own / len(own))
        values = ((1 - shares) * values + shares).clamp_min(SMALLEST_RIDGE)
        squares = (scores[held] @ vectors).square()
        parts.append((squares @ (1 - 1 / values).T - values.log().sum(1)) / 2)
    found = [Candidate(folds.by_row(p[:, i] for p in parts), 1) for i in range(N_SHRINKAGES)]
    if scores.shape[1] <= MOST_FOR_MIXTURES:
        found.append(_best_mixture(scores, folds, config)[1])
    best = max(found, key=lambda each: each.mean)
    return PointwiseMI(
        best.pointwise.numpy(), n_components=best.n_components, flags=("lower_bound",)
    )


def _best_mixture(scores: Tensor, folds: Folds, config: GMMMIConfig) -> tuple[Mixture, Candidate]:
    training, score = scores[folds.train], partial(_log_ratios, scores, folds)
    return searched(training, torch.ones_like(training[..., 0]), score, config, MOST_FOR_MIXTURES)[
        -1
    ]


def _log_ratios(scores: Tensor, folds: Folds, mixture: Mixture) -> Tensor:
    terms = (log_terms(mixture[f : f + 1], scores[rows])[0] for f, rows in enumerate(folds.held))
    margins = (scores.square().sum(1) + scores.shape[1] * math.log(math.tau)) / 2
    return folds.by_row(log_sum(each, 0) for each in terms) + margins
