"""The sampling design: the one place that knows how rows are drawn.

Estimators are handed a design, and ask it for their folds and their bootstrap replicates. Where
rows come in groups, those are the independent draws, and each stays whole in folds and replicates.
Shapes: N rows that count, B replicates.
"""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ..array_types import Floats, Indices
from ..columns.levels import sorted_by_group
from ..columns.variables import Variables
from ..config import GMMMIConfig, refits
from ..mixture.gaussians import fast_dtype
from ..results.estimate import Fingerprints, Flag
from .folds import Folds

# These bound memory, and change no result: 32 MB for a part of the weights, 128 MB for those kept.
WEIGHTS_AT_ONCE, REPLICATES_AT_ONCE, PARTS_KEPT = 2**23, 128, 16
# An error bar from so many blocks is off by 4%, which adds little to the 7% of 100 replicates.
MOST_BLOCKS = 256
# Random streams, apart from each other and from those that order a column's ties.
_BOOTSTRAP_STREAM, _FOLD_STREAM, _BLOCK_STREAM = 100, 101, 102
COLUMNS_WITH_FINGERPRINT = 16  # of each side


@dataclass(frozen=True)
class SamplingDesign:
    """Which rows of a table count, how they fall into folds, and their bootstrap weights.

    Replicates are drawn from the whole table, and then cut to `rows`. So all estimates on one
    table share their replicates, even where they lack different rows.

    Attributes:
        table_size: The rows of the whole table.
        rows: (N,) those that count, ascending.
        table_groups: (table_size,) group numbers, or None if each row is its own.
        draws_blocks: Whether a replicate may draw blocks of rows. One that is refitted draws rows.
        flags: What the choice of these rows says of any estimate from them.
    """

    table_size: int
    rows: Indices
    seed: int
    n_folds: int
    n_bootstrap: int
    table_groups: Indices | None = None
    draws_blocks: bool = True
    flags: tuple[Flag, ...] = ()

    @classmethod
    def of(
        cls, n_rows: int, config: GMMMIConfig, seed: int, groups: Indices | None = None
    ) -> "SamplingDesign":
        """In which all rows count. `groups` are numbered from 0, with none left out."""
        groups = None if groups is None or groups.max() == n_rows - 1 else groups
        counts = config.n_folds, config.n_bootstrap
        return cls(n_rows, np.arange(n_rows), seed, *counts, groups, not refits(config))

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @cached_property
    def groups(self) -> Indices | None:
        """(N,) numbered from 0 among the rows that count; None if no two of them share one."""
        if self.table_groups is None:
            return None
        own = self.table_groups[self.rows]
        numbers = np.cumsum(is_used := np.bincount(own) > 0) - 1
        return numbers[own] if is_used.sum() < len(own) else None

    @property
    def n_groups(self) -> int:
        return self.n_rows if self.groups is None else int(self.groups.max()) + 1

    @property
    def n_table_groups(self) -> int | None:
        return None if self.table_groups is None else int(self.table_groups.max()) + 1

    @property
    def fewest_groups(self) -> int:
        """One for each half of each fold."""
        return 2 * self.n_folds

    @cached_property
    def effective_groups(self) -> float:
        """As many groups of equal size would be worth: (Σ m)² / Σ m², for sizes m (Kish 1965)."""
        if self.groups is None:
            return self.n_rows
        return self.n_rows**2 / float((np.bincount(self.groups) ** 2).sum())

    def fingerprints(self, *sides: Variables | None) -> Fingerprints:
        """Two tables have the same rows if they share a column. Then these overlap, if the
        resamples are the same too. With no side, they stand for the resamples alone.
        """
        groups = b"" if self.table_groups is None else self.table_groups.tobytes()
        draws = zlib.crc32(f"{self.seed} {self.table_size} {self.n_blocks}".encode() + groups)
        columns = [
            side.column(index)
            for side in filter(None, sides)
            for index in range(min(len(side), COLUMNS_WITH_FINGERPRINT))
        ]
        varying = (each.tobytes() for each in columns if (each != each[0]).any())
        return tuple(zlib.crc32(each, draws) for each in varying) if columns else (draws,)

    def restricted(self, kept: Indices | NDArray[np.bool_]) -> "SamplingDesign":
        """With only some of its rows, given as a mask or as positions among them."""
        return replace(self, rows=self.rows[kept])

    def spread(self, values: Floats) -> Floats:
        """(..., N) values on the rows of the whole table, with NaN in those that do not count."""
        whole = np.full((*values.shape[:-1], self.table_size), np.nan)
        whole[..., self.rows] = values
        return whole

    def with_whole_groups(self) -> "SamplingDesign":
        """With all rows of each group that has any."""
        if self.table_groups is None or self.n_rows == self.table_size:
            return self
        is_kept = np.isin(self.table_groups, self.table_groups[self.rows])
        return replace(self, rows=np.flatnonzero(is_kept))

    def flagged(self, flag: Flag, holds: bool) -> "SamplingDesign":
        return replace(self, flags=(*self.flags, flag)) if holds else self

    def thinned(self, chances: Floats) -> NDArray[np.bool_]:
        """Marks each of some rows with its chance."""
        return np.random.default_rng(self.seed).random(len(chances)) < chances

    def subsample(self, size: int) -> Indices:
        """The positions of at most `size` random rows, ascending."""
        return np.sort(np.random.default_rng(self.seed).permutation(self.n_rows)[:size])

    def fold_numbers(self, labels: Indices | None = None) -> Indices:
        """(N,) the fold of each row. The rows of each of the (N,) `labels` are spread evenly."""
        return self.dealt(2 * self.n_folds, labels) % self.n_folds

    def folds(self, labels: Indices | None = None) -> Folds:
        """The same folds, as sets of rows."""
        halves = self.dealt(2 * self.n_folds, labels)
        return Folds.of(halves, self.n_folds, self.shuffled(self.n_rows))

    def dealt(self, n_parts: int, labels: Indices | None = None) -> Indices:
        """(N,) each row's part. Rows, or whole groups, are dealt out in turn, class by class.

        Groups go by their mean label, and then by size, so that the parts are alike in both.
        """
        order, groups = self.shuffled(self.n_groups), self.groups
        if groups is not None:
            sizes = np.bincount(groups)
            means = 0 * sizes if labels is None else np.bincount(groups, labels) / sizes
            order = order[np.lexsort((-sizes[order], means[order]))]
        elif labels is not None:
            order = order[sorted_by_group(labels[order])]
        parts = np.empty_like(order)
        parts[order] = np.arange(len(order)) % n_parts
        return parts if groups is None else parts[groups]

    def shuffled(self, count: int) -> Indices:
        """The numbers below `count`, in a random order."""
        return np.random.default_rng([self.seed, _FOLD_STREAM]).permutation(count)

    def standard_error(self, values: Floats) -> float:
        """Of the mean of (N,) values v: √Σ_g (Σ_i (v_gi - mean))² / N, like the bootstrap's."""
        centred = values - values.mean()
        sums = centred if self.groups is None else np.bincount(self.groups, centred)
        return math.sqrt(sums @ sums) / len(values)

    @cached_property
    def blocks(self) -> Indices:
        """(N,) what the bootstrap draws: the table's rows or groups, dealt out to equal blocks.

        Blocks are as independent as rows are, so their bootstrap has the same variance.
        """
        draws = self.rows if self.table_groups is None else self.table_groups[self.rows]
        if self.n_blocks == self._n_draws:
            return draws
        return _dealt_to_blocks(self._n_draws, self.seed)[draws]

    @cached_property
    def _n_draws(self) -> int:
        return self.n_table_groups or self.table_size

    @property
    def n_blocks(self) -> int:
        return min(self._n_draws, MOST_BLOCKS) if self.draws_blocks else self._n_draws

    @property
    def rows_by_block(self) -> tuple[Indices, NDArray[np.uint32]]:
        """The (N,) positions of the rows, block by block, and where each block ends."""
        ends = np.bincount(self.blocks, minlength=self.n_blocks).cumsum()
        return sorted_by_group(self.blocks), ends.astype(np.uint32)

    def bootstrap_weights(self) -> Iterator[NDArray[np.float32]]:
        """(n_blocks, b) parts of w: how often replicate b drew each block."""
        width = min(REPLICATES_AT_ONCE, max(1, WEIGHTS_AT_ONCE // self.n_blocks))
        for first in range(0, self.n_bootstrap, width):
            yield _as_floats(self.n_blocks, self.seed, first, min(first + width, self.n_bootstrap))

    def replicate_sums(self, by_block: np.ndarray) -> NDArray[np.float32]:
        """(P, B) Σ w_kb s_k, of (P, n_blocks) sums s."""
        sums = torch.from_numpy(by_block).to(fast_dtype())
        parts = (sums @ torch.from_numpy(part).to(sums) for part in self.bootstrap_weights())
        return torch.cat([sums[:, :0], *parts], 1).float().numpy()

    def replicate_means(self, values: Floats) -> Floats:
        """(B,) Σ w_ib v_i / Σ w_ib, of (N,) values v. A row has the weight of its block."""
        centre = values.mean()  # taken out, so that float32 holds the rest well
        by_block = [np.bincount(self.blocks, v, self.n_blocks) for v in (None, values - centre)]
        totals, sums = self.replicate_sums(np.stack(by_block)).astype(float)
        return np.asarray(centre + sums / totals.clip(1))

    def replicate_counts(self, labels: Indices, n_labels: int) -> Iterator[NDArray[np.float32]]:
        """(b, n_labels) parts: how many rows of each of the (N,) labels each replicate drew."""
        ones, shape = np.ones(len(labels), np.float32), (n_labels, self.n_blocks)
        membership = csc_array((ones, (labels, self.blocks)), shape)
        for weights in self.bootstrap_weights():
            yield np.ascontiguousarray((membership @ weights).T)


@lru_cache(maxsize=1)
def _dealt_to_blocks(n_draws: int, seed: int) -> Indices:
    return np.random.default_rng([seed, _BLOCK_STREAM]).permutation(n_draws) % MOST_BLOCKS


@lru_cache(maxsize=1)
def _as_floats(n_rows: int, seed: int, first: int, last: int) -> NDArray[np.float32]:
    return _draw(n_rows, seed, first, last).astype(np.float32)


@lru_cache(maxsize=PARTS_KEPT)
def _draw(n_rows: int, seed: int, first: int, last: int) -> NDArray[np.uint8]:
    weights = np.empty((last - first, n_rows), np.uint8)
    for replicate in range(first, last):
        rng = np.random.default_rng([seed, _BOOTSTRAP_STREAM, replicate])
        drawn = rng.integers(n_rows, size=n_rows)
        weights[replicate - first] = np.bincount(drawn, minlength=n_rows)
    return np.ascontiguousarray(weights.T)
