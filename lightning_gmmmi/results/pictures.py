"""The pictures that are logged with an evaluation."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..drawing.grid import Grid
from .evaluation import Evaluation, depth_figure, grids
from .mi_matrix import CARD


def pictures_of(evaluation: Evaluation) -> dict[str, Callable[[], Any]]:
    """What draws each figure, with no more of the evaluation than it shows."""
    subtitle = f", step {evaluation.step}"
    cards = {name: partial(_card, grid, subtitle) for name, grid in grids(evaluation, CARD).items()}
    depth = depth_figure(evaluation, subtitle)
    return {**cards, "layers": depth} if depth else {**cards}


def draw(figures: dict[str, Callable[[], Any]]) -> dict[str, bytes]:
    """As PNG files. This runs in a worker, and only there does Matplotlib load."""
    from ..drawing.canvas import png

    return {name: png(figure()) for name, figure in figures.items()}


def _card(grid: Grid, subtitle: str) -> Any:
    from ..drawing.heatmap import plot_card

    return plot_card(grid, subtitle)
