"""When and how the latents of an evaluation were taken."""

from dataclasses import dataclass, field

from ..config import GMMMIConfig
from .estimate import EqualByFields


@dataclass(frozen=True)
class Weights:
    """What tells a model's weights from its others. A part that is not known is None."""

    digest: str | None = None
    position: int | None = None  # training batches so far; it moves even if the step does not


@dataclass(frozen=True, eq=False, kw_only=True)
class EvaluationContext(EqualByFields):
    step: int
    epoch: int
    stage: str  # "fit", "validate" or "test"
    posterior: str  # "sample" or "mean"
    seed: int
    config: GMMMIConfig
    # Where its points stand on the curves; None in results of format version 1, for `step`.
    logged_step: int | None = field(default=None, compare=False)
    on_curve: bool = field(default=True, compare=False)
    _weights: Weights = field(default=Weights(), compare=False)


def step_in_logs(context: EvaluationContext) -> int:
    return context.step if context.logged_step is None else context.logged_step


def weights_of(context: EvaluationContext) -> Weights:
    return context._weights
