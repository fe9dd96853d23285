"""The systematic part of an error bar: what no resampling of the rows would show.

    std² = sampling² + resolution² + overfitting² + rare_rows² + training² + confounding²

The bootstrap gives the first term. "The error budget" in docs/method.md derives the others.
"""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from ..significance import chance_gain

Amount = Floats | float  # in nat; the first pass has one for each pair

# In nat. A model's error below this is not worth a flag, however many rows there are, and one
# above it is worth a search, however few. It is the MI of a correlation of 0.2.
NOTEWORTHY = 0.02
# In nat, summed over the draws: the least gain that is sure in the fewest bins. Those are 4 by 4,
# and one of about 24 shapes that are tried.
SURE_GAIN = chance_gain(np.array([(4 - 1) ** 2]), 24).item()
# Four bins keep 86% of the variance of a normal and 37% of that of its square. So they see this
# share of the simplest misfit, in which the one goes with the other.
SEEN_BY_FEWEST_BINS = 0.86 * 0.37


@dataclass(frozen=True)
class ErrorBudget:
    """Standard errors, taken to be independent.

    Attributes:
        resolution: Of dependence that is finer than the model and its bins.
        overfitting: Of the correction for scoring a model on rows that shaped it.
        rare_rows: Of events that are too rare for these rows to show or to score.
        training: Of a network, which would learn something else from another start.
        confounding: Of conditional MI: the effect of the given columns that their models missed.
    """

    resolution: Amount = 0.0
    overfitting: Amount = 0.0
    rare_rows: Amount = 0.0
    training: Amount = 0.0
    confounding: Amount = 0.0

    def __add__(self, other: "ErrorBudget") -> "ErrorBudget":
        return ErrorBudget(*map(np.hypot, vars(self).values(), vars(other).values()))

    def __mul__(self, share: np.ndarray | float) -> "ErrorBudget":
        return ErrorBudget(*(share * term for term in vars(self).values()))

    @property
    def total(self) -> Amount:
        return np.sqrt(sum(term**2 for term in vars(self).values()))


def spread_of_range(width: Amount) -> Amount:
    """The standard error of the middle of a range, in which the truth may lie anywhere."""
    return np.abs(width) / np.sqrt(12)  # the deviation of a uniform distribution


def error_of_ranks(mi: Amount, n_ranks: Amount) -> Amount:
    """Noise in n ranks adds about 1 / n to a conditional variance of exp(-2 I)."""
    return np.minimum(0.5, np.expm1(np.maximum(0, mi)) / n_ranks)


def error_of_unseen_misfit(mi: Amount, n_draws: Amount) -> Amount:
    """Of one Gaussian: a misfit that so few draws could not have shown, up to the MI itself."""
    return spread_of_range(np.clip(mi, 0, SURE_GAIN / SEEN_BY_FEWEST_BINS / n_draws))


def dominates(term: Amount, sampling_error: Amount) -> np.ndarray:
    """Whether a term of the budget is worth a flag: noteworthy, and twice the sampling error."""
    return np.asarray(term > np.maximum(NOTEWORTHY, 2 * sampling_error))
