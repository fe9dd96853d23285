"""A number with its error bar."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

import numpy as np
from scipy.special import stdtrit

from ..array_types import Floats
from ..drawing.text_tables import Rows, as_text, printable
from ..errors import InputError
from .given import Given, given_text

# A flag's place in this list is its bit in stored results: only ever append.
Flag = Literal[
    "not_converged",
    "max_components",
    "few_samples",
    "underfit",
    "rare_classes",
    "deterministic",
    "failed",
    "repeated_rows",
    "point_masses",
    "lower_bound",
    "dependent_rows",
    "confounded",
    "fixed_by_given",
    "difference_of_lower_bounds",
    "at_ceiling",
    "one_seed",
]
FLAGS: tuple[Flag, ...] = get_args(Flag)
FLAG_MEANINGS: dict[Flag, str] = {
    "not_converged": "The fit stopped before it had converged, so the value may be off.",
    "max_components": "The mixture reached its largest allowed size, so the value may be too low.",
    "few_samples": "There are few rows or groups, or few in a class, so the error bar is rough.",
    "underfit": "The pair has structure too fine for these rows, so the value may be too low.",
    "rare_classes": "Classes of fewer than three rows or groups were left out.",
    "deterministic": "One is a function of the other: the value is only all that these rows show.",
    "failed": "This could not be fitted, most likely for lack of rows with values.",
    "repeated_rows": "Many rows are copies of others. They were counted once as evidence.",
    "point_masses": "Some values recur exactly, which this kind of fit does not allow for.",
    "lower_bound": "A lower bound: there may be more that no model here could find.",
    "dependent_rows": "The rows seem to come in groups that were not passed: it may be too high.",
    "confounded": "Some effect of what was given is left in the value, so it may be too high.",
    "fixed_by_given": "What was given fixes this factor entirely, so nothing is left to know.",
    "difference_of_lower_bounds": "It compares what was found. The true difference may be other.",
    "at_ceiling": "It is near the most that these rows can show. The truth may be far higher.",
    "one_seed": "There is one run, which cannot show how much the value depends on the seed.",
}
Method = Literal["full_fit", "first_pass"]
# Two results that have one of these in common come from the same rows and the same resamples.
Fingerprints = tuple[int, ...]


def flags_to_bits(flags: Iterable[Flag]) -> int:
    return sum(1 << FLAGS.index(flag) for flag in set(flags))


def bits_to_flags(bits: int) -> tuple[Flag, ...]:
    return tuple(flag for position, flag in enumerate(FLAGS) if bits >> position & 1)


def half_width(std: Any, n_samples: int, level: float) -> Any:
    """Student's t allows for a standard deviation that comes from few replicates."""
    return std * stdtrit(max(1, n_samples - 1), (1 + check_level(level)) / 2)


def check_level(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return level


def format_value(mean: float, std: float) -> str:
    """Two to four decimals, as the error bar warrants."""
    if math.isnan(mean):
        return "n/a"
    if math.isnan(std):
        return f"{mean:.3f}"
    decimals = 4 if 0 < std < 0.0005 else 3 if std < 0.1 else 2
    return f"{mean:.{decimals}f} ± {std:.{decimals}f}"


class EqualByFields:
    """For dataclasses that hold arrays, in which NaN equals NaN."""

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        names = [field.name for field in fields(self) if field.compare]  # type: ignore[arg-type]
        return all(_equal(getattr(self, name), getattr(other, name)) for name in names)


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray | float):
        return np.array_equal(a, b, equal_nan=True)
    return bool(a == b)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(EqualByFields):
    """A score or a divergence: `mean`, its standard error `std`, and bootstrap `samples`.

    `ceiling` is the most that the quantity can be; the least is 0. `flags` names any reason for
    caution.
    """

    mean: float
    std: float
    samples: Floats
    ceiling: float = math.inf
    flags: tuple[Flag, ...] = ()
    _rows: Fingerprints = field(default=(), compare=False)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval (low, high). Both are NaN where there was no bootstrap."""
        width = half_width(self.std, len(self.samples), level)
        low, high = np.clip([self.mean - width, self.mean + width], 0, self.ceiling)
        return float(low), float(high)

    def __sub__(self, other: "Estimate") -> "Difference":
        """The difference, with an error bar that allows for any rows that both have used."""
        return Difference.of(self, other) if isinstance(other, Estimate) else NotImplemented

    def __repr__(self) -> str:
        flags = f", flags={self.flags}" if self.flags else ""
        return printable(f"Estimate({format_value(self.mean, self.std)}{flags})")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Difference(Estimate):
    """What `a - b` gives, for two estimates. It may be negative.

    It is `paired` if both come from the same rows, and so from the same resamples. With ρ the
    correlation of their replicates, or 0 if they are not paired, its variance is

        std_a² + std_b² - 2 ρ std_a std_b

    (Efron and Tibshirani 1993, chapter 8). Systematic errors count as independent.
    """

    paired: bool
    unit: str | None = None  # None for scores

    @classmethod
    def of(cls, a: Estimate, b: Estimate) -> "Difference":
        shared = tuple(each for each in a._rows if each in b._rows)
        count = min(len(a.samples), len(b.samples))
        first, second = (_standardized(each.samples[:count]) for each in (a, b))
        paired = bool(shared) or a is b
        if not paired:  # the same seed alone may have made the replicates alike
            second = np.roll(second, 1)
        correlation = float(first @ second) / (count - 1) if paired and count > 1 else 0.0
        variance = (a.std - b.std) ** 2 + 2 * max(0.0, 1 - correlation) * a.std * b.std
        mean, std = a.mean - b.mean, math.sqrt(variance)
        return cls(
            mean=mean,
            std=std,
            samples=mean + std * _standardized(a.std * first - b.std * second),
            flags=flags_of_difference(a, b),
            paired=paired,
            unit=common_unit([a, b]),
            _rows=shared,
        )

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval (low, high). If it holds 0, the two cannot be told apart."""
        width = float(half_width(self.std, len(self.samples), level))
        return self.mean - width, self.mean + width

    def __repr__(self) -> str:
        value = " ".join(filter(None, [format_value(self.mean, self.std), self.unit]))
        flags = f", flags={self.flags}" if self.flags else ""
        pairing = "paired" if self.paired else "independent"
        return printable(f"Difference({value}, {pairing}{flags})")


