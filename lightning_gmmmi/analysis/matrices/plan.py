"""Which pairs of a matrix get a full fit, and about how long it all takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np

from ...array_types import Floats, Indices
from ...config import UNITS_PER_NAT, GMMMIConfig, refits
from ...significance import critical_z, negligible_nats

TOP_OF_COLUMN = 2  # the scores' gaps need two
STRONGEST, SHARE_FOR_STRONGEST = 32, 1 / 4  # of max_fits, whichever is more
COST_OF_CONDITIONAL = 8  # a conditional fit counts as so many of max_fits

# In the rounds of `forecast`, for one column, pair or factor: a constant, and so many for each row.
BINNING, COUNTING, FIRST_FITS = (2, 2.5e-4), (0.07, 2e-5), (12, 0)
FITTING, SEARCHING, REFITTING, ADJUSTING = (130, 0.01), (350, 0.01), (1800, 1.2), (1000, 0.08)
COUNTING_IN_GROUPS, COUNTING_IF_GIVEN, FITTING_IF_GIVEN = 4, 4, 3  # times as many
USUAL_SEARCHES = 24  # for entries that the first pass leaves unsure


@dataclass(frozen=True)
class Plan:
    n_columns: int
    n_pairs: int
    n_rows: int
    config: GMMMIConfig
    n_factors: int = 0
    n_given_sets: int = 0  # one for all factors, or one for each
    has_groups: bool = False

    @property
    def n_adjusted(self) -> int:
        """The factors that need a model of what is given."""
        return (self.n_factors or 1) if self.n_given_sets else 0

    @property
    def has_first_pass(self) -> bool:
        return self.config.max_fits is not None and self.n_pairs > self.config.max_fits

    @property
    def has_networks(self) -> bool:
        """Whether each conditional pair can have networks of its own."""
        most = self.config.max_fits
        return bool(self.n_adjusted) and (
            most is None or COST_OF_CONDITIONAL * self.n_pairs <= most
        )

    @property
    def most_fits(self) -> int:
        most = self.n_pairs if self.config.max_fits is None else self.config.max_fits
        if self.n_adjusted and self.has_first_pass:
            most = min(most, max(most // COST_OF_CONDITIONAL, TOP_OF_COLUMN * self.n_adjusted))
        return min(self.n_pairs, most)

    @property
    def n_rounds(self) -> float:
        """Its work, as `forecast` counts it."""
        n_fits, is_given = self.most_fits, self.n_given_sets > 0
        steps: list[tuple[float, tuple[float, float]]] = []
        if self.has_first_pass:
            n_tops = TOP_OF_COLUMN * self.n_factors * (self.n_factors <= n_fits)
            n_fits = min(n_fits, n_tops)
            times = COUNTING_IN_GROUPS**self.has_groups * COUNTING_IF_GIVEN**is_given
            steps += [
                (self.n_columns * (1 + self.n_given_sets), BINNING),
                (self.n_pairs * times, COUNTING),
                (self.n_factors, FIRST_FITS),
                (min(self.most_fits - n_fits, USUAL_SEARCHES), SEARCHING),
            ]
        n_fits *= FITTING_IF_GIVEN**is_given
        steps += [(n_fits, REFITTING if refits(self.config) else FITTING)]
        steps += [(self.n_adjusted + 2 * self.n_pairs * self.has_networks, ADJUSTING)]
        return sum(count * (each + by_row * self.n_rows) for count, (each, by_row) in steps)


def worth_fitting(
    mean: Floats,
    sampling: Floats,
    systematic: Floats,
    factors: Indices | None,
    plan: Plan,
    n_groups: int,
) -> Sequence[int]:
    """Of the first pass's (P,) entries, by turns: the tops, the strongest, and the unsure.

    A fit can narrow only the systematic error. So it must be over the sampling error for one of
    the strongest, and over twice that for any other. The tops, on which scores rest, are always
    fitted. With something given, a fit tries more bounds, and so can gain anywhere.

    Args:
        factors: Each entry's column. None for latents among themselves.
    """
    max_fits = plan.most_fits
    least = negligible_nats(n_groups) * UNITS_PER_NAT[plan.config.unit]
    sure = np.argsort(-mean, kind="stable")
    sure = sure[(mean > critical_z(len(mean)) * np.nan_to_num(sampling))[sure]]
    strongest = sure[: max(STRONGEST, round(SHARE_FOR_STRONGEST * max_fits))]
    unsure = np.flatnonzero(systematic > np.fmax(2 * sampling, least))
    unsure = unsure[np.argsort(-systematic[unsure], kind="stable")]
    tops = _tops(sure, factors, max_fits)
    lists = [tops, strongest[(systematic > sampling)[strongest]], unsure]
    if plan.n_adjusted:  # so few fits must go to what the scores need first
        lists = [np.concatenate([tops, strongest, unsure])]
    turns = chain.from_iterable(zip_longest(*(each[:max_fits].tolist() for each in lists)))
    return [entry for entry in dict.fromkeys(turns) if entry is not None][:max_fits]


def _tops(by_strength: Indices, factors: Indices | None, max_fits: int) -> Indices:
    """The best entries of each factor. Of the whole matrix, if not each factor could have one."""
    if factors is None or len(np.unique(factors[by_strength])) > max_fits:
        return by_strength[:TOP_OF_COLUMN]
    by_factor = np.argsort(factors[by_strength], kind="stable")
    sorted_factors = factors[by_strength][by_factor]
    place = np.empty(len(by_strength), np.intp)
    place[by_factor] = np.arange(len(place)) - sorted_factors.searchsorted(sorted_factors)
    return np.concatenate([by_strength[place == each] for each in range(TOP_OF_COLUMN)])
