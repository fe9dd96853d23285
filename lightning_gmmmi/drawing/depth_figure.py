"""Each factor's MI against the layer."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .band import Panel
from .canvas import figure_of, given_axes, literal, new_figure
from .curves import draw_panel, each_once, marks_note

MOST_TICKS = 16
MOST_COLUMNS = 3


def plot_depth(
    layers: Sequence[str], panels: Sequence[Panel], title: str, note: str, ax: Any = None
) -> Figure:
    n_rows = math.ceil(len(panels) / MOST_COLUMNS)
    n_columns = math.ceil(len(panels) / n_rows)
    if ax is None:
        figure = new_figure(max(5.2, 3.4 * n_columns), 0.9 + 2.5 * n_rows, dpi=130)
        all_axes = [figure.add_subplot(n_rows, n_columns, 1 + i) for i in range(len(panels))]
    else:
        all_axes = given_axes(ax, [panel.title for panel in panels])
    legend: dict[str, Line2D] = {}
    for panel, axes in zip(panels, all_axes, strict=True):
        legend |= draw_panel(axes, panel)
        name_ticks(axes, layers)
    legend = each_once(legend)
    if ax is not None:
        all_axes[0].legend(legend.values(), legend, frameon=False, fontsize=8)
        return figure_of(all_axes)
    for index, axes in enumerate(all_axes):
        axes.set_ylabel(axes.get_ylabel() * (index % n_columns == 0))
        axes.spines[["top", "right"]].set_visible(False)
    options = {
        "ncols": 2 if len(legend) > 3 else 3,
        "frameon": False,
        "fontsize": 9,
        "title_fontsize": 8,
    }
    notes = marks_note(panels, note) or None
    figure.legend(legend.values(), legend, loc="outside lower center", title=notes, **options)
    figure.suptitle(literal(title, len(title)), fontsize=10.5, wrap=True)
    return figure


def name_ticks(axes: Axes, layers: Sequence[str]) -> None:
    stem, labels = _without_stem(layers)
    ticks = range(0, len(layers), math.ceil(len(layers) / MOST_TICKS))
    slanted = len(ticks) * (1 + max(map(len, labels))) > 34
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xlim(-0.3, len(layers) - 0.7)
    axes.set_xticks(ticks, [literal(labels[i], 20) for i in ticks], fontsize=9, **slant)  # type: ignore[arg-type]
    axes.set_xlabel(literal(stem.removesuffix("."), 40), fontsize=9)


def _without_stem(layers: Sequence[str]) -> tuple[str, list[str]]:
    """What all names start with, up to a dot, and the rest of each."""
    stems = ("", *(layers[0][: end + 1] for end, mark in enumerate(layers[0]) if mark == "."))
    stem = max((each for each in stems if all(name.startswith(each) for name in layers)), key=len)
    return stem, [name.removeprefix(stem) for name in layers]
