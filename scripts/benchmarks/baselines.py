"""The estimators that GMM-MI is compared with."""

import math

import numpy as np
import torch
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression
from torch import nn


def ksg(x: np.ndarray, y: np.ndarray, categorical: bool = False, neighbours: int = 3) -> float:
    estimate = mutual_info_classif if categorical else mutual_info_regression
    return float(estimate(x[:, None], y, n_neighbors=neighbours, random_state=0)[0])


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
