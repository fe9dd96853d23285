"""One look at a model's latents: when it was taken, its rows, its matrices and their scores."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..array_types import Indices
from ..config import GMMMIConfig
from ..drawing.grid import Grid
from ..drawing.text_tables import Rows, as_html, as_text
from ..errors import InputError
from .depth import depth_note, depth_panels, depth_tables, factors_of
from .estimate import EqualByFields, Estimate, Fingerprints, MIEstimate, score_rows, scores_text
from .examples import Inputs, LayerExamples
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
    latents: Variables  # with no column, if there are only layers
    factors: Variables | None
    latent_latent: bool = True  # whether that matrix is wanted
    joint: bool = True
    explorer_rows: int = 0
    groups: Indices | None = None  # (N,) numbers; with None, signs of groups are looked for
    given: Given = ()  # among the factors
    layers: Mapping[str, Callable[[], Variables]] = field(default_factory=dict)  # read on demand
    latent_latent_in_layers: bool = False
    inputs: Inputs | None = None

    def of_layer(self, latents: Variables) -> "Snapshot":
        return replace(self, latents=latents, layers={}, latent_latent=self.latent_latent_in_layers)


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
    `joint` and their scores are conditioned on. `layers` has an evaluation for each layer that was
    asked for, in the order in which they ran. `version` is the release that estimated it, and None
    if that was before 0.2.0.
    """

    latent_factor: MIMatrix | None
    latent_latent: MIMatrix | None
    scores: dict[str, Estimate]
    joint: dict[str, MIEstimate] = field(default_factory=dict)
    _sample: Sample | None = field(default=None, compare=False)
    n_groups: int | None = None
    given: Given = ()
    layers: dict[str, "Evaluation"] = field(default_factory=dict)
    version: str | None = field(default=None, compare=False)
    _examples: LayerExamples | None = field(default=None, compare=False)
    _rows: Fingerprints = field(default=(), compare=False)

    def plot(self) -> "Figure":
        """Each factor against the layer or, without layers, the heatmap of its first matrix."""
        from ..drawing.heatmap import plot_heatmap

        if depth := depth_figure(self):
            return depth()
        if not (drawn := grids(self)):
            remedy = " Plot one of its layers." if self.layers else ""
            raise InputError(f"This evaluation has no matrix of its own to plot.{remedy}")
        return plot_heatmap(next(iter(drawn.values())))

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the explorer, one HTML page that needs no server, and give its path."""
        from .explorer import write_explorer  # which imports this module

        page = Path(path).expanduser()
        page = page / "report.html" if page.is_dir() else page
        write_explorer({page.stem: [self]}, page)
        return page

    def __repr__(self) -> str:
        return f"{self._heading()}\n{results_text(self)}".strip()

    def _repr_html_(self) -> str:
        tables = {self._heading(): score_rows("", [("score", self.scores)])} if self.scores else {}
        html = [as_html(rows, title) for title, rows in (tables | _layer_tables(self)).items()]
        return "".join(html + [grid.html() for grid in list(grids(self).values())[:1]])

    def _heading(self) -> str:
        return f"Step {self.step}, epoch {self.epoch} ({self.stage})" + _and_given(self)


def _and_given(evaluation: Evaluation) -> str:
    return f", {given_text(evaluation.given)}" if evaluation.given else ""


def _and_details(evaluation: Evaluation) -> str:
    groups = f", {evaluation.n_groups:,} groups" if evaluation.n_groups else ""
    return _and_given(evaluation) + groups


def sample_of(evaluation: Evaluation) -> Sample | None:
    return evaluation._sample


def examples_of(evaluation: Evaluation) -> LayerExamples | None:
    return evaluation._examples


def with_its_layers(evaluation: Evaluation) -> list[Evaluation]:
    return [evaluation, *evaluation.layers.values()]


def without(evaluation: Evaluation, *fields: str) -> Evaluation:
    """With these fields set to None, in each layer too."""
    layers = {name: without(each, *fields) for name, each in evaluation.layers.items()}
    return replace(evaluation, layers=layers, **dict.fromkeys(fields))  # type: ignore[arg-type]


def from_rows(evaluation: Evaluation, rows: Fingerprints) -> Evaluation:
    """With each of its estimates marked as coming from these rows."""
    matrices = evaluation.latent_factor, evaluation.latent_latent
    for each in (evaluation, *matrices, *evaluation.scores.values(), *evaluation.joint.values()):
        if each is not None:
            object.__setattr__(each, "_rows", rows)  # a copy would expand a matrix's replicates
    return evaluation


def grids(evaluation: Evaluation, room: Room = FULL) -> dict[str, Grid]:
    """What is shown of each matrix, by its name."""
    shown = {}
    if evaluation.latent_factor is not None:
        shown["latent_factor"] = as_grid(evaluation.latent_factor, evaluation.joint, room)
    if evaluation.latent_latent is not None:
        shown["latent_latent"] = as_grid(evaluation.latent_latent, room=room)
    return shown


def depth_figure(evaluation: Evaluation, subtitle: str = "") -> "Callable[[], Figure] | None":
    """What draws the depth plot, in any process; None if there is none."""
    if not factors_of(layers := evaluation.layers):
        return None
    title = f"MI by layer, with 95% bands{_and_details(evaluation)}{subtitle}"
    parts = list(layers), depth_panels(layers), evaluation.config.unit, title, depth_note(layers)
    return partial(_plot_depth, *parts)


def _plot_depth(*parts: object) -> "Figure":
    from ..drawing.depth_figure import plot_depth

    return plot_depth(*parts)  # type: ignore[arg-type]


def _layer_tables(evaluation: Evaluation) -> dict[str, Rows]:
    if not evaluation.layers:
        return {}
    if not (tables := depth_tables(evaluation.layers)):
        named = [(name, each.scores) for name, each in evaluation.layers.items()]
        return {"Scores": score_rows("layer", named)}
    details = f"({evaluation.config.unit}){_and_details(evaluation)}"
    return {f"{title} {details}": rows for title, rows in tables.items()}


def results_text(evaluation: Evaluation) -> str:
    parts = [f"{title}\n{as_text(rows)}" for title, rows in _layer_tables(evaluation).items()]
    parts.append(depth_note(evaluation.layers))
    if evaluation.joint:
        title = f"All latents together{_and_given(evaluation)}"
        parts.append(f"{title}\n{scores_text(evaluation.joint)}")
    parts += [str(evaluation.latent_factor or evaluation.latent_latent or "")]
    return "\n\n".join(filter(None, [*parts, scores_text(evaluation.scores)]))
