"""One look at a model's latents: when it was taken, its rows, its matrices and their scores."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..array_types import Indices
from ..config import GMMMIConfig
from ..drawing.grid import Grid
from ..drawing.text_tables import as_html
from ..errors import InputError
from .estimate import EqualByFields, Estimate, MIEstimate, score_rows, scores_text
from .given import Given, given_text
from .mi_matrix import FULL, MIMatrix, Room, as_grid
from .variables import Variables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class EvaluationContext(EqualByFields):
    """When and how the latents were taken."""

    step: int
    epoch: int
    stage: str  # "fit", "validate" or "test"
    posterior: str  # "sample" or "mean"
    seed: int
    config: GMMMIConfig
    # Where its points stand on the curves; None in results of format version 1, for `step`.
    logged_step: int | None = field(default=None, compare=False)


def step_in_logs(context: EvaluationContext) -> int:
    return context.step if context.logged_step is None else context.logged_step


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """All that an evaluation needs."""

    context: EvaluationContext
    latents: Variables
    factors: Variables | None
    latent_latent: bool = True  # whether that matrix is wanted
    joint: bool = True
    explorer_rows: int = 0
    groups: Indices | None = None  # (N,) numbers; with None, signs of groups are looked for
    given: Given = ()  # among the factors


@dataclass(frozen=True)
class Sample:
    """A few rows, for the explorer to draw."""

    latents: Variables
    factors: Variables | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(EvaluationContext):
    """The results for the latents taken at `step`. A matrix that was not estimated is None.

    `joint` has I(all latents; factor) by the factor's name, and is empty if it was not estimated.
    `n_groups` is None if the rows were taken to be independent. `given` is what `latent_factor`,
    `joint` and their scores are conditioned on.
    """

    latent_factor: MIMatrix | None
    latent_latent: MIMatrix | None
    scores: dict[str, Estimate]
    joint: dict[str, MIEstimate] = field(default_factory=dict)
    _sample: Sample | None = field(default=None, compare=False)
    n_groups: int | None = None
    given: Given = ()

    def plot(self) -> "Figure":
        """The heatmap of its first matrix, with `joint` as a last row."""
        from ..drawing.heatmap import plot_heatmap

        if not (drawn := grids(self)):
            raise InputError("This evaluation has only its scores, so there is no matrix to plot.")
        return plot_heatmap(next(iter(drawn.values())))

    def __repr__(self) -> str:
        return f"{self._heading()}\n{results_text(self)}".strip()

    def _repr_html_(self) -> str:
        scores = as_html(score_rows("", [("score", self.scores)]), self._heading())
        return scores + "".join(grid.html() for grid in list(grids(self).values())[:1])

    def _heading(self) -> str:
        return f"Step {self.step}, epoch {self.epoch} ({self.stage})" + _and_given(self)


def _and_given(evaluation: Evaluation) -> str:
    return f", {given_text(evaluation.given)}" if evaluation.given else ""


def sample_of(evaluation: Evaluation) -> Sample | None:
    return evaluation._sample


def grids(evaluation: Evaluation, room: Room = FULL) -> dict[str, Grid]:
    """What is shown of each matrix, by its name."""
    shown = {}
    if evaluation.latent_factor is not None:
        shown["latent_factor"] = as_grid(evaluation.latent_factor, evaluation.joint, room)
    if evaluation.latent_latent is not None:
        shown["latent_latent"] = as_grid(evaluation.latent_latent, room=room)
    return shown


def results_text(evaluation: Evaluation) -> str:
    matrix = evaluation.latent_factor or evaluation.latent_latent
    joint = (
        evaluation.joint
        and f"All latents together{_and_given(evaluation)}\n{scores_text(evaluation.joint)}"
    )
    return "\n\n".join(
        str(part) for part in (matrix, joint, scores_text(evaluation.scores)) if part
    )
