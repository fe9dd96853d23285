"""One matrix as a heatmap, or as curves where its factors are radial bins."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ..information.config import UNITS_PER_NAT
from ..information.matrix_type import MIMatrix
from .canvas import colour, literal, new_figure
from .tables import cell_text, flag_note, matrix_title, shown_cells

# Fixed, so that steps and runs compare. The square root keeps weak dependence visible.
TOP_OF_SCALE = 2.5
MOST_COLUMNS_WITH_TEXT = 30


def plot_matrix(matrix: MIMatrix, subtitle: str = "") -> Figure:
    rows, columns = shown_cells(matrix)
    window = np.ix_(rows, columns)
    mean, sure = matrix.mean[window], matrix.significant()[window]
    labels = [literal(matrix.factor_names[j]) for j in columns]
    slanted = max(map(len, labels)) > 10
    width = max(5.5, 1.6 + 0.8 * min(len(columns), MOST_COLUMNS_WITH_TEXT))
    figure = new_figure(width, max(2.8, 1.1 + 0.46 * len(rows) + slanted))
    axes = figure.add_subplot()

    norm = PowerNorm(0.5, 0, TOP_OF_SCALE * UNITS_PER_NAT[matrix.unit])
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
                cell_text(matrix, rows[y], columns[x], "\n± "),
                color=ink if sure[y, x] else "#8a8a8a",
                fontsize=10.5,
                ha="center",
                va="center",
            )
    for y, x in np.argwhere(matrix.flag_bits[window]):
        axes.fill([x + 0.8, x + 1, x + 1], [y, y, y + 0.4], color="#d62728", linewidth=0)

    axes.set(xlim=(0, len(columns)), ylim=(len(rows), 0), frame_on=False)
    axes.set_yticks(np.arange(len(rows)) + 0.5, [literal(matrix.latent_names[i]) for i in rows])
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(np.arange(len(columns)) + 0.5, labels, **slant)  # type: ignore[arg-type]
    axes.tick_params(length=0)
    axes.set_title(f"{matrix_title(matrix)}{subtitle}", fontsize=11)
    note = f"grey: cannot be told from 0 at 95%    {flag_note(matrix)}".strip()
    axes.set_xlabel(note, fontsize=8, color="#666666")
    return figure


def plot_profile(matrix: MIMatrix, radii: np.ndarray | None) -> Figure:
    """Each latent's MI, with its 95% band, against the radius of each factor's bin."""
    positions = 1 + np.arange(matrix.shape[1]) if radii is None else radii
    label, scale = ("radial bin", "linear") if radii is None else ("radius", "log")
    figure = new_figure(6.5, 4)
    axes = figure.add_subplot()
    low, high = matrix.interval()
    for i in shown_cells(matrix)[0]:
        name = literal(matrix.latent_names[i])
        axes.plot(positions, matrix.mean[i], "o-", markersize=3, color=colour(i), label=name)
        axes.fill_between(positions, low[i], high[i], color=colour(i), alpha=0.25, linewidth=0)
    axes.set(xscale=scale, xlabel=label, ylabel=f"MI ({matrix.unit}), with 95% band")
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure
