"""One look at a model's latents: both matrices and their scores. A history is a list of them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .config import GMMMIConfig
from .estimate_type import EqualByFields, Estimate
from .inputs import Variables
from .matrix import estimate_matrix
from .matrix_type import MIMatrix
from .pool import Runner
from .scores import compute_scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class Occasion(EqualByFields):
    """When and how the latents were taken."""

    step: int
    epoch: int
    stage: str  # "fit", "validate" or "test"
    posterior: str  # "sample" or "mean"
    seed: int
    config: GMMMIConfig


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """All that an evaluation needs."""

    occasion: Occasion
    latents: Variables
    factors: Variables | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Occasion):
    """The results for the latents taken at `step`. Without factors, `latent_factor` is None."""

    latent_factor: MIMatrix | None
    latent_latent: MIMatrix
    scores: dict[str, Estimate]

    def __repr__(self) -> str:
        from ..reporting.tables import evaluation_text

        return evaluation_text(self)

    def _repr_html_(self) -> str:
        from ..reporting.tables import evaluation_html

        return evaluation_html(self)


def evaluate(snapshot: Snapshot, runner: Runner) -> tuple[Evaluation, list[str]]:
    """The evaluation, and why each failed pair failed."""
    occasion = snapshot.occasion
    how = occasion.config, occasion.seed, runner
    latent_latent, failures = estimate_matrix(snapshot.latents, None, *how)
    latent_factor = None
    scores = {}
    if snapshot.factors is not None:
        latent_factor, more_failures = estimate_matrix(snapshot.latents, snapshot.factors, *how)
        failures += more_failures
        scores = compute_scores(latent_factor)
    scores |= compute_scores(latent_latent)
    evaluation = Evaluation(
        **vars(occasion), latent_factor=latent_factor, latent_latent=latent_latent, scores=scores
    )
    return evaluation, failures


class History(list[Evaluation]):
    """A run's evaluations, oldest first."""

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A row for each score at each step: step, epoch, stage, score, mean, std, low, high."""
        from pandas import DataFrame

        rows = [
            (each.step, each.epoch, each.stage, name, score.mean, score.std, *score.interval(level))
            for each in self
            for name, score in each.scores.items()
        ]
        columns = ["step", "epoch", "stage", "score", "mean", "std", "low", "high"]
        return DataFrame(rows, columns=columns)

    def plot(self) -> "Figure":
        """The scores, and each factor's MI with its best latents, against the step, with bands."""
        from ..reporting.history_figure import plot_history

        return plot_history(self)

    def __repr__(self) -> str:
        from ..reporting.tables import history_text

        return history_text(self)

    def _repr_html_(self) -> str:
        from ..reporting.tables import history_html

        return history_html(self)
