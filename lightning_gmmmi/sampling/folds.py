"""Cross-validation: each row is scored by what was fitted to the others."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Folds:
    held: list[Tensor]  # each fold's rows, in random order
    train: Tensor  # (F, n): the other rows, less at most one, so that all folds have as many

    @classmethod
    def of(cls, n_rows: int, n_folds: int, seed: int) -> "Folds":
        # A stream of its own: that of `seed` also orders a column's ties.
        rng = np.random.default_rng(seed).spawn(1)[0]
        held = list(torch.from_numpy(rng.permutation(n_rows)).tensor_split(n_folds))
        others = [torch.cat(held[:fold] + held[fold + 1 :]) for fold in range(n_folds)]
        return cls(held, torch.stack([rows[: len(others[0])] for rows in others]))

    def __len__(self) -> int:
        return len(self.held)

    def by_row(self, of_folds: Iterable[Tensor]) -> Tensor:
        """(N,), from the values of each fold's held-out rows."""
        values = torch.cat(list(of_folds)).double()
        return torch.empty_like(values).index_copy_(0, torch.cat(self.held), values)

    def of_training(self, points: Tensor) -> Tensor:
        """(F, n, d), from each fold's own (F, N, d) points."""
        return points[torch.arange(len(self))[:, None], self.train]
