"""A seeded sample of rows from a stream of batches, and from several ranks' streams.

Each group and each position in the stream has a fixed random priority. The first row of each group
is kept, then the second, and so on. So the sample has as many groups as it can, and is the same at
every epoch, for any batch size, and for any number of ranks. Without groups, it is uniform.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse, vstack
from torch.utils.data import DistributedSampler

from ...errors import OnceWarner
from .shelf import Shelf

# Arrays of one length: positions, keys of groups, and others, which may be sparse or on a shelf.
Table = list[Any]

WIDE = 512
SPARSE = 0.2  # the share of values that are not 0


def uniform_by_row(seed: int, positions: np.ndarray, width: int) -> np.ndarray:
    """(n, width) numbers in (0, 1) that depend on the seed and the position alone (SplitMix64)."""
    key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    counters = (positions.astype(np.uint64)[:, None] << 24) + np.arange(width, dtype=np.uint64)
    state: np.ndarray = key + counters * np.uint64(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> shift)) * np.uint64(multiplier)
    return (((state ^ (state >> 31)) >> 12) + 0.5) / 2**52


@dataclass
class Positions:
    """Numbers a rank's rows as one process would. Those from `end` on are the sampler's padding."""

    first: int = 0
    stride: int = 1
    end: float = np.inf
    seen: int = 0

    @classmethod
    def of(cls, loader: Any) -> "Positions":
        batch_sampler = getattr(loader, "batch_sampler", None)
        for sampler in (getattr(loader, "sampler", None), getattr(batch_sampler, "sampler", None)):
            if isinstance(sampler, DistributedSampler):
                return cls(sampler.rank, sampler.num_replicas, len(sampler.dataset))  # type: ignore[arg-type]
        return cls()

    def of_next(self, n_rows: int) -> np.ndarray:
        return self.first + self.stride * np.arange(self.seen, self.seen + n_rows)

    def take(self, n_rows: int) -> np.ndarray:
        positions = self.of_next(n_rows)
        self.seen += n_rows
        return positions


class RowSample:
    def __init__(self, size: int, seed: int, warn_once: OnceWarner) -> None:
        self.size, self.seed, self._warn_once = size, seed, warn_once
        self._tables: list[Table] = []
        self._n_rows = 0
        # A new one with each thinning, so that the old rows are given up.
        self.shelf = Shelf(warn_once)

    @property
    def is_full(self) -> bool:
        return self._n_rows > self.size

    def add(self, table: Table) -> None:
        self._tables.append(table)
        self._n_rows += len(table[0])
        if self._n_rows > 2 * self.size:
            self._tables, self._n_rows = [self.table()], self.size

    def positions(self) -> np.ndarray:
        """Those of the kept rows."""
        positions, keys = (_stacked([table[index] for table in self._tables]) for index in (0, 1))
        return np.asarray(positions[self._kept(positions, keys)])

    def _kept(self, positions: np.ndarray, group_keys: np.ndarray) -> np.ndarray:
        of_row, of_group = (uniform_by_row(self.seed, k, 1)[:, 0] for k in (positions, group_keys))
        order = np.lexsort((of_row, group_keys))
        keys = group_keys[order]
        turn = np.arange(len(keys)) - keys.searchsorted(keys)
        kept = order[np.lexsort((of_group[order], turn))[: self.size]]
        return np.asarray(kept[np.argsort(positions[kept], kind="stable")])

    def table(self, in_memory: bool = False) -> Table:
        """The kept rows, in order of position; no arrays at all if nothing was added."""
        if not self._tables:
            return []
        columns, self.shelf = list(zip(*self._tables, strict=True)), Shelf(self._warn_once)
        kept = self._kept(*map(_stacked, columns[:2]))

        def of_kept(parts: Sequence[Any]) -> Any:
            is_shelved = callable(parts[0])
            rows = _stacked([part() for part in parts] if is_shelved else parts)[kept]
            return self.shelf.put(rows) if is_shelved and not in_memory else rows

        return list(map(of_kept, columns))


def compact(rows: np.ndarray) -> Any:
    """(n, D) rows as real numbers. A wide layer's take less room, with nothing lost."""
    if rows.shape[1] < WIDE:
        return rows.astype(np.float64)
    if rows.dtype != np.float32:
        with np.errstate(over="ignore"):
            narrow, rows = rows.astype(np.float32), rows.astype(np.float64)
        rows = narrow if np.array_equal(narrow, rows, equal_nan=True) else rows
    return csr_array(rows) if np.count_nonzero(rows) < SPARSE * rows.size else rows


def by_column(rows: Any) -> Any:
    return rows.T.tocsr() if issparse(rows) else np.ascontiguousarray(rows.T)


def _stacked(parts: Sequence[Any]) -> Any:
    if any(map(issparse, parts)):
        return vstack([csr_array(part) for part in parts], format="csr")
    return np.concatenate(parts)
