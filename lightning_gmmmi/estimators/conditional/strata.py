"""Rows that agree in all given classes. Contrasts among them are free of those classes' effect.

A model learns that effect from other rows, and what it misses in a rare class, or in a crossing of
classes, is left in both x and y. So there each row is compared with the earlier rows of its
stratum. These contrasts are also independent of each other, as deviations from a mean are not.
Shapes: N rows, D columns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from ...array_types import Floats, Indices
from ...columns.levels import sorted_by_group
from ...mixture.gaussians import TINY
from ...significance import NEGLIGIBLE, critical_z

NOISE_OF_A_MEAN = 3 / 2  # in variances of one row, summed over a stratum: two folds of three fit it
LARGE = 20  # rows. That noise is then under 8% of the variance, and can hide 0.003 nat at most.


@dataclass(frozen=True)
class Strata:
    labels: Indices  # (N,)
    order: Indices  # (N,) the rows by stratum, and at random within each
    n_earlier: Indices  # (N,) in that order: the rows before each in its stratum

    @classmethod
    def of(cls, classes: Sequence[Indices], shuffled: Indices) -> "Strata":
        """Cross the (N,) classes, the finest first, while most rows have an earlier one."""
        n_rows, labels = len(shuffled), np.zeros_like(shuffled)
        for own in sorted(classes, key=lambda each: -each.max()):
            crossed = np.unique(labels * n_rows + own, return_inverse=True)[1]
            if not labels.any() or 2 * crossed.max() < n_rows:
                labels = crossed
        order, sizes = shuffled[sorted_by_group(labels[shuffled])], np.bincount(labels)
        return cls(labels, order, np.arange(n_rows) - (sizes.cumsum() - sizes).repeat(sizes))

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def running_means(self, values: Floats) -> Floats:
        """(N, D) of each row and the earlier ones of its stratum."""
        return self._running_means(values.take(self.order, 0)).take(self._places, 0)

    def _running_means(self, ordered: Floats) -> Floats:
        """The same, of values in `order`."""
        firsts, steps = np.flatnonzero(self.n_earlier == 0), ordered.copy()
        steps[firsts[1:]] -= np.add.reduceat(ordered, firsts)[:-1]  # each sum starts anew
        sums = torch.from_numpy(steps).cumsum_(0).numpy()
        sums *= 1 / (1 + self.n_earlier[:, None])
        return sums

    @cached_property
    def _places(self) -> Indices:
        """(N,) of each row in `order`."""
        return self.order.argsort()

    def contrasts(self, values: Floats) -> Floats:
        """(N, D) Helmert's: (t - the mean of the k earlier t) √(k / (k + 1)), and 0 for k = 0.

        These are recursive residuals (Brown, Durbin and Evans 1975).
        """
        scales = np.sqrt(1 + 1 / self.n_earlier.clip(1)) * (self.n_earlier > 0)
        ordered = values.take(self.order, 0)
        ordered -= self._running_means(ordered)
        ordered *= scales[:, None]
        return ordered.take(self._places, 0)

    def sequential_quantiles(self, ranks: Indices, rng: np.random.Generator) -> Floats:
        """(N,) each row's place among the earlier ones of its stratum, dithered, over k + 1.

        If the rows of each stratum are alike, these are independent and uniform, whatever their
        distribution there (Barndorff-Nielsen 1963). The (N,) ranks must all differ.
        """
        n_rows, places = len(ranks), self.n_earlier
        ranks, n_lower = ranks[self.order], np.zeros(n_rows)
        for bit in range(int(places.max()).bit_length()):
            # As in a merge sort: rows in the second half of a run count those in its first half.
            run = (np.arange(n_rows) - places % (2 << bit)) * n_rows
            is_second = (places >> bit) % 2 == 1
            firsts = np.sort((run + ranks)[~is_second])
            n_lower += is_second * (firsts.searchsorted(run + ranks) - firsts.searchsorted(run))
        quantiles = np.empty(n_rows)
        quantiles[self.order] = (n_lower + rng.random(n_rows)) / (places + 1)
        return quantiles

    def beat(self, contrasts: Floats, misses: Floats) -> np.ndarray:
        """(D,) whether these (N, D) contrasts are surely smaller than the misses of a model.

        With no effect left, the ratio of their mean squares is 1 ± √(2 S / N (N - S)) for S strata,
        as in an analysis of variance. What it lacks of 1 is the correlation that may be invented.
        """
        n_rows, n_free = len(misses), len(misses) - self.count
        of_contrasts, of_misses = (np.einsum("nd,nd->d", x, x) for x in (contrasts, misses))
        ratio = of_contrasts / max(1, n_free) / (of_misses / n_rows + TINY)
        error = math.sqrt(2 * self.count / n_rows / max(1, n_free))
        # The noise in the mean of a large stratum is not shared by x and y, and so invents nothing.
        harmless = NOISE_OF_A_MEAN * (np.bincount(self.labels) >= LARGE).sum() / n_rows
        return np.asarray(
            1 - ratio - harmless > max(critical_z() * error, NEGLIGIBLE / math.sqrt(n_rows))
        )
