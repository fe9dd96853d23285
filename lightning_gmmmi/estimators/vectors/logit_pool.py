"""One classifier from several, by a weighted sum of their logits (Genest and Zidek 1986)."""

from collections.abc import Sequence

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from ...array_types import Floats
from ...mixture.gaussians import LOWEST_LOG_RATIO
from ...significance import NEGLIGIBLE
from .classes import class_shares
from .mixtures import Candidate


def pooled(classifiers: Sequence[Candidate], labels: Tensor) -> Candidate:
    """log q(c | x) - log P(c), where q ∝ P(c) exp Σ w_m l_m for (N, C) held-out logits l_m.

    The weights w ≥ 0 are those that score best. So a model that is too sure is scaled down
    (temperature scaling; Guo et al. 2017). Each weight that is used lifts the mean by about 1 / 2N
    (Akaike 1974), which is taken off.
    """
    n_rows, log_priors = len(labels), class_shares(labels).log().float()[:, None]
    logits = [each.logits for each in classifiers if each.logits is not None]
    stack = torch.stack([each.float().T for each in logits]).nan_to_num_(0, 0, 0)
    stack -= stack.gather(1, labels.expand(len(stack), 1, -1))  # 0 for each row's own class

    def log_chances(weights: Floats) -> Tensor:
        total = stack.new_tensor(weights) @ stack.flatten(1)
        return total.view(-1, n_rows).add_(log_priors).log_softmax(0)

    def loss(weights: Floats) -> tuple[float, Floats]:
        logs = log_chances(weights)
        value = -float(logs.gather(0, labels[None]).double().mean())
        slopes = stack.flatten(1) @ logs.clamp_min_(LOWEST_LOG_RATIO).exp_().flatten()
        return value, slopes.double().numpy() / n_rows

    start, bounds = np.full(len(stack), 1 / len(stack)), [(0, None)] * len(stack)
    weights = minimize(loss, start, jac=True, bounds=bounds, tol=NEGLIGIBLE / n_rows).x
    own = (log_chances(weights) - log_priors).gather(0, labels[None])[0]
    noise = float(weights.clip(max=1) @ [each.noise for each in classifiers])
    return Candidate(own.double() - np.count_nonzero(weights) / 2 / n_rows, noise=noise)
