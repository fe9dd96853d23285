"""`estimate_kl`: the Kullback-Leibler divergence between two samples."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from ..columns.inputs import as_variables
from ..config import UNITS_PER_NAT, GMMMIConfig, config_or_default, whole_number
from ..errors import InputError
from ..estimators.class_mixtures import ClassMixture, fit_class_mixtures
from ..estimators.published.integrals import expectation
from ..estimators.torch_isolation import isolated
from ..mixture.gaussians import Mixture, concatenate
from ..results.estimate import Estimate
from ..sampling.design import SamplingDesign
from .density import complete_rows


def estimate_kl(p: Any, q: Any, *, config: GMMMIConfig | None = None, seed: int = 0) -> Estimate:
    """Estimate KL(P ‖ Q) = E_P[log p(x) - log q(x)] from a sample of each.

    Each sample gets a mixture, refitted to convergence in each replicate. Where P has mass and q
    has no rows, the value rests on the Gaussian tails of Q's mixture.

    Args:
        p: (N,) or (N, d) draws from P.
        q: (M,) or (M, d) draws from Q.
        config: The estimator's settings.
        seed: Fixes the folds and the resamples.

    Returns:
        The divergence, in the unit of `config`.

    Example:
        >>> p, q = np.random.default_rng(0).normal(size=(2, 2000))
        >>> low, high = estimate_kl(p, q + 1).interval(0.95)
        >>> low < 0.5 < high
        True
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    first = complete_rows([as_variables(p, "p", prefix="p")], "p")
    second = complete_rows([as_variables(q, "q", prefix="q")], "q")
    if len(first) != len(second):
        raise InputError(f"p has {len(first)} columns and q has {len(second)}; they must match.")
    points = np.concatenate([first, second], 1)
    points = (points - points.mean(1, keepdims=True)) / points.std(1, keepdims=True)
    design = replace(SamplingDesign.of(points.shape[1], config, seed), draws_blocks=False)
    rows = np.split(design.rows, [first.shape[1]])

    with isolated():
        (class_fits,) = fit_class_mixtures([points], rows, design, config)
        of_p, of_q = (_fit_and_refits(class_fit, design, config) for class_fit in class_fits)
        n_draws = config.mc_samples if config.integration == "monte_carlo" else None
        densities = [(1, of_p.natural()), (-1, of_q.natural())]
        values = expectation(of_p, densities, n_draws, torch.Generator().manual_seed(seed))
    values = values.cpu().numpy() * UNITS_PER_NAT[config.unit]
    point, samples = float(values[0]), values[1:]
    if not len(samples):
        return Estimate(mean=max(0.0, point), std=math.nan, samples=samples)
    if config.debias:
        samples = samples - 2 * (samples.mean() - point)
    mean, std = max(0.0, float(samples.mean())), float(samples.std(ddof=1))
    return Estimate(mean=mean, std=std, samples=samples.clip(0))


def _fit_and_refits(
    class_fit: ClassMixture, design: SamplingDesign, config: GMMMIConfig
) -> Mixture:
    own = design.restricted(class_fit.rows)
    refits = [
        class_fit.refit(torch.from_numpy(counts).to(class_fit.sample.centre), config, None)[0]
        for counts in own.replicate_counts(
            class_fit.sample.of_row.cpu().numpy(), class_fit.sample.n_bins
        )
    ]
    return concatenate([class_fit.fitted(config), *refits])
