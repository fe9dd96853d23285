"""The pictures that are logged with an evaluation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..drawing.grid import Grid
from .context import step_in_logs
from .evaluation import Evaluation, depth_figure, grids, matrices_of
from .matrix_grid import CARD, pictured_rows


class PicturedRows:
    """The latents of a run's heatmaps, which keep their rows from step to step."""

    def __init__(self, last: Evaluation | None) -> None:
        self._rows: Mapping[str, Sequence[str]] = (last and last._pictured) or {}

    def settle(self, evaluation: Evaluation) -> Evaluation:
        """The next one, with its rows."""
        self._rows = {
            name: pictured_rows(matrix, self._rows.get(name, ()))
            for name, matrix in matrices_of(evaluation).items()
        }
        return replace(evaluation, _pictured=self._rows)


def pictures_of(evaluation: Evaluation) -> dict[str, Callable[[], Any]]:
    """What draws each figure, with no more of the evaluation than it shows."""
    subtitle = f", step {step_in_logs(evaluation)}"
    cards = {name: partial(_card, grid, subtitle) for name, grid in grids(evaluation, CARD).items()}
    depth = depth_figure(evaluation, subtitle)
    return {**cards, "layers": depth} if depth else {**cards}


def draw(figure: Callable[[], Any]) -> bytes:
    """As a PNG file. This runs in a worker, and only there does Matplotlib load."""
    from ..drawing.canvas import png

    return png(figure())


def _card(grid: Grid, subtitle: str) -> Any:
    from ..drawing.heatmap import plot_card

    return plot_card(grid, subtitle)
