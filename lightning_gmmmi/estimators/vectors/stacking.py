"""One lower bound from several models' held-out pointwise MI, by stacking (Wolpert 1992)."""

from collections.abc import Sequence

import numpy as np

from ...mixture.gaussians import LOWEST_LOG_RATIO
from ...sampling.error_budget import ErrorBudget
from ..pointwise import PointwiseMI
from .mixtures import Candidate


def stacked(candidates: Sequence[Candidate]) -> PointwiseMI:
    """log Σ w_m r_m, over the models' density ratios r_m and r_0 = 1 for independence.

    An average of true ratios is one, so the mean is still a lower bound, and never much below 0.
    The weights w maximise it, by EM. They are fitted on the rows that they score, which lifts
    the mean by up to 1 / 2N for each.
    """
    logs = np.stack([each.pointwise.numpy() for each in candidates])
    logs = np.nan_to_num(logs, nan=LOWEST_LOG_RATIO).clip(LOWEST_LOG_RATIO, -LOWEST_LOG_RATIO)
    n_rows, ratios = logs.shape[1], np.exp(np.pad(logs, ((1, 0), (0, 0))))
    weights, optimism = np.full(len(ratios), 1 / len(ratios)), len(logs) / 2 / n_rows
    # The log of the largest slope bounds what is still to be gained (Cover 1984).
    while (slopes := ratios @ (1 / (weights @ ratios)) / n_rows).max() > 1 + optimism / 2:
        weights *= slopes
    best = max(candidates, key=lambda each: each.mean)
    noise = weights[1:] @ [each.noise for each in candidates]
    errors = ErrorBudget(overfitting=optimism, training=float(noise))
    return PointwiseMI(np.log(weights @ ratios), errors, best.n_components, ("lower_bound",))
