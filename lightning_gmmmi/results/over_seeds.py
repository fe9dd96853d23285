"""A mean over training runs, with an error bar for other seeds and for other held-out rows.

Run i gives x_i = θ + s_i + e_i, with s_i from its seed and e_i from the rows. The spread of the x_i
shows s, and the part of e that differs between runs. What they share, since they were read on the
same rows, shows only in their bootstrap replicates. docs/results.md has the formulas.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from ..array_types import Floats
from ..drawing.text_tables import printable
from .estimate import (
    Difference,
    Estimate,
    Flag,
    bits_to_flags,
    check_level,
    common_unit,
    flags_of_difference,
    flags_to_bits,
    format_value,
)


class Seed(NamedTuple):
    """One run's estimate. Runs of two settings that share a mark of some kind are a pair."""

    estimate: Estimate
    marks: Mapping[str, Hashable]


class Variance(NamedTuple):
    between_runs: float  # NaN with one run
    dofs: float  # of that
    of_rows: float  # what the runs' spread does not show

    @property
    def std(self) -> float:
        return math.sqrt(self.between_runs + self.of_rows)

    def half_width(self, level: float) -> float:
        """Each part has its own quantile, which holds whichever is larger (Banerjee 1961)."""
        quantile = (1 + check_level(level)) / 2
        if math.isnan(self.between_runs):
            return math.inf
        t, z = stdtrit(self.dofs, quantile), ndtri(quantile)
        return math.sqrt(t**2 * self.between_runs + z**2 * self.of_rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeedEstimate(Estimate):
    """The mean of `n_seeds` runs, whose own values are its `samples`.

    One seed says nothing of the others: then `std` is NaN, and the interval is all that can be.
    """

    n_seeds: int
    unit: str | None
    _seeds: Sequence[Seed] = field(compare=False)
    _variance: Variance = field(compare=False)

    @classmethod
    def of(cls, seeds: Sequence[Seed]) -> "SeedEstimate":
        estimates = [each.estimate for each in seeds]
        values = _values(seeds)
        variance = _variance_of(seeds, [], [np.eye(len(seeds))])
        flags: list[Flag] = [flag for each in estimates for flag in each.flags]
        flags += ["one_seed"] if len(seeds) == 1 else []
        return cls(
            mean=float(values.mean()),
            std=variance.std,
            samples=values,
            ceiling=max(each.ceiling for each in estimates),
            flags=bits_to_flags(flags_to_bits(flags)),
            n_seeds=len(seeds),
            unit=common_unit(estimates),
            _seeds=seeds,
            _variance=variance,
        )

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval (low, high) for the mean over all seeds."""
        width = self._variance.half_width(level)
        return max(0.0, self.mean - width), min(float(self.ceiling), self.mean + width)

    def __sub__(self, other: Estimate) -> Difference:
        """Seed by seed if both have the same seeds, and otherwise of the two means."""
        if not isinstance(other, SeedEstimate):
            return super().__sub__(other)
        first, partners = self._seeds, _partners(self._seeds, other._seeds)
        second = partners or other._seeds
        each_run = np.eye(len(first) + len(second))
        plus, minus = each_run[: len(first)], -each_run[len(first) :]
        variance = _variance_of(first, second, [plus + minus] if partners else [plus, minus])
        count = min(len(first), len(second))
        return SeedDifference(
            mean=self.mean - other.mean,
            std=variance.std,
            samples=_values(first[:count]) - _values(second[:count]),
            flags=flags_of_difference(self, other),
            paired=bool(partners),
            unit=common_unit([self, other]),
            _variance=variance,
        )

    def __repr__(self) -> str:
        value = " ".join(filter(None, [format_value(self.mean, self.std), self.unit]))
        flags = f", flags={self.flags}" if self.flags else ""
        return printable(f"Estimate({value}, n_seeds={self.n_seeds}{flags})")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SeedDifference(Difference):
    """Of two settings. It is `paired` if both were run with the same seeds."""

    _variance: Variance = field(compare=False)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval (low, high). If it holds 0, the two cannot be told apart."""
        width = self._variance.half_width(level)
        return self.mean - width, self.mean + width

    def __repr__(self) -> str:
        low, high = self.interval()
        return f"{super().__repr__()[:-1]}, 95% from {low:.3f} to {high:.3f})"


def _values(seeds: Sequence[Seed]) -> Floats:
    return np.array([each.estimate.mean for each in seeds], np.float64)


def _partners(first: Sequence[Seed], second: Sequence[Seed]) -> list[Seed] | None:
    """The second runs in the order of the first, if some kind of mark pairs them all off."""
    for kind in first[0].marks:
        wanted = [each.marks.get(kind) for each in first]
        by_mark = {each.marks.get(kind): each for each in second}
        are_distinct = len(by_mark) == len(second) == len(first) and None not in by_mark
        if are_distinct and by_mark.keys() == set(wanted):
            return [by_mark[mark] for mark in wanted]
    return None


def _variance_of(first: Sequence[Seed], second: Sequence[Seed], samples: list[Floats]) -> Variance:
    """Of a sum of the means of independent samples.

    Args:
        first: The runs of one setting.
        second: Those of another, or none.
        samples: Each is (n, R): its n values as combinations of all R runs.
    """
    values = _values([*first, *second])
    of_rows = _covariance_of_rows(first, second)
    weights = np.sum([sample.mean(0) for sample in samples], 0)
    unseen = float(weights @ of_rows @ weights)
    parts, dofs = [], []
    for sample in samples:
        if (n := len(sample)) == 1:
            return Variance(math.nan, 0, unseen)
        observed = (sample @ values).var(ddof=1) / n
        centred = sample - sample.mean(0)
        from_rows = np.trace(centred @ of_rows @ centred.T) / (n * (n - 1))  # its mean if s = 0
        unseen -= from_rows
        parts.append(max(observed, from_rows))
        dofs.append(n - 1)
    total = sum(parts)
    # Welch 1947
    joint_dofs = (
        1 / sum((part / total) ** 2 / d for part, d in zip(parts, dofs, strict=True))
        if total
        else 1
    )
    return Variance(float(total), float(joint_dofs), max(0.0, float(unseen)))


def _covariance_of_rows(first: Sequence[Seed], second: Sequence[Seed]) -> Floats:
    """(R, R) of the runs' errors e.

    Runs with the same rows and resamples show their correlation in their replicates. For others it
    is taken to be the worst: 1 within a setting, and 0 between two.
    """
    estimates = [each.estimate for each in (*first, *second)]
    setting = np.arange(len(estimates)) < len(first)
    count = min(len(each.samples) for each in estimates)
    # About the estimate and not about their own mean, so that a bias that all share counts.
    errors = np.array([each.samples[:count] - each.mean for each in estimates])
    errors /= np.linalg.norm(errors, axis=1, keepdims=True).clip(1e-30)
    share_rows = [[not set(a._rows).isdisjoint(b._rows) for b in estimates] for a in estimates]
    correlation = np.where(share_rows, errors @ errors.T, setting[:, None] == setting)
    np.fill_diagonal(correlation, 1)
    std = np.nan_to_num([each.std for each in estimates])
    return np.asarray(np.nan_to_num(correlation) * np.outer(std, std))
