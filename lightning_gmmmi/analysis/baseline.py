"""Is it learned? The same evaluation of a baseline: another model, or untrained twins."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
from scipy.special import ndtri, stdtrit
from torch import nn

from ..array_types import Floats
from ..capture.snapshot import Snapshot
from ..capture.twins.untrained import apart_from, untrained_twin
from ..errors import InputError, warn
from ..results.estimate import Estimate, bits_to_flags, flags_to_bits
from ..results.evaluation import Evaluation
from ..results.findings import Twins
from ..results.gains import kept_text
from ..sampling.rows import USUAL_QUANTILE

Baseline = Literal["untrained"] | nn.Module | None
E = TypeVar("E", bound=Estimate)

IN_BASELINE = "In the baseline: "
# A gain shows from t √(1 + 1/K) deviations between twins on: 5.0 with three, 3.6 with four, and
# 3.0 with five. Each costs an evaluation.
N_TWINS = 4
_WEIGHTS_STREAM, _SCATTER_STREAM = 200, 201  # apart from the seed that the user's model began with


def check_baseline(baseline: Any) -> None:
    is_untrained = isinstance(baseline, str) and baseline == "untrained"
    if not (baseline is None or is_untrained or isinstance(baseline, nn.Module)):
        raise InputError(
            f"baseline must be 'untrained' or another torch.nn.Module, not {baseline!r:.60}."
        )


@dataclass(frozen=True)
class BaselineRows:
    snapshots: list[Snapshot]
    twins: Twins | None = None

    @classmethod
    def of(
        cls,
        model: nn.Module,
        baseline: Baseline,
        own: Snapshot,
        read: Callable[[nn.Module], Snapshot],
    ) -> "BaselineRows":
        """`own` are the rows of the model, and `read` gives those of another."""

        def rows_of(other: nn.Module) -> Snapshot:
            with apart_from(model, other):
                try:
                    snapshot = read(other)
                except InputError as error:
                    raise InputError(f"{IN_BASELINE}{error}") from error
            _check_same_rows(own, snapshot)
            return replace(snapshot, explorer_rows=0, inputs=None)

        if isinstance(baseline, nn.Module):
            return cls([rows_of(baseline)])
        snapshots = []
        for seed in np.random.SeedSequence([own.context.seed, _WEIGHTS_STREAM]).spawn(N_TWINS):
            twin, kept = untrained_twin(model, int(seed.generate_state(1)[0]))
            snapshots.append(rows_of(twin))
            del twin  # so that there is never a third model in memory
        if kept:
            warn(f"{kept_text(kept)} For a baseline without them, build it, and pass it.")
        return cls(snapshots, Twins(N_TWINS, kept))

    def evaluate(self, estimate: Callable[[Snapshot], Evaluation]) -> Evaluation:
        evaluations = list(map(estimate, self.snapshots))
        if self.twins is None:
            return evaluations[0]
        first = evaluations[0]
        rng = np.random.default_rng([first.seed, _SCATTER_STREAM])
        normals = rng.standard_normal((first.config.n_bootstrap, len(evaluations)))
        return _over_twins(evaluations, self.twins, normals)


def _check_same_rows(own: Snapshot, other: Snapshot) -> None:
    counts = own.latents.n_rows, other.latents.n_rows
    first, second = [each.factors.values if each.factors else () for each in (own, other)]
    if counts[0] != counts[1] or not np.array_equal(first, second, equal_nan=True):
        raise InputError(
            f"The baseline gives other rows than the model ({counts[1]:,} for {counts[0]:,}), as "
            "it does with another grid of positions. Take a row for each input with "
            "pooling='mean', or evaluate each model by itself."
        )


def _over_twins(evaluations: Sequence[Evaluation], twins: Twins, normals: Floats) -> Evaluation:
    """A unit of one twin is nothing to another, so the matrices stay those of the first."""
    first = evaluations[0]

    def pooled(by_twin: list[dict[str, E]]) -> dict[str, E]:
        names = [name for name in by_twin[0] if all(name in each for each in by_twin)]
        return {name: of_a_new_twin([each[name] for each in by_twin], normals) for name in names}

    layers = {
        name: _over_twins([each.layers[name] for each in evaluations], twins, normals)
        for name in first.layers
        if all(name in each.layers for each in evaluations)
    }
    return replace(
        first,
        joint=pooled([each.joint for each in evaluations]),
        scores=pooled([each.scores for each in evaluations]),
        layers=layers,
        _twins=twins,
    )


def of_a_new_twin(estimates: Sequence[E], normals: Floats) -> E:
    """The mean of K twins, with an error bar for where one more would fall.

    A model that has learned nothing is such a twin. With s the deviation between twins, it lies
    within t(K - 1) s √(1 + 1/K) of their mean: Student's prediction interval.
    That is added to the error from the rows, as noise that no other estimate's replicates share.

    Args:
        estimates: From the same rows and resamples.
        normals: (B, K) standard normal numbers, the same for all of the baseline's estimates.
    """
    n_twins, first = len(estimates), estimates[0]
    means = np.array([each.mean for each in estimates])
    allowance = stdtrit(n_twins - 1, USUAL_QUANTILE) / ndtri(USUAL_QUANTILE)
    deviations = (means - means.mean()) * allowance * math.sqrt((1 + 1 / n_twins) / (n_twins - 1))
    of_rows = np.mean([each.std for each in estimates])
    replicates = np.mean([each.samples for each in estimates], 0)
    replicates += normals[: len(replicates)] @ deviations
    return replace(
        first,
        mean=float(means.mean()),
        std=math.hypot(of_rows, *deviations),
        samples=replicates.clip(0, first.ceiling),
        flags=bits_to_flags(flags_to_bits(flag for each in estimates for flag in each.flags)),
    )
