"""Total correlation: on normal scores, the mean log of the joint density over standard normals."""

import math
from dataclasses import replace

import numpy as np
import torch
from scipy.special import digamma
from torch import Tensor

from ...columns.column import Column
from ...config import GMMMIConfig
from ...mixture.gaussians import Mixture
from ...results.estimate import Flag
from ...results.variables import Variables
from ...sampling.design import SamplingDesign
from ..pointwise import PointwiseMI
from .infonce import log_sum
from .order_search import MOST_DIMENSIONS, bias_and_doubt, doubling, log_terms, while_better
from .screening import look_gaussian

MOST_IN_GROUP = 1024
ROWS_FOR_EACH_COLUMN = 4
MOST_FOR_MIXTURES = 32
ALIKE = 1e-4  # the share of a column's variance that the others leave


def pointwise_total(
    latents: Variables, varying: list[int], design: SamplingDesign, config: GMMMIConfig
) -> PointwiseMI:
    """Too many columns for the rows are taken in groups, whose sum is a lower bound."""
    rows, seed, flags = design.rows, design.seed, list[Flag]()
    found = PointwiseMI(np.zeros(len(rows)))
    size = min(MOST_IN_GROUP, max(2, len(rows) // ROWS_FOR_EACH_COLUMN))
    n_groups = math.ceil(len(varying) / size) * (len(varying) > 1)
    for group in np.array_split(varying, n_groups) if n_groups else ():
        columns = (Column(latents.column(i)[rows], (seed, i)) for i in group.tolist())
        part = _read(
            torch.from_numpy(np.stack([c.normal_scores for c in columns], 1)), design, config
        )
        systematic = math.hypot(found.systematic, part.systematic)
        found = replace(part, pointwise=found.pointwise + part.pointwise, systematic=systematic)
        flags += part.flags
    flags += ["lower_bound"] * (n_groups > 1 or len(varying) > MOST_DIMENSIONS)
    return replace(found, flags=tuple(flags))


def _read(scores: Tensor, design: SamplingDesign, config: GMMMIConfig) -> PointwiseMI:
    """That of a Gaussian, whose bias is known, and what a mixture adds to it."""
    gaussian = _of_gaussian(scores)
    if scores.shape[1] > MOST_FOR_MIXTURES:
        return gaussian
    folds = design.folds()
    training, held = scores[folds.train], []

    def densities(mixture: Mixture, shift: int) -> list[Tensor]:
        row_sets = folds.held[shift:] + folds.held[:shift]
        terms = (log_terms(mixture[f : f + 1], scores[rows]) for f, rows in enumerate(row_sets))
        return [log_sum(each[0], 0) for each in terms]

    def validation_score(mixture: Mixture) -> float:
        held.append(folds.by_row(densities(mixture, 0)))
        return float(held[-1].mean())

    sizes = doubling(training, torch.ones_like(training[..., 0]), config, 0.0, MOST_FOR_MIXTURES)
    *smaller, best = while_better(sizes, validation_score)
    if not smaller:
        doubted: tuple[Flag, ...] = () if look_gaussian(scores) else ("lower_bound",)
        return replace(gaussian, flags=(*gaussian.flags, *doubted))
    del held[len(smaller) + 1 :]
    gap = float(torch.cat(densities(best, 1)).mean() - held[-1].mean())
    shift, systematic = bias_and_doubt(gap, held, best.n_components)
    margins = (scores.square().sum(1) + scores.shape[1] * math.log(math.tau)) / 2
    bound = PointwiseMI(
        (held[-1] + margins).numpy(), gaussian.systematic, best.n_components, gaussian.flags
    )
    # Where several components are needed, more rows nearly always show that more are.
    return replace(
        bound,
        pointwise=bound.pointwise + shift,
        systematic=math.hypot(systematic, bound.systematic),
        flags=(*bound.flags, "lower_bound"),
    )


def _of_gaussian(scores: Tensor) -> PointwiseMI:
    n_rows, n_dims = scores.shape
    scores = (scores - scores.mean(0)) / scores.std(0, correction=0)
    values, vectors = torch.linalg.eigh(scores.T @ scores / n_rows)
    values = values.clamp_min(1e-12)
    distances = ((scores @ vectors).square() / values).sum(1)
    pointwise = (scores.square().sum(1) - distances - values.log().sum()) / 2
    # The mean log determinant of a sample's correlations, less the true one (Wishart).
    too_low = (digamma((n_rows - 1 - np.arange(n_dims)) / 2) - digamma((n_rows - 1) / 2)).sum()
    flags: tuple[Flag, ...] = ("deterministic",) if values[0] < ALIKE else ()
    return PointwiseMI(pointwise.numpy() + too_low / 2, n_dims / n_rows / 2, 1, flags)
