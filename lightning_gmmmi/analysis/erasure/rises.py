"""The mean rise of a loss, with an error bar for the inputs and for the eraser."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...array_types import Floats, Indices
from ...config import GMMMIConfig
from ...errors import InputError
from ...results.estimate import Difference
from ...sampling.design import SamplingDesign
from ...sampling.groups import Groups
from ...sampling.rows import allowance_for_few_groups
from .erasers import DealtRows, has_sham, n_parts

NO_PART = -1
_ERROR_STREAM = 301


@dataclass(frozen=True)
class SampledInputs:
    """The n inputs that have a row among those that were kept. A whole input gets one eraser.

    Attributes:
        numbers: (n,) their places among all inputs, ascending.
        of_row: (N,) each row's place among these.
        design: In which inputs that share a group are one.
        parts: (n,).
    """

    numbers: Indices
    of_row: Indices
    design: SamplingDesign
    parts: Indices
    config: GMMMIConfig

    @classmethod
    def of(
        cls, input_of_row: Indices, table: SamplingDesign, config: GMMMIConfig
    ) -> "SampledInputs":
        numbers, of_row = np.unique(input_of_row, return_inverse=True)
        are_alone = len(numbers) == len(of_row)  # else a copy is a token that recurs
        groups = _joined(of_row, table.table_draws if are_alone else table.table_groups)
        design = SamplingDesign.of(len(numbers), config, table.seed, groups)
        if design.groups.count < design.fewest_groups:
            raise InputError(
                f"An eraser is fitted on other inputs than it is applied to, which needs at least "
                f"{design.fewest_groups} that share no group, but there are {design.groups.count}. "
                "Pass more inputs, or groups that hold whole inputs."
            )
        design = design.flagged("dependent_rows", "dependent_rows" in table.flags)
        design = design.flagged("few_samples", design.has_few_groups)
        return cls(numbers, of_row, design, design.dealt(n_parts(config.n_folds)), config)

    def dealt_rows(self, are_first: np.ndarray | None) -> DealtRows:
        groups, parts = Groups(self.design.groups.ids[self.of_row]), self.parts[self.of_row]
        return DealtRows(groups, parts, self.config.n_folds, self.design.seed, are_first)

    def parts_of(self, numbers: Indices) -> Indices:
        """Of any inputs."""
        places = self.numbers.searchsorted(numbers).clip(max=len(self.numbers) - 1)
        return np.where(self.numbers[places] == numbers, self.parts[places], NO_PART)

    def rise(self, erased: Floats, stand_in: Floats, counts: Indices) -> Difference:
        """From the (n,) rises under each kind of eraser, summed over `counts` tokens.

        An eraser that is a little off harms a model which does not need the factor, and more rows
        show that harm surely. The shams show how large it is: the root of their mean squared rise
        is added to the error.
        """
        is_sham = has_sham(self.parts, self.config.n_folds)
        totals, sizes = (np.bincount(self.parts, each * is_sham) for each in (stand_in, counts))
        by_sham = totals[sizes > 0] / sizes[sizes > 0]
        of_eraser = math.sqrt(np.square(by_sham).sum() / max(1, len(by_sham)))
        rise = _mean(erased, counts, self.design)
        noise = np.random.default_rng([self.design.seed, _ERROR_STREAM])
        return replace(
            rise,
            std=math.hypot(rise.std, of_eraser),
            samples=rise.samples + noise.normal(0, of_eraser, len(rise.samples)),
            flags=self.design.flags,
        )

    def control(self, stand_in: Floats, counts: Indices) -> Difference:
        """The inputs of a part share their shuffle, so the parts are what is drawn."""
        own = ~has_sham(self.parts, self.config.n_folds)
        parts = Groups.of(self.parts[own]).ids
        design = SamplingDesign.of(len(parts), self.config, self.design.seed, parts)
        return _mean(stand_in[own], counts[own], design)


def _joined(input_of_row: Indices, group_of_row: Indices) -> Indices:
    """(n,) the same number for inputs that share a group, if only by way of others."""
    n_inputs = input_of_row.max() + 1
    size = n_inputs + group_of_row.max() + 1
    links = np.ones(len(input_of_row)), (input_of_row, n_inputs + group_of_row)
    _, labels = connected_components(coo_array(links, (size, size)), directed=False)
    return Groups.of(labels[:n_inputs]).ids


def _mean(sums: Floats, counts: Indices, design: SamplingDesign) -> Difference:
    """R = Σ sums / Σ counts. Its error is that of the mean of (sum - R count) / mean count."""
    mean = float(sums.sum() / max(1, counts.sum()))
    influence = (sums - mean * counts) * len(counts) / max(1, counts.sum())
    errors = design.replicate_means(influence) * allowance_for_few_groups(design)[0]
    return Difference(mean=mean, std=float(errors.std(ddof=1)), samples=mean + errors, paired=True)
