"""One matrix as a heatmap: in full, or as a card that reads at a width of 340 pixels."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .canvas import LONGEST_LABEL, figure_of, given_axes, literal, new_figure
from .cell_texts import Cell, CellTexts
from .curves import FLAG_RED
from .grid import TOP_OF_SCALE, Grid

MOST_COLUMNS_WITH_TEXT = 30
MOST_TALL_ROWS = 21
APART = 0.3  # of a row's height
STRONG = 0.1  # nat
LONGEST_ON_CARD = 15
GREY = "#8a8a8a"
LETTER = 0.62  # the width of a letter, over its size


def plot_heatmap(grid: Grid, ax: Any = None) -> Figure:
    n_rows, n_columns = grid.values.shape
    if ax is None:
        cell_width = 0.8 if n_rows <= MOST_TALL_ROWS else 1.1
        width = max(5.5, 1.6 + min(cell_width * n_columns, 15))
        height = max(2.8, 1.6 + 0.46 * min(n_rows, MOST_TALL_ROWS), 0.22 * n_rows)
        axes = new_figure(width, height).add_subplot()
    else:
        (axes,) = given_axes(ax, ["the heatmap"])
    mesh, middles = _entries(axes, grid)
    ticks = [0, 0.1, 0.5, 1, 2]
    bar = axes.figure.colorbar(mesh, ax=axes, extend="max", aspect=30, ticks=ticks)
    bar.outline.set_visible(False)
    _label(axes, grid, middles, LONGEST_LABEL, 10.0)
    cells = [
        Cell(x + 0.5, middles[y], _ink(grid, mesh, y, x), _wordings(grid.texts[y][x]))
        for y, x in _written(grid)
    ]
    CellTexts(axes, cells, largest=10.5, smallest=4, share=0.9)
    axes.set_title(literal(grid.title, len(grid.title)), fontsize=11, wrap=True)
    axes.set_xlabel(_note(grid, "    " if ax is None else "\n"), size=8, color="#666666", wrap=True)
    return figure_of([axes])


def plot_card(grid: Grid, subtitle: str) -> Figure:
    """Strong entries in large type. Error bars and weak entries show when it is enlarged."""
    n_rows = len(grid.values)
    height = max(1.2, 0.23 * min(n_rows, MOST_TALL_ROWS), 0.12 * n_rows)
    figure = new_figure(4.2, 1.1 + height, dpi=200)
    axes = figure.add_subplot()
    mesh, middles = _entries(axes, grid)
    _label(axes, grid, middles, LONGEST_ON_CARD, 10.5)
    values, errors, weak = [], [], []
    for y, x in _written(grid):
        text, ink = grid.texts[y][x], _ink(grid, mesh, y, x)
        if grid.sure[y, x] and grid.values[y, x] >= STRONG * grid.units_per_nat:
            value = "≥" * text.startswith("≥") + f"{grid.values[y, x]:.2f}"
            values.append(Cell(x + 0.5, middles[y] - 0.08, ink, (value,)))
            errors.append(
                Cell(x + 0.5, middles[y] + 0.34, ink, ("".join(text.partition("±")[1:]),))
            )
        else:
            weak.append(Cell(x + 0.5, middles[y], ink, _wordings(text)))
    CellTexts(axes, values, largest=11, smallest=2.5, share=0.62)
    CellTexts(axes, errors, largest=3.6, smallest=2, share=0.22)
    CellTexts(axes, weak, largest=4.4, smallest=2.5, share=0.9)
    axes.tick_params(pad=2)
    figure.suptitle(literal(grid.title, len(grid.title)) + subtitle, fontsize=10.5, wrap=True)
    figure.supxlabel(_note(grid, "    "), fontsize=5, color="#666666", wrap=True)
    return figure


def _written(grid: Grid) -> list[tuple[int, int]]:
    """The cells that get a number."""
    has_room = grid.values.shape[1] <= MOST_COLUMNS_WITH_TEXT
    return [(y, x) for y, x in np.ndindex(grid.values.shape) if has_room and grid.texts[y][x]]


def _wordings(text: str) -> tuple[str, str, str]:
    """On two lines, on one, and without its error bar."""
    value, has_error, _ = text.partition(" ± ")
    return text.replace(" ± ", "\n± "), text, value + "*" * bool(has_error and text[-1] == "*")


def _entries(axes: Axes, grid: Grid) -> tuple[QuadMesh, np.ndarray]:
    """The colours, and the middle of each row."""
    n_rows, n_columns = grid.values.shape
    tops = np.arange(n_rows, dtype=float)
    tops[grid.gap_above or n_rows :] += APART
    norm = PowerNorm(0.5, 0, TOP_OF_SCALE * grid.units_per_nat)
    colours = colormaps["YlGnBu"].with_extremes(bad="#f4f4f4")
    values, edges = np.ma.masked_where(~grid.sure, grid.values), np.arange(n_columns + 1)
    for rows in np.split(np.arange(n_rows), [grid.gap_above] if grid.gap_above else []):
        borders = tops[rows[0]] + np.arange(len(rows) + 1)
        mesh = axes.pcolormesh(
            edges, borders, values[rows], cmap=colours, norm=norm, edgecolors="white", lw=0.6
        )
    for y, x in np.argwhere(grid.flagged):
        axes.fill([x + 0.8, x + 1, x + 1], tops[y] + np.array([0, 0, 0.4]), color=FLAG_RED, lw=0)
    axes.set(xlim=(0, n_columns), ylim=(tops[-1] + 1, 0), frame_on=False)
    for top, name in zip(tops, grid.row_names, strict=True):
        if name in grid.inactive:
            hatching = Rectangle((0, top), n_columns, 1, fill=False, hatch="////", lw=0)
            axes.add_patch(hatching).set_edgecolor("#d4d4d4")
    return mesh, tops + 0.5


def _label(axes: Axes, grid: Grid, middles: np.ndarray, longest: int, size: float) -> None:
    """Names have at most this length and size.

    They are slanted, turned and made smaller as far as the cells require.
    """
    rows, columns = (
        [literal(name, longest) for name in names] for names in (grid.row_names, grid.column_names)
    )
    points = np.array(axes.get_window_extent().size) * 72 / axes.figure.dpi
    width, height = points / (len(columns), len(rows))
    style: dict[str, Any] = {"fontsize": size}
    if LETTER * size * max(map(len, columns)) > width:
        style |= {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    if width < 2.2 * size and "rotation" in style:
        style = {"fontsize": min(size, 0.85 * width), "rotation": 90}
    axes.set_yticks(middles, rows, fontsize=min(size, 0.85 * height))
    axes.set_xticks(np.arange(len(columns)) + 0.5, columns, **style)
    axes.tick_params(length=0)
    for name, label in zip(grid.row_names, axes.get_yticklabels(), strict=True):
        if name in grid.inactive:
            label.set_color(GREY)


def _ink(grid: Grid, mesh: QuadMesh, y: int, x: int) -> str:
    if not grid.sure[y, x]:
        return GREY
    return "white" if np.asarray(mesh.norm(grid.values[y, x])) > 0.58 else "black"


def _note(grid: Grid, between: str) -> str:
    bound = "≥ a lower bound" * any("≥" in text for row in grid.texts for text in row)
    inactive = "hatched: an inactive latent" * bool(grid.inactive)
    empty = "empty: left out by top_k" * (not all(map(any, grid.texts)))
    notes = ["grey: cannot be told from 0 at 95%", inactive, empty, bound, grid.note]
    return between.join(filter(None, notes))
