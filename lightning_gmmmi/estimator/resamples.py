"""Bootstrap resamples as row weights. Every cell of a matrix sees the same ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ..array_types import Floats, Indices
from ..mixture.gaussians import fast_dtype

WEIGHTS_IN_BLOCK = 2**23
BLOCKS_KEPT = 16  # 128 MB at most
_STREAM = 100


@dataclass(frozen=True)
class Resamples:
    """`n_bootstrap` resamples of `n_rows` rows, of which one estimate uses `rows`."""

    n_rows: int
    n_bootstrap: int
    seed: int
    rows: Indices

    def blocks(self) -> Iterator[NDArray[np.float32]]:
        """(len(rows), b) counts of each row, for a few replicates at a time."""
        width = min(128, max(1, WEIGHTS_IN_BLOCK // self.n_rows))
        for first in range(0, self.n_bootstrap, width):
            weights = _as_floats(
                self.n_rows, self.seed, first, min(first + width, self.n_bootstrap)
            )
            yield weights if len(self.rows) == self.n_rows else weights[self.rows]

    def means(self, values: Floats) -> Floats:
        """(n_bootstrap, V) means of (V, len(rows)) values."""
        centre = values.mean(1)  # taken out, so that float32 holds the rest well
        columns = torch.from_numpy(np.vstack([np.ones(values.shape[1]), values - centre[:, None]]))
        columns = columns.to(fast_dtype())
        parts = [(columns @ torch.from_numpy(block).to(columns)).numpy() for block in self.blocks()]
        sums = np.concatenate(parts, 1) if parts else np.empty((len(columns), 0))
        return centre + (sums[1:] / sums[0].clip(1)).T

    def counts(self, label_of_row: Indices, n_labels: int) -> Iterator[NDArray[np.float32]]:
        """(b, n_labels) rows with each label, for a few replicates at a time."""
        n = len(label_of_row)
        membership = csc_array(
            (np.ones(n, np.float32), label_of_row, np.arange(n + 1)), shape=(n_labels, n)
        )
        for weights in self.blocks():
            yield np.ascontiguousarray((membership @ weights).T)


@lru_cache(maxsize=1)
def _as_floats(n_rows: int, seed: int, first: int, last: int) -> NDArray[np.float32]:
    return _draw(n_rows, seed, first, last).astype(np.float32)


@lru_cache(maxsize=BLOCKS_KEPT)
def _draw(n_rows: int, seed: int, first: int, last: int) -> NDArray[np.uint8]:
    weights = np.empty((last - first, n_rows), np.uint8)
    for replicate in range(first, last):
        rng = np.random.default_rng([seed, _STREAM, replicate])
        weights[replicate - first] = np.bincount(
            rng.integers(n_rows, size=n_rows), minlength=n_rows
        )
    return np.ascontiguousarray(weights.T)
