"""The values of an evaluation, without its ways to show them. What shows them builds on this."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from .context import EvaluationContext
from .estimate import Estimate, Fingerprints, MIEstimate
from .examples import LayerExamples
from .given import Given
from .mi_matrix import MIMatrix
from .usage import ACTIVE_LATENTS, Usage


@dataclass(frozen=True)
class SampledColumns:
    values: NDArray[np.float32]  # (V, N); class numbers where categorical
    names: tuple[str, ...]
    categorical: tuple[bool, ...]
    class_names: dict[str, tuple[str, ...]]

    @property
    def n_rows(self) -> int:
        return int(self.values.shape[1])


@dataclass(frozen=True)
class Sample:
    """A few rows, for the explorer to draw."""

    latents: SampledColumns
    factors: SampledColumns | None


@dataclass(frozen=True)
class Twins:
    """The untrained copies of a model that a baseline stands for."""

    count: int
    kept: tuple[str, ...]  # the weights that they have from the model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(EvaluationContext):
    latent_factor: MIMatrix | None
    latent_latent: MIMatrix | None
    scores: dict[str, Estimate]
    joint: dict[str, MIEstimate] = field(default_factory=dict)
    _sample: Sample | None = field(default=None, compare=False)
    n_groups: int | None = None
    given: Given = ()
    layers: dict[str, Self] = field(default_factory=dict)
    version: str | None = field(default=None, compare=False)
    _examples: LayerExamples | None = field(default=None, compare=False)
    _rows: Fingerprints = field(default=(), compare=False)
    usage: Usage | None = None
    # The latents that its heatmaps show, by the matrix's name, if earlier steps have settled that.
    _pictured: Mapping[str, Sequence[str]] | None = field(default=None, compare=False)
    baseline: Self | None = None
    _twins: Twins | None = None  # if it is itself such a baseline


F = TypeVar("F", bound=Findings)


def sample_of(evaluation: Findings) -> Sample | None:
    return evaluation._sample


def examples_of(evaluation: Findings) -> LayerExamples | None:
    return evaluation._examples


def scores_with_counts(evaluation: Findings) -> dict[str, Estimate]:
    """Its scores, and the number of its active latents, which is taken as exact."""
    if (usage := evaluation.usage) is None:
        return evaluation.scores
    count = Estimate(mean=usage.n_active, std=0.0, samples=np.empty(0), ceiling=len(usage.active))
    return evaluation.scores | {ACTIVE_LATENTS: count}


def factor_names(evaluations: Iterable[Findings]) -> tuple[str, ...]:
    """Of the first that has any."""
    for each in evaluations:
        if names := each.latent_factor.factor_names if each.latent_factor else tuple(each.joint):
            return names
    return ()


def with_its_layers(evaluation: Findings) -> list[Findings]:
    return [evaluation, *evaluation.layers.values()]


def last_on_curve(run: Sequence[F]) -> F:
    """Or the last of all, if none is on the curve."""
    return next((each for each in reversed(run) if each.on_curve), run[-1])


def without(evaluation: F, *fields: str) -> F:
    """With these fields set to None, in each layer too."""
    layers = {name: without(each, *fields) for name, each in evaluation.layers.items()}
    return replace(evaluation, layers=layers, **dict.fromkeys(fields))  # type: ignore[arg-type]


def from_rows(evaluation: F, rows: Fingerprints) -> F:
    """With each of its estimates marked as coming from these rows."""
    matrices = evaluation.latent_factor, evaluation.latent_latent
    for each in (evaluation, *matrices, *evaluation.scores.values(), *evaluation.joint.values()):
        if each is not None:
            object.__setattr__(each, "_rows", rows)  # a copy would expand a matrix's replicates
    return evaluation
