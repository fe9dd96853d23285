"""The model-order search: which numbers of components are tried, and when to stop."""

import math
from dataclasses import dataclass
from typing import TypeVar

from ..array_types import Indices
from ..config import Criterion, Init
from .em import EMSettings

Count = TypeVar("Count", int, Indices)


@dataclass(frozen=True)
class SelectionSettings:
    """As in `GMMMIConfig`."""

    init: Init
    kmeans_jitter: float
    n_inits: int
    criterion: Criterion
    n_folds: int
    min_improvement: float
    patience: int
    max_components: int
    n_components: int | None
    em: EMSettings
    least_gain: float  # of a larger mixture, however few components it adds


def n_parameters(n_components: Count, n_dims: int) -> Count:
    """Each component's weight, mean and covariance, less one since the weights sum to 1."""
    return n_components * (n_dims + 1) * (n_dims + 2) // 2 - 1


class OrderSearch:
    """The search for one sample. Fit `size` components and `record` their score, until it is None.

    Sizes grow by one or, where components are split, by half: 1, 2, 3, 4, 6, 9, ...
    """

    def __init__(self, settings: SelectionSettings, n_rows: int, n_dims: int) -> None:
        self._settings, self._n_rows, self._n_dims = settings, n_rows, n_dims
        self.size: int | None = 1 if settings.init == "split" else settings.n_components or 1
        self.scores: dict[int, float] = {}  # for each row; higher is better
        self.best = 0

    @property
    def ran_out(self) -> bool:
        """Whether the score was still rising at the most components allowed."""
        return self.best == self._settings.max_components and not self._settings.n_components

    def record(self, held_out: float, in_sample: float) -> bool:
        """Take the mean log likelihoods at `size`, and say whether it is the best so far."""
        settings, size = self._settings, self.size
        assert size is not None
        # AIC and BIC (equations 7 and 8 of Piras et al.), over -2N.
        price = 1 if settings.criterion == "aic" else math.log(self._n_rows) / 2
        penalised = in_sample - price * n_parameters(size, self._n_dims) / self._n_rows
        score = self.scores[size] = held_out if settings.criterion == "validation" else penalised
        least = max((size - self.best) * settings.min_improvement, settings.least_gain)
        if not self.best or settings.n_components or score - self.scores[self.best] >= least:
            self.best = size

        last = settings.n_components or settings.max_components
        larger = min(last, size + (max(1, size // 2) if settings.init == "split" else 1))
        is_hopeful = sum(tried > self.best for tried in self.scores) < settings.patience
        has_rows = 2 * n_parameters(larger, self._n_dims) <= self._n_rows
        goes_on = larger > size and (settings.n_components or (is_hopeful and has_rows))
        self.size = larger if goes_on else None
        return self.best == size