def common_unit(estimates: Iterable[Estimate]) -> str | None:
    """None for scores."""
    units = {getattr(each, "unit", None) for each in estimates} - {None}
    if len(units) > 1:
        raise InputError(
            "One estimate is in nat and the other in bit. Estimate both with the same unit=."
        )
    return next(iter(units), None)


def flags_of_difference(a: Estimate, b: Estimate) -> tuple[Flag, ...]:
    flags = {*a.flags, *b.flags}
    if "lower_bound" in flags:
        flags = flags - {"lower_bound"} | {"difference_of_lower_bounds"}
    return bits_to_flags(flags_to_bits(flags))


def _standardized(samples: Floats) -> Floats:
    """Mean 0 and deviation 1; or all 0, as where each replicate was cut off at 0."""
    if len(samples) < 2 or not np.ptp(samples) > 0:
        return np.zeros(len(samples))
    return np.asarray((samples - samples.mean()) / samples.std(ddof=1))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MIEstimate(Estimate):
    """An estimate of MI, from `n_used` rows.

    `n_components` is the largest among the classes, and 0 where no mixture was needed. `method`
    is "first_pass" for an entry of a wide matrix that was only counted. `n_groups` counts
    the groups of the whole table, and is None if none were passed. `given` names what it is
    conditioned on.
    """

    n_components: int
    n_used: int
    categorical: bool
    unit: str
    method: Method = "full_fit"
    n_groups: int | None = None
    given: Given = ()

    def __repr__(self) -> str:
        flags = f", n_groups={self.n_groups}" if self.n_groups else ""
        flags += f", {given_text(self.given)}" if self.given else ""
        flags += f", flags={self.flags}" if self.flags else ""
        flags += f", method={self.method!r}" if self.method == "first_pass" else ""
        return printable(
            f"MIEstimate({format_value(self.mean, self.std)} {self.unit}, "
            f"n_components={self.n_components}, n_used={self.n_used}{flags})"
        )


def warning_flags(estimate: Estimate) -> list[Flag]:
    """Its flags, but for the one that is shown as ≥."""
    return [flag for flag in estimate.flags if flag != "lower_bound"]


def estimate_text(estimate: Estimate | None) -> str:
    if estimate is None:
        return ""
    sign = "≥ " * ("lower_bound" in estimate.flags)
    return sign + format_value(estimate.mean, estimate.std) + "*" * bool(warning_flags(estimate))


VALUE_COLUMNS = ("mean", "std", "low", "high")


def value_cells(estimate: Estimate, level: float = 0.95) -> tuple[float, ...]:
    """For a frame's `VALUE_COLUMNS`."""
    return estimate.mean, estimate.std, *estimate.interval(level)


def score_rows(label: str, named: Sequence[tuple[str, Mapping[str, Estimate]]]) -> Rows:
    """A row for each set of scores."""
    names = list(dict.fromkeys(name for _, scores in named for name in scores))
    body = [[row, *(estimate_text(scores.get(name)) for name in names)] for row, scores in named]
    return [[label, *names], *body]


def scores_text(scores: Mapping[str, Estimate]) -> str:
    return as_text([[name, estimate_text(score)] for name, score in scores.items()])
