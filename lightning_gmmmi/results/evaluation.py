"""One look at a model's latents, and the ways to show it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..drawing.grid import Grid
from ..drawing.text_tables import Rows, as_html, as_text, printable
from ..errors import InputError
from .depth import depth_note, depth_panels, depth_tables, factors_of
from .estimate import score_rows, scores_text
from .explorer import write_explorer
from .findings import Findings
from .findings import Sample as Sample  # released pickles look for it here
from .given import given_text
from .mi_matrix import FULL, Room, as_grid

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Findings):
    """The results for the latents taken at `step`. A matrix that was not estimated is None.

    `joint` has I(all latents; factor) by the factor's name, and is empty if it was not estimated.
    `n_groups` is None if the rows were taken to be independent. `given` is what `latent_factor`,
    `joint` and their scores are conditioned on. `layers` has an evaluation for each layer that was
    asked for, in the order in which they ran. `version` is the release that estimated it, and None
    if that was before 0.2.0. `on_curve` is False if its weights are not those at the end of the
    training curve, as those of an earlier checkpoint are not. `usage` says which latents are
    active; it is None for a layer, for saved latents, and before 0.3.0.
    """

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
        page = Path(path).expanduser()
        page = page / "report.html" if page.is_dir() else page
        write_explorer({page.stem: [self]}, page)
        return page

    def __repr__(self) -> str:
        return printable(f"{self._heading()}\n{results_text(self)}".strip())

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
