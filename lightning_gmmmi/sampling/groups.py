"""Which rows share a group, and what that does to a count or a fit. A row alone is a group of one.

Each method gives for rows alone what its formula gives for groups of one, only sooner.
Shapes: N rows, G groups.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..array_types import Floats, Indices
from ..columns.levels import sorted_by_group
from ..mixture.gaussians import TINY

ROWS_AT_ONCE = 2048  # bounds memory

Scores = Callable[[Indices], Floats]  # of n rows, (n, p)


@dataclass(frozen=True)
class Groups:
    ids: Indices  # (N,) from 0, with none left out

    @classmethod
    def of(cls, ids: Indices) -> "Groups":
        return cls((np.cumsum(np.bincount(ids) > 0) - 1)[ids])

    def take(self, rows: Indices) -> "Groups":
        """Of these rows, in this order."""
        return Groups(np.arange(len(rows))) if self.are_alone else Groups.of(self.ids[rows])

    def random_signs(self, rng: np.random.Generator) -> Floats:
        """(N,) 1 or -1, the same within a group."""
        return np.asarray(rng.choice([-1.0, 1.0], self.count)[self.ids])

    def shuffled_rows(self, labels: Floats, rng: np.random.Generator) -> Indices:
        """(N,) whose label each row gets. Labels that lay in one group mostly still do.

        Groups that each have one of the (N,) `labels` swap them. Else the rows are lined up twice,
        group by group in random orders, so that a rare label stays as rare as it was.
        """
        a_row = self.one_of_each
        if np.array_equal(labels, labels[a_row][self.ids]):
            return np.asarray(a_row[rng.permutation(self.count)[self.ids]])
        getting, giving = (
            np.lexsort((rng.random(len(self.ids)), rng.permutation(self.count)[self.ids]))
            for _ in range(2)
        )
        return np.asarray(giving[np.argsort(getting)])

    def within(self, labels: Indices) -> "Groups":
        """With each group split by its rows' (N,) labels."""
        if self.are_alone:
            return self
        return Groups(np.unique(self.ids * (labels.max() + 1) + labels, return_inverse=True)[1])

    @cached_property
    def sizes(self) -> Indices:
        """(G,)."""
        return np.bincount(self.ids)

    @cached_property
    def count(self) -> int:
        return int(self.ids.max(initial=-1)) + 1

    @property
    def are_alone(self) -> bool:
        return self.count == len(self.ids)

    @cached_property
    def effective_count(self) -> float:
        """As many groups of equal size would be worth: (Σ m)² / Σ m², for sizes m (Kish 1965)."""
        return len(self.ids) ** 2 / float(self.sizes @ self.sizes)

    @property
    def mean_size(self) -> float:
        """Of a row's group."""
        return len(self.ids) / self.effective_count

    @cached_property
    def order(self) -> Indices:
        """(N,) the rows, group by group."""
        return sorted_by_group(self.ids)

    @property
    def one_of_each(self) -> Indices:
        """(G,) rows, which are independent of each other."""
        return self.order[self.sizes.cumsum() - 1]

    def standard_error(self, values: Floats) -> float:
        """Of the mean of (N,) values v: √Σ_g (Σ_i (v_gi - mean))² / N, like the bootstrap's."""
        return float(self.standard_errors(values[None])[0])

    def standard_errors(self, values: np.ndarray) -> Floats:
        """(P,) the same, of (P, N) values."""
        sums = values - values.mean(1, keepdims=True)
        if not self.are_alone:
            sums = np.add.reduceat(sums[:, self.order], self.sizes.cumsum() - self.sizes, 1)
        return np.sqrt(np.einsum("pg,pg->p", sums, sums), dtype=float) / values.shape[1]

    def design_effects(self, scores: Scores) -> Floats:
        """(p,) or (1,): Σ_g (Σ_i s_gi)² / Σ s², or 1 if that is more, for scores s of mean 0.

        By this factor groups raise the variance of a mean (Kish 1965). If s is the slope of a log
        likelihood, it also turns Akaike's 1 / 2N for that parameter into Takeuchi's (1976).
        """
        if self.are_alone:
            return np.ones(1)
        of_groups = of_rows = np.zeros(1)
        for rows, starts in self._in_whole_groups():
            values = scores(rows)
            of_groups = of_groups + np.square(np.add.reduceat(values, starts)).sum(0)
            of_rows = of_rows + np.square(values).sum(0)
        return (of_groups / (of_rows + TINY)).clip(1)

    def design_effect(self, values: Floats | Indices) -> float:
        """Of the mean of (N,) values."""
        centred = values - values.mean()
        return float(self.design_effects(lambda rows: centred[rows, None]).item())

    def clump_sizes(self, labels: Indices) -> Floats:
        """For each of the (N,) labels' sets of rows: Σ_g m² / Σ_g m, if group g has m of them.

        That is the mean over its rows of how many share the row's group, the row included.
        """
        n_labels = int(labels.max()) + 1
        if self.are_alone:
            return np.ones(n_labels)
        keys, counts = np.unique(self.ids * n_labels + labels, return_counts=True)
        return _mean_sizes(keys % n_labels, counts, n_labels)

    def clump_sizes_of_runs(self, starts: Indices, n_runs: Indices) -> Floats:
        """The same, for several ways to cut the rows into runs, one after the other.

        Args:
            starts: (R,) the first row of each run.
            n_runs: Of each way. They sum to R.
        """
        if self.are_alone:
            return np.ones(len(starts))
        is_new_group, found = np.diff(self.ids[self.order], prepend=-1) > 0, []
        for own in np.split(starts, n_runs.cumsum()[:-1]):
            labels = np.arange(len(own)).repeat(np.diff(own, append=len(self.ids)))[self.order]
            firsts = np.flatnonzero(is_new_group | (np.diff(labels, prepend=-1) != 0))
            found.append(_mean_sizes(labels[firsts], np.diff(firsts, append=len(labels)), len(own)))
        return np.concatenate(found)

    def clump_sizes_around(self, middles: Indices, lengths: Indices) -> Floats:
        """About the same, for any runs: from those that halving gives, just longer and shorter."""
        if self.are_alone:
            return np.ones(len(middles))
        sizes, n_rows = self._clump_sizes_of_halvings, len(self.ids)
        ratio = n_rows / lengths.clip(1, n_rows)
        depth, middles = np.log2(ratio).astype(np.intp), middles.clip(0, n_rows - 1)
        longer, shorter = (sizes[2**d - 1 + (middles << d) // n_rows] for d in (depth, depth + 1))
        return np.asarray(shorter + (longer - shorter) * (2 ** (depth + 1) / ratio - 1))

    def usual_clump_sizes(self, lengths: Indices) -> Floats:
        """Of runs this long, wherever they lie: the mean, weighted by the clump size itself."""
        if self.are_alone:
            return np.ones(len(lengths))
        n_runs = 2 ** np.arange(len(self.ids).bit_length() + 1)
        sizes = self._clump_sizes_of_halvings
        usual = np.add.reduceat(sizes**2, n_runs - 1) / np.add.reduceat(sizes, n_runs - 1)
        return np.interp(lengths, len(self.ids) / n_runs[::-1], usual[::-1])

    @cached_property
    def _clump_sizes_of_halvings(self) -> Floats:
        n_rows = len(self.ids)
        n_runs = 2 ** np.arange(n_rows.bit_length() + 1)
        starts = [-(-np.arange(count) * n_rows // count) for count in n_runs]
        return self.clump_sizes_of_runs(np.concatenate(starts), n_runs)

    def _in_whole_groups(self) -> Iterator[tuple[Indices, Indices]]:
        """Some rows at a time, and where each group starts among them."""
        ends = self.sizes.cumsum()
        starts, part = ends - self.sizes, ends // ROWS_AT_ONCE
        for own in np.split(np.arange(self.count), np.flatnonzero(np.diff(part)) + 1):
            yield self.order[starts[own[0]] : ends[own[-1]]], starts[own] - starts[own[0]]


def _mean_sizes(labels: Indices, counts: Indices, n_labels: int) -> Floats:
    """Of clumps with these labels and counts of rows. It is 1 for a label without any."""
    totals, squares = (np.bincount(labels, each, n_labels) for each in (counts, counts**2))
    return (squares / totals.clip(1)).clip(1)
