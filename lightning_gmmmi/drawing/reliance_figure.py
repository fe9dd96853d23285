"""How much of each factor is held, above how much it is used."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .band import Band, Panel
from .canvas import figure_of, given_axes, literal, new_figure
from .curves import draw_band, each_once, ink_of, label_of, mark_points, marks_note
from .depth_figure import name_ticks

MOST_COLUMNS = 4
SIDESTEP = 0.1  # of points that share a place


def plot_reliance(
    places: Sequence[str], pairs: Sequence[tuple[Panel, Panel]], are_layers: bool, ax: Any
) -> Figure:
    """`places` name the positions, and each pair has a column. Only layers make a curve."""
    if ax is None:
        grid = _new_axes(len(pairs))
    else:
        titles = [f"{upper.title} ({what})" for what in ("held", "used") for upper, _ in pairs]
        grid = np.reshape(np.array(given_axes(ax, titles), object), (2, -1)).T
    legend: dict[str, Any] = {}
    for pair, column in zip(pairs, grid, strict=True):
        for panel, axes in zip(pair, column, strict=True):
            axes.axhline(0, color="#aaaaaa", linewidth=0.8, zorder=0)
            legend |= {label_of(band): _draw(axes, band, are_layers) for band in panel.bands}
            axes.set(title=literal(panel.title), ylabel=panel.quantity)
            name_ticks(axes, places)
    legend = each_once(legend)
    style: dict[str, Any] = {"frameon": False, "fontsize": 9, "title_fontsize": 8}
    if ax is not None:
        grid[0, 0].legend(legend.values(), legend, **style)
        return figure_of(list(grid.flat))
    for upper, _ in grid:
        upper.set_xlabel("")
        upper.tick_params(labelbottom=False)
    figure = figure_of(list(grid.flat))
    notes = marks_note([panel for pair in pairs for panel in pair]) or None
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=2, title=notes, **style
    )
    figure.suptitle("Held, and used, with 95% intervals", fontsize=10.5)
    return figure


def _new_axes(n_pairs: int) -> np.ndarray:
    """(n_pairs, 2). Each kind has one scale, so that noise does not fill a panel."""
    n_rows = -(-n_pairs // MOST_COLUMNS)
    n_columns = -(-n_pairs // n_rows)
    figure = new_figure(max(5.2, 3.4 * n_columns), 1.1 + 4.2 * n_rows, dpi=130)
    grid = np.full((n_pairs, 2), None, object)
    for pair, kind in np.ndindex(grid.shape):
        row, column = divmod(pair, n_columns)
        place = 1 + (2 * row + kind) * n_columns + column
        axes = figure.add_subplot(2 * n_rows, n_columns, place, sharey=grid[0, kind])
        axes.spines[["top", "right"]].set_visible(False)
        grid[pair, kind] = axes
    return grid


def _draw(axes: Axes, band: Band, is_curve: bool) -> Any:
    """Gives what stands for it in a legend."""
    if is_curve:
        return draw_band(axes, band)
    ink, values = ink_of(band), np.asarray(band.values)
    places = np.asarray(band.positions) + (SIDESTEP if band.is_dashed else -SIDESTEP)
    axes.vlines(places, band.low, band.high, color=ink)
    bounds = np.array(band.bounds)
    mark_points(axes, places, values, ink, np.zeros_like(bounds), np.array(band.flagged))
    style: dict[str, Any] = {"color": ink, "markerfacecolor": "white" if band.is_dashed else ink}
    (exact,) = axes.plot(places[~bounds], values[~bounds], "o", markersize=5, **style)
    (bounded,) = axes.plot(places[bounds], values[bounds], "^", **style)
    return bounded if bounds.all() else exact
