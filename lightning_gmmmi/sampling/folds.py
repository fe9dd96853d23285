"""Cross-validation: each row is scored by what was fitted to the others."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from ..array_types import Indices


@dataclass(frozen=True)
class Folds:
    """F folds of N rows."""

    halves: list[tuple[Tensor, ...]]  # of each fold, its two independent sets of rows
    held: list[Tensor]  # each fold's rows: the first half and then the second, in random order
    train: Tensor  # (F, n): the other rows, less the few that some fold has more of

    @classmethod
    def of(cls, half_of_row: Indices, n_folds: int, order: Indices) -> "Folds":
        """Half h belongs to fold h mod F. `order` is a random order of the rows."""
        parts = [order[half_of_row[order] == half] for half in range(2 * n_folds)]
        others = [order[half_of_row[order] % n_folds != fold] for fold in range(n_folds)]
        train = np.stack([rows[: min(map(len, others))] for rows in others])
        with torch.inference_mode(False):  # autograd takes no tensor that was made in that mode
            halves = [tuple(map(torch.from_numpy, parts[f::n_folds])) for f in range(n_folds)]
            return cls(halves, [*map(torch.cat, halves)], torch.from_numpy(train))

    def __len__(self) -> int:
        return len(self.held)

    @property
    def seen(self) -> "Folds":
        """With each fold scored on rows that it was fitted to."""
        return replace(self, held=self.held[1:] + self.held[:1])

    def by_row(self, of_folds: Iterable[Tensor]) -> Tensor:
        """(N,), from the values of each fold's held-out rows."""
        values = torch.cat(list(of_folds)).double()
        return torch.empty_like(values).index_copy_(0, torch.cat(self.held), values)
