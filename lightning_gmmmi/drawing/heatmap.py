"""One matrix as a heatmap."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from .canvas import literal, new_figure
from .grid import Grid

# Fixed, so that steps and runs compare. The square root keeps weak dependence visible.
TOP_OF_SCALE = 2.5
MOST_COLUMNS_WITH_TEXT = 30


def plot_heatmap(grid: Grid, subtitle: str = "") -> Figure:
    rows, columns, mean, sure = grid.row_names, grid.column_names, grid.values, grid.sure
    labels = [literal(name) for name in columns]
    slanted = max(map(len, labels)) > 10
    width = max(5.5, 1.6 + 0.8 * min(len(columns), MOST_COLUMNS_WITH_TEXT))
    figure = new_figure(width, max(2.8, 1.1 + 0.46 * len(rows) + slanted))
    axes = figure.add_subplot()

    norm = PowerNorm(0.5, 0, TOP_OF_SCALE * grid.units_per_nat)
    colours = colormaps["YlGnBu"].with_extremes(bad="#f4f4f4")
    mesh = axes.pcolormesh(
        np.ma.masked_where(~sure, mean), cmap=colours, norm=norm, edgecolors="white", linewidth=1
    )
    bar = figure.colorbar(mesh, ax=axes, extend="max", aspect=30, ticks=[0, 0.1, 0.5, 1, 2])
    bar.outline.set_visible(False)
    if len(columns) <= MOST_COLUMNS_WITH_TEXT:
        for y, x in np.ndindex(mean.shape):
            ink = "white" if norm(mean[y, x]) > 0.58 else "black"
            axes.text(
                x + 0.5,
                y + 0.5,
                grid.texts[y][x].replace(" ± ", "\n± "),
                color=ink if sure[y, x] else "#8a8a8a",
                fontsize=10.5,
                ha="center",
                va="center",
            )
    for y, x in np.argwhere(grid.flagged):
        axes.fill([x + 0.8, x + 1, x + 1], [y, y, y + 0.4], color="#d62728", linewidth=0)

    axes.set(xlim=(0, len(columns)), ylim=(len(rows), 0), frame_on=False)
    axes.set_yticks(np.arange(len(rows)) + 0.5, [literal(name) for name in rows])
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(np.arange(len(columns)) + 0.5, labels, **slant)  # type: ignore[arg-type]
    axes.tick_params(length=0)
    axes.set_title(f"{grid.title}{subtitle}", fontsize=11)
    note = f"grey: cannot be told from 0 at 95%    {grid.note}".strip()
    axes.set_xlabel(note, fontsize=8, color="#666666")
    return figure
