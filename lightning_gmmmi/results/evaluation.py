"""One look at a model's latents, and the ways to show it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..drawing.grid import Grid
from ..drawing.text_tables import Rows, as_html, as_paragraph, printable, titled
from ..errors import InputError
from .depth import depth_note, depth_panels, depth_tables, factors_of
from .estimate import score_rows, scores_text
from .explorer import write_explorer
from .findings import Findings, factor_names, with_its_layers
from .findings import Sample as Sample  # released pickles look for it here
from .gains import baseline_note, gain_tables
from .given import given_text
from .matrix_grid import FULL, Room, as_grid, picture_grid, shown_entries
from .mi_matrix import MIMatrix
from .names import chosen
from .usage import inactive_latents, usage_text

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
    active; it is None for a layer, for saved latents, and before 0.3.0. `baseline` is the
    evaluation of the same rows by the baseline of `evaluate_model`, and None without one.
    """

    def plot(self, *, factors: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Each factor against the layer or, without layers, the heatmap of its first matrix.

        Args:
            factors: Only these.
            ax: Matplotlib axes to draw into; against the layer, one for each factor.
        """
        from ..drawing.heatmap import plot_heatmap

        if factors is not None:
            factors = chosen(factors, factor_names(with_its_layers(self)), "factor")
        if depth := depth_figure(self, factors=factors):
            return depth(ax)
        if not (drawn := grids(self, factors=factors)):
            remedy = " Plot one of its layers." if self.layers else ""
            raise InputError(f"This evaluation has no matrix of its own to plot.{remedy}")
        return plot_heatmap(next(iter(drawn.values())), ax)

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
        tables |= _layer_tables(self) | _baseline_tables(self)
        html = [as_html(rows, title) for title, rows in tables.items()]
        if matrix := self.latent_factor or self.latent_latent:
            html.append(as_grid(matrix, self.joint).html())
        notes = [usage_text(self.usage) if self.usage else "", *baseline_note(self).splitlines()]
        return "".join(html) + "".join(map(as_paragraph, filter(None, notes)))

    def _heading(self) -> str:
        return f"Step {self.step}, epoch {self.epoch} ({self.stage})" + _and_given(self)


def _and_given(evaluation: Evaluation) -> str:
    return f", {given_text(evaluation.given)}" if evaluation.given else ""


def _and_details(evaluation: Evaluation) -> str:
    groups = f", {evaluation.n_groups:,} groups" if evaluation.n_groups else ""
    return _and_given(evaluation) + groups


def matrices_of(evaluation: Findings) -> dict[str, MIMatrix]:
    named = {"latent_factor": evaluation.latent_factor, "latent_latent": evaluation.latent_latent}
    return {name: matrix for name, matrix in named.items() if matrix is not None}


def grids(
    evaluation: Evaluation, room: Room = FULL, factors: Sequence[str] | None = None
) -> dict[str, Grid]:
    """What a heatmap shows of each matrix, by its name."""
    shown, inactive = {}, inactive_latents(evaluation.usage)
    for name, matrix in matrices_of(evaluation).items():
        rows, columns = (evaluation._pictured or {}).get(name), shown_entries(matrix, room)[1]
        if rows and room is FULL:  # only a logged picture keeps a place for what `top_k` left out
            rows = [row for row in rows if row in matrix.latent_names]
        if factors and not matrix.symmetric:
            columns = [matrix.factor_names.index(factor) for factor in factors]
        joint = None if matrix.symmetric else evaluation.joint
        shown[name] = picture_grid(matrix, joint, inactive, rows, columns)
    return shown


def depth_figure(
    evaluation: Evaluation, subtitle: str = "", factors: Sequence[str] | None = None
) -> "Callable[..., Figure] | None":
    """What draws the depth plot, in any process; None if there is none."""
    if not (shown := factors_of(layers := evaluation.layers)):
        return None
    title = f"MI by layer, with 95% bands{_and_details(evaluation)}{subtitle}"
    panels = depth_panels(layers, factors or shown)
    return partial(_plot_depth, list(layers), panels, title, depth_note(layers))


def _plot_depth(*parts: object) -> "Figure":
    from ..drawing.depth_figure import plot_depth

    return plot_depth(*parts)  # type: ignore[arg-type]


def _layer_tables(evaluation: Evaluation) -> dict[str, Rows]:
    if not evaluation.layers:
        return {}
    if not (tables := depth_tables(evaluation.layers)):
        named = [(name, each.scores) for name, each in evaluation.layers.items()]
        return {"Scores": score_rows("layer", named)}
    return _with_details(tables, evaluation)


def _baseline_tables(evaluation: Evaluation) -> dict[str, Rows]:
    factors = factors_of({"": evaluation, **evaluation.layers})
    return _with_details(gain_tables(evaluation, factors), evaluation)


def _with_details(tables: dict[str, Rows], evaluation: Evaluation) -> dict[str, Rows]:
    details = f"({evaluation.config.unit}){_and_details(evaluation)}"
    return {f"{title} {details}": rows for title, rows in tables.items()}


def results_text(evaluation: Evaluation) -> str:
    parts = [*titled(_layer_tables(evaluation)), depth_note(evaluation.layers)]
    if evaluation.joint:
        title = f"All latents together{_and_given(evaluation)}"
        parts.append(f"{title}\n{scores_text(evaluation.joint)}")
    parts += [*titled(_baseline_tables(evaluation)), baseline_note(evaluation)]
    parts += [str(evaluation.latent_factor or evaluation.latent_latent or "")]
    parts += [usage_text(evaluation.usage)] if evaluation.usage else []
    return "\n\n".join(filter(None, [*parts, scores_text(evaluation.scores)]))
