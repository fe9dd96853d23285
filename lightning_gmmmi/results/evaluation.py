"""One look at a model's latents: when it was taken, its rows, its matrices and their scores."""

from dataclasses import dataclass, field

from ..config import GMMMIConfig
from ..drawing.text_tables import as_html
from .estimate import EqualByFields, Estimate, score_rows, scores_text
from .mi_matrix import MIMatrix
from .variables import Variables


@dataclass(frozen=True, eq=False, kw_only=True)
class Occasion(EqualByFields):
    """When and how the latents were taken."""

    step: int
    epoch: int
    stage: str  # "fit", "validate" or "test"
    posterior: str  # "sample" or "mean"
    seed: int
    config: GMMMIConfig
    # Where its points stand on the curves; None in results of format version 1, for `step`.
    logged_step: int | None = field(default=None, compare=False)


def step_in_logs(occasion: Occasion) -> int:
    return occasion.step if occasion.logged_step is None else occasion.logged_step


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """All that an evaluation needs."""

    occasion: Occasion
    latents: Variables
    factors: Variables | None
    latent_latent: bool = True  # whether that matrix is wanted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Occasion):
    """The results for the latents taken at `step`. A matrix that was not estimated is None."""

    latent_factor: MIMatrix | None
    latent_latent: MIMatrix | None
    scores: dict[str, Estimate]

    def __repr__(self) -> str:
        matrix = self.latent_factor or self.latent_latent
        return f"{self._heading()}\n{matrix or ''}\n\n{scores_text(self.scores)}".strip()

    def _repr_html_(self) -> str:
        scores = as_html(score_rows("", [("score", self.scores)]), self._heading())
        matrix = self.latent_factor or self.latent_latent
        return scores + (matrix._repr_html_() if matrix else "")

    def _heading(self) -> str:
        return f"Step {self.step}, epoch {self.epoch} ({self.stage})"
