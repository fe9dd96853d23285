"""The sampling design: the one place that knows how rows are drawn.

Estimators are handed a design, and ask it for their folds and their bootstrap replicates. Groups
are the independent draws, and each stays whole in folds and replicates.
Shapes: N rows that count, B replicates.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csc_array

from ..array_types import Floats, Indices
from ..columns.column import Column
from ..columns.levels import sorted_by_group
from ..columns.limits import ENOUGH_ROWS
from ..columns.variables import Variables
from ..config import GMMMIConfig, refits
from ..mixture.gaussians import fast_dtype
from ..results.estimate import Fingerprints, Flag
from .folds import Folds
from .groups import Groups

# These bound memory, and change no result: 32 MB for a part of the weights, 2 MB for those kept.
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
        rows: (N,) those that count, ascending.
        table_groups: The user's group of each row of the whole table, from 0 with none left out.
        table_draws: The same numbers, but copies of a row have that of one of them.
        draws_blocks: Whether a replicate may draw blocks of rows. One that is refitted draws rows.
        flags: What the choice of these rows says of any estimate from them.
    """

    rows: Indices
    table_groups: Indices
    table_draws: Indices
    seed: int
    n_folds: int
    n_bootstrap: int
    draws_blocks: bool = True
    flags: tuple[Flag, ...] = ()
    enough_groups: int = ENOUGH_ROWS

    @classmethod
    def of(
        cls, n_rows: int, config: GMMMIConfig, seed: int, groups: Indices | None = None
    ) -> "SamplingDesign":
        """In which all rows count. `groups` are numbered from 0, with none left out."""
        rows = np.arange(n_rows)
        ids, counts = rows if groups is None else groups, (config.n_folds, config.n_bootstrap)
        return cls(rows, ids, ids, seed, *counts, not refits(config))

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def table_size(self) -> int:
        return len(self.table_groups)

    @cached_property
    def groups(self) -> Groups:
        """Of the rows that count."""
        return Groups.of(self.table_draws[self.rows])

    @property
    def n_table_groups(self) -> int | None:
        """For a result: None if no two rows share one of the user's groups."""
        return self._n_draws if self._n_draws < self.table_size else None

    @property
    def has_copies(self) -> bool:
        return not np.array_equal(self.table_draws, self.table_groups)

    @property
    def has_few_groups(self) -> bool:
        """Whether they leave the error bar rough."""
        return self.groups.effective_count < self.enough_groups

    @property
    def fewest_groups(self) -> int:
        """One for each half of each fold."""
        return 2 * self.n_folds

    def column(self, values: Floats, role: int, categorical: bool = False) -> Column:
        """Of the whole table. Each variable of one estimate needs a `role` of its own."""
        return Column(values, (self.seed, role), categorical, self.table_draws)

    def fingerprints(self, *sides: Variables | None) -> Fingerprints:
        """Two tables have the same rows if they share a column. Then these overlap, if the
        resamples are the same too. With no side, they stand for the resamples alone.
        """
        groups = self.table_groups.tobytes() if self.n_table_groups else b""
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

    def with_recurring_rows(self) -> "SamplingDesign":
        """In which a copy stays in its own group, unless all rows of that group are copies."""
        is_original = self.table_draws == self.table_groups
        has_original = np.bincount(self.table_groups, is_original) > 0
        draws = np.where(has_original[self.table_groups], self.table_groups, self.table_draws)
        return replace(self, table_draws=draws)

    def flagged(self, flag: Flag, holds: bool) -> "SamplingDesign":
        return replace(self, flags=(*self.flags, flag)) if holds else self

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
        """(N,) each row's part. Groups are dealt out in turn, by their mean label and size."""
        order, groups = self.shuffled(self.groups.count), self.groups
        means = (
            0 * groups.sizes if labels is None else np.bincount(groups.ids, labels) / groups.sizes
        )
        order = order[np.lexsort((-groups.sizes[order], means[order]))]
        parts = np.empty_like(order)
        parts[order] = np.arange(len(order)) % n_parts
        return parts[groups.ids]

    def shuffled(self, count: int) -> Indices:
        """The numbers below `count`, in a random order."""
        return np.random.default_rng([self.seed, _FOLD_STREAM]).permutation(count)

    @cached_property
    def blocks(self) -> Indices:
        """(N,) what the bootstrap draws: the table's groups, dealt out to equal blocks.

        Blocks are as independent as groups are, so their bootstrap has the same variance.
        """
        draws = self.table_draws[self.rows]
        if self.n_blocks == self._n_draws:
            return draws
        return _dealt_to_blocks(self._n_draws, self.seed)[draws]

    @cached_property
    def _n_draws(self) -> int:
        return int(self.table_groups.max()) + 1

    @property
    def n_blocks(self) -> int:
        return min(self._n_draws, MOST_BLOCKS) if self.draws_blocks else self._n_draws

    @cached_property
    def rows_by_block(self) -> tuple[Indices, NDArray[np.uint32], NDArray[np.uint32]]:
        """The (N,) rows by block and group; where each block ends; and each group of several rows.

        The last is (S, 2), with the start and the end of each such group in that order.
        """
        order = self.groups.order[sorted_by_group(self.blocks[self.groups.order])]
        block_ends = np.bincount(self.blocks, minlength=self.n_blocks).cumsum()
        edges = np.flatnonzero(np.diff(self.groups.ids[order], prepend=-1, append=-1))
        spans = np.c_[edges[:-1], edges[1:]][np.diff(edges) > 1]
        return order, block_ends.astype(np.uint32), spans.astype(np.uint32)

    def bootstrap_weights(self) -> Iterator[NDArray[np.float32]]:
        """(n_blocks, b) parts of w: how often replicate b drew each block."""
        width = min(REPLICATES_AT_ONCE, max(1, WEIGHTS_AT_ONCE // self.n_blocks))
        draw = _kept_weights if self.n_blocks <= MOST_BLOCKS else _weights
        for first in range(0, self.n_bootstrap, width):
            yield draw(self.n_blocks, self.seed, first, min(first + width, self.n_bootstrap))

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


def _weights(n_blocks: int, seed: int, first: int, last: int) -> NDArray[np.float32]:
    weights = np.empty((n_blocks, last - first), np.float32)
    for replicate in range(first, last):
        rng = np.random.default_rng([seed, _BOOTSTRAP_STREAM, replicate])
        drawn = rng.integers(n_blocks, size=n_blocks)
        weights[:, replicate - first] = np.bincount(drawn, minlength=n_blocks)
    return weights


_kept_weights = lru_cache(PARTS_KEPT)(_weights)
