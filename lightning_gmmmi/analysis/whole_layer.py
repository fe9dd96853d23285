"""The work on all latents together: their MI with each factor, and their total correlation."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import issparse

from ..capture.snapshot import Snapshot
from ..columns.class_codes import code_columns
from ..columns.conditions import Condition
from ..columns.variables import Variables
from ..config import GMMMIConfig
from ..estimators.conditional.factor import AdjustedFactor
from ..estimators.dispatch import estimate_total_correlation
from ..estimators.torch_isolation import or_cause
from ..estimators.vectors.column_set import MOST_COLUMNS
from ..estimators.vectors.mixtures import MOST_DIMENSIONS
from ..parallel.job import Job
from ..parallel.runner import Runner
from ..results.estimate import MIEstimate, bits_to_flags, flags_to_bits
from ..results.mi_matrix import MIMatrix
from ..sampling.design import SamplingDesign
from .joint import JointEstimator, at_least_best
from .matrices.factor_models import FactorModels
from .tree_bound import at_least_tree

FITS_FOR_EACH_FACTOR = 2  # of `max_fits`
# In the rounds of `forecast`, for one estimate: for each row, and for each of its numbers.
ROUNDS_FOR_ROW, ROUNDS_FOR_NUMBER = 0.95, 1.1e-3
ROUNDS_FOR_SCREENING = 2.3e-4  # for each number, also beyond the columns that are kept


def has_joint(n_factors: int, wanted: bool, config: GMMMIConfig) -> bool:
    affordable = config.max_fits is None or FITS_FOR_EACH_FACTOR * n_factors <= config.max_fits
    return wanted and affordable and n_factors > 0


def with_room_for_joint(config: GMMMIConfig, n_factors: int) -> GMMMIConfig:
    needed = FITS_FOR_EACH_FACTOR * n_factors
    return config if has_joint(n_factors, True, config) else replace(config, max_fits=needed)


@dataclass
class WholeLayerJob:
    snapshot: Snapshot
    table: SamplingDesign
    condition: Condition | None
    n_workers: int = 0
    models: FactorModels = ()
    failures: list[str] = field(default_factory=list)  # what failed, and why

    @property
    def _n_joint(self) -> int:
        snapshot, n_factors = self.snapshot, len(self.snapshot.factors or ())
        return n_factors * has_joint(n_factors, snapshot.joint, snapshot.context.config)

    @property
    def _has_total(self) -> bool:
        snapshot = self.snapshot
        return snapshot.joint and snapshot.latent_latent and len(snapshot.latents) > 1

    @property
    def n_rounds(self) -> float:
        """Its work, as `forecast` counts it."""
        latents = self.snapshot.latents
        each = latents.n_rows * (
            ROUNDS_FOR_ROW + ROUNDS_FOR_NUMBER * min(len(latents), MOST_COLUMNS)
        )
        each += ROUNDS_FOR_SCREENING * latents.n_rows * len(latents)
        return (self._n_joint * (2 if self.condition else 1) + self._has_total) * each

    @cached_property
    def _factors(self) -> list[Variables]:
        factors = self.snapshot.factors
        return [factors.take([j]) for j in range(self._n_joint)] if factors else []

    @cached_property
    def _shares(self) -> list[list[int]]:
        """The factors of each task. They share the work on the layer itself, if that is much."""
        is_narrow = len(self.snapshot.latents) <= MOST_DIMENSIONS and self.n_workers > 1
        n_tasks = self._n_joint if is_narrow else min(self._n_joint, max(1, self.n_workers))
        return [list(range(first, self._n_joint, n_tasks)) for first in range(n_tasks)]

    @cached_property
    def tasks(self) -> list[Callable[[], list[MIEstimate | str]]]:
        if not (self._factors or self._has_total):
            return []
        shared = _mostly_finite(self.snapshot.latents), self.table, self.snapshot.context.config
        condition, models = self.condition, self.models
        pairs = [
            (factor, condition.of_factor(j) if condition else None, models[j] if models else None)
            for j, factor in enumerate(self._factors)
        ]
        joint = [partial(_joint, [pairs[j] for j in own], *shared) for own in self._shares]
        return [*joint, *[partial(_total, *shared)] * self._has_total]

    def run(
        self, across: MIMatrix | None, within: MIMatrix | None, runner: Runner
    ) -> tuple[dict[str, MIEstimate], MIEstimate | None]:
        """`joint`, and the total correlation. Neither is below what the two matrices show."""
        count, places = self._n_joint + self._has_total, [*self._shares, [self._n_joint]]
        sizes = [len(own) for own in places[: len(self.tasks)]]
        job = Job("MI, all latents together", "estimate", self.tasks, sizes)
        found: dict[int, MIEstimate | str] = {}
        try:
            for index, estimates in runner.stream(job):
                found.update(zip(places[index], estimates, strict=True))
        except BrokenExecutor:  # the finished matrices must not be lost with it
            cause = "A worker process died, perhaps for lack of memory. Lower top_k or max_samples."
            found = dict.fromkeys(range(count), cause) | found
        joint, config = {}, self.snapshot.context.config
        for j, factor in enumerate(self._factors):
            name = factor.names[0]
            own = self._noted(found[j], f"joint of {name!r}") or _failed(
                factor.categorical[0], config
            )
            given = self.condition.given if self.condition else ()
            joint[name] = replace(at_least_best(own, across, j), given=given)
        if not self._has_total:
            return joint, None
        total = self._noted(found[len(self._factors)], "total_correlation")
        return joint, at_least_tree(total, within) if total and within else total

    def _noted(self, result: MIEstimate | str, what: str) -> MIEstimate | None:
        if isinstance(result, MIEstimate):
            return result
        self.failures.append(f"{what}: {result}")
        return None


def describe_lost(failures: list[str]) -> str:
    return (
        f"{len(failures)} estimate(s) of all latents together failed. Such a joint is NaN and "
        f"flagged 'failed', and such a total correlation is left out. {failures[0]}"
    )


def _mostly_finite(latents: Variables) -> Variables:
    """One latent that has diverged must not take all rows with it."""
    if issparse(latents.values):
        return latents
    usable = np.flatnonzero(2 * np.isfinite(latents.values).sum(1) > latents.n_rows)
    return latents.take(usable.tolist()) if len(usable) else latents


def _joint(
    pairs: Sequence[tuple[Variables, Variables | None, AdjustedFactor | None]],
    latents: Variables,
    table: SamplingDesign,
    config: GMMMIConfig,
) -> list[MIEstimate | str]:
    """For each factor, with what is given for it and its model."""
    estimator = JointEstimator(latents, table, config)
    return [or_cause(estimator, *each) for each in pairs]


def _total(
    latents: Variables, table: SamplingDesign, config: GMMMIConfig
) -> list[MIEstimate | str]:
    total = or_cause(estimate_total_correlation, latents, table, config)
    if isinstance(total, MIEstimate) and len(latents) > 2 and code_columns(latents):
        # It is found from ranks, and the ranks of codes hide some of their dependence.
        total = replace(total, flags=bits_to_flags(flags_to_bits({*total.flags, "lower_bound"})))
    return [total]


def _failed(categorical: bool, config: GMMMIConfig) -> MIEstimate:
    return MIEstimate(
        mean=math.nan,
        std=math.nan,
        samples=np.full(config.n_bootstrap, math.nan),
        n_components=0,
        n_used=0,
        flags=("failed",),
        categorical=categorical,
        unit=config.unit,
    )
