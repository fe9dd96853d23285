"""The estimators that GMM-MI is compared with."""

import math

import numpy as np
import torch
from scipy.spatial import KDTree
from scipy.special import digamma, entr
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.preprocessing import scale
from torch import nn


def ksg(x: np.ndarray, y: np.ndarray, categorical: bool = False, neighbours: int = 3) -> float:
    estimate = mutual_info_classif if categorical else mutual_info_regression
    return float(estimate(x[:, None], y, n_neighbors=neighbours, random_state=0)[0])


def ksg_of_vectors(x: np.ndarray, y: np.ndarray, neighbours: int = 10) -> float:
    """Kraskov et al.'s first estimator, which scikit-learn has only for single columns."""
    sides = [scale(each.reshape(len(each), -1)) for each in (x, y)]
    both = np.hstack(sides)
    radii = np.nextafter(KDTree(both).query(both, [neighbours + 1], p=np.inf)[0][:, 0], 0)
    counts = [KDTree(s).query_ball_point(s, radii, p=np.inf, return_length=True) for s in sides]
    return max(0.0, float(digamma(neighbours) + digamma(len(x)) - digamma(counts).sum(0).mean()))


def probe_bound(x: np.ndarray, labels: np.ndarray) -> float:
    """The labels' entropy less the loss of a logistic probe on a held-out fifth, at its best C."""
    x, cut = scale(x.astype(float)), len(x) // 5
    probes = (LogisticRegression(C=c, max_iter=1000) for c in (0.01, 0.1, 1.0))
    loss = min(
        log_loss(labels[:cut], probe.fit(x[cut:], labels[cut:]).predict_proba(x[:cut]))
        for probe in probes
    )
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    return float(-shares @ np.log(shares) - loss)


def tuned_probe(x: np.ndarray, labels: np.ndarray, groups: np.ndarray | None = None) -> float:
    """The labels' entropy less a logistic probe's held-out loss, over three folds by group.

    The penalty falls by half decades, with warm starts, until the loss rises again.
    """
    x, (_, labels, counts) = scale(x.astype(float)), np.unique(labels, False, True, True)
    groups = np.arange(len(x)) if groups is None else groups
    folds = list(StratifiedGroupKFold(3).split(x, labels, groups))
    parts = [(x[train].astype("f4"), labels[train], x[held], labels[held]) for train, held in folds]
    probes, best = [LogisticRegression(max_iter=1000, warm_start=True) for _ in parts], math.inf
    for c in 10 ** np.arange(-4, 4, 0.5):
        loss = 0.0
        for probe, (known, known_labels, new, new_labels) in zip(probes, parts, strict=True):
            chances = probe.set_params(C=c).fit(known, known_labels).predict_proba(new)
            loss += log_loss(new_labels, chances, normalize=False, labels=probe.classes_) / len(x)
        if loss > best:
            break
        best = loss
    return float(entr(counts / len(x)).sum() - best)


def mine(x: np.ndarray, y: np.ndarray, seed: int = 0, epochs: int = 50) -> float:
    """MINE (Belghazi et al. 2018), with a moving average against its gradient's bias."""
    torch.manual_seed(seed)
    pairs = torch.tensor(np.stack([x, y], 1), dtype=torch.float32)
    pairs = (pairs - pairs.mean(0)) / pairs.std(0)
    critic = nn.Sequential(
        nn.Linear(2, 100), nn.ReLU(), nn.Linear(100, 100), nn.ReLU(), nn.Linear(100, 1)
    )
    optimiser = torch.optim.Adam(critic.parameters(), 1e-3)

    def unpaired(rows: torch.Tensor) -> torch.Tensor:
        return torch.stack([rows[:, 0], rows[torch.randperm(len(rows)), 1]], 1)

    average = 1.0
    for _ in range(epochs):
        for batch in pairs[torch.randperm(len(pairs))].split(32):
            partition = critic(unpaired(batch)).exp().mean()
            average = 0.99 * average + 0.01 * partition.item()
            optimiser.zero_grad()
            (partition / average - critic(batch).mean()).backward()
            optimiser.step()
    with torch.no_grad():
        apart = critic(torch.cat([unpaired(pairs) for _ in range(10)]))
        return float(critic(pairs).mean() - apart.logsumexp((0, 1)) + math.log(len(apart)))
