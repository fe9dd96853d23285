"""Stored images as examples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch.nn.functional import adaptive_avg_pool2d

from .splits import FactorTable
from .stored_rows import Rows


@dataclass
class StoredImages:
    images: Rows  # (N, H, W) or (N, H, W, C)
    factors: dict[str, np.ndarray]
    white: float
    side: int

    def __post_init__(self) -> None:
        self._table = FactorTable(self.factors)

    def __len__(self) -> int:
        return len(self.images)

    def fetch(self, rows: np.ndarray) -> tuple[Any, ...]:
        images = torch.from_numpy(self.images[rows].astype(np.float32)) / self.white
        images = images.unsqueeze(1) if images.ndim == 3 else images.permute(0, 3, 1, 2)
        return adaptive_avg_pool2d(images, self.side).contiguous(), self._table.take(rows)
