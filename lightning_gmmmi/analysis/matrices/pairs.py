"""What a matrix is estimated from, and what a method must give for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...array_types import Floats
from ...columns.conditions import Condition
from ...columns.limits import count_pairs
from ...columns.variables import Variables
from ...config import GMMMIConfig
from ...parallel.runner import Runner
from ...results.mi_matrix import MIMatrix
from ...sampling.design import SamplingDesign
from .factor_models import FactorModels
from .plan import Plan
from .tiles import CountTile, Packed, PairEstimator

N_PARTNERS = 6  # the columns against which each one is tried for codes


@dataclass(frozen=True)
class Pairs:
    """Each latent with each factor or, without those, with each other latent."""

    latents: Variables
    factors: Variables | None
    table: SamplingDesign
    config: GMMMIConfig
    condition: Condition | None = None
    models: FactorModels = ()  # if they are at hand, for this condition and table

    @property
    def symmetric(self) -> bool:
        return self.factors is None

    @property
    def others(self) -> Variables:
        return self.factors or self.latents

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latents), len(self.others)

    @property
    def plan(self) -> Plan:
        n_factors = None if self.factors is None else len(self.factors)
        return Plan(
            n_columns=len(self.latents) + (n_factors or 0),
            n_pairs=count_pairs(len(self.latents), n_factors),
            n_rows=self.latents.n_rows,
            config=self.config,
            n_factors=n_factors or 0,
            n_given_sets=self.condition.n_sets if self.condition else 0,
            has_groups=not self.table.groups.are_alone,
        )


class Method(Protocol):
    """Plain or conditional MI. Column j is one of `Pairs.others`."""

    def count_tiles(self, runner: Runner) -> Sequence[CountTile]:
        """The tasks of the first pass."""

    def estimator(self, j: int) -> PairEstimator:
        """What gives a full fit of a latent with column j."""

    def entropy(self, j: int) -> Floats:
        """(1 + B,) of all rows and of each resample. NaN for continuous values that vary."""

    def marked(self, matrix: MIMatrix) -> MIMatrix:
        """With the flags and names that are the method's own."""


def some_columns(variables: Variables) -> list[Packed]:
    chosen = np.unique(np.linspace(0, len(variables) - 1, N_PARTNERS).round().astype(int))
    return [Packed.of(variables, index) for index in chosen]
