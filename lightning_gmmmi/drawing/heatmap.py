"""One matrix as a heatmap: in full, or as a card that reads at a width of 340 pixels."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from .canvas import literal, new_figure
from .grid import TOP_OF_SCALE, Grid

MOST_COLUMNS_WITH_TEXT = 30
APART = 0.3  # of a row's height
STRONG = 0.1  # nat
LONGEST_ON_CARD = 13
GREY = "#8a8a8a"


def plot_heatmap(grid: Grid) -> Figure:
    n_rows, n_columns = grid.values.shape
    labels = [literal(name) for name in grid.column_names]
    slanted = max(map(len, labels)) > 10
    width = max(5.5, 1.6 + 0.8 * min(n_columns, MOST_COLUMNS_WITH_TEXT))
    figure = new_figure(width, max(2.8, 1.1 + 0.46 * n_rows + slanted))
    axes = figure.add_subplot()
    mesh, tops = _entries(axes, grid, [literal(name) for name in grid.row_names], labels, slanted)
    bar = figure.colorbar(mesh, ax=axes, extend="max", aspect=30, ticks=[0, 0.1, 0.5, 1, 2])
    bar.outline.set_visible(False)
    for y, x in np.ndindex(n_rows, n_columns) if n_columns <= MOST_COLUMNS_WITH_TEXT else ():
        text = grid.texts[y][x].replace(" ± ", "\n± ")
        _write(axes, x, tops[y] + 0.5, text, _ink(grid, mesh, y, x), 10.5)
    axes.set_title(literal(grid.title, len(grid.title)), fontsize=11, wrap=True)
    axes.set_xlabel(_note(grid), fontsize=8, color="#666666")
    return figure


def plot_card(grid: Grid, subtitle: str) -> Figure:
    """Strong entries in large type. Error bars and weak entries show when it is enlarged."""
    n_rows, n_columns = grid.values.shape
    rows, columns = (
        [literal(name, LONGEST_ON_CARD) for name in names]
        for names in (grid.row_names, grid.column_names)
    )
    slanted = n_columns * max(map(len, columns)) > 36
    figure = new_figure(4.2, 0.8 + max(1.2, 0.23 * n_rows) + 0.45 * slanted, dpi=200)
    axes = figure.add_subplot()
    mesh, tops = _entries(axes, grid, rows, columns, slanted)
    size = min(11.0, 100 / n_columns)
    for y, x in np.ndindex(n_rows, n_columns):
        value, _, error = grid.texts[y][x].partition(" ± ")
        ink = _ink(grid, mesh, y, x)
        if grid.sure[y, x] and grid.values[y, x] >= STRONG * grid.units_per_nat:
            sign = "≥" * value.startswith("≥")
            _write(axes, x, tops[y] + 0.44, f"{sign}{grid.values[y, x]:.2f}", ink, size)
            _write(axes, x, tops[y] + 0.83, error and f"± {error}", ink, 0.33 * size)
        else:
            _write(axes, x, tops[y] + 0.5, grid.texts[y][x], ink, 0.4 * size)
    axes.tick_params(labelsize=10.5, pad=2)
    figure.suptitle(literal(grid.title, len(grid.title)) + subtitle, fontsize=10.5, wrap=True)
    figure.supxlabel(_note(grid), fontsize=5, color="#666666")
    return figure


def _entries(
    axes: Axes, grid: Grid, rows: list[str], columns: list[str], slanted: bool
) -> tuple[QuadMesh, np.ndarray]:
    """The colours, and where each row starts."""
    tops = np.arange(len(rows), dtype=float)
    tops[grid.gap_above or len(rows) :] += APART
    norm = PowerNorm(0.5, 0, TOP_OF_SCALE * grid.units_per_nat)
    colours = colormaps["YlGnBu"].with_extremes(bad="#f4f4f4")
    values, edges = np.ma.masked_where(~grid.sure, grid.values), np.arange(len(columns) + 1)
    for top, row in zip(tops, values, strict=True):
        mesh = axes.pcolormesh(
            edges, [top, top + 1], row[None], cmap=colours, norm=norm, edgecolors="white", lw=0.6
        )
    for y, x in np.argwhere(grid.flagged):
        axes.fill([x + 0.8, x + 1, x + 1], tops[y] + np.array([0, 0, 0.4]), color="#d62728", lw=0)
    axes.set(xlim=(0, len(columns)), ylim=(tops[-1] + 1, 0), frame_on=False)
    axes.set_yticks(tops + 0.5, rows)
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(edges[:-1] + 0.5, columns, **slant)  # type: ignore[arg-type]
    axes.tick_params(length=0)
    return mesh, tops


def _ink(grid: Grid, mesh: QuadMesh, y: int, x: int) -> str:
    if not grid.sure[y, x]:
        return GREY
    return "white" if np.asarray(mesh.norm(grid.values[y, x])) > 0.58 else "black"


def _write(axes: Axes, x: int, y: float, text: str, ink: str, size: float) -> None:
    axes.text(x + 0.5, y, text, color=ink, fontsize=size, ha="center", va="center", in_layout=False)


def _note(grid: Grid) -> str:
    bound = "≥ a lower bound" * any("≥" in text for row in grid.texts for text in row)
    return "    ".join(filter(None, ["grey: cannot be told from 0 at 95%", bound, grid.note]))
