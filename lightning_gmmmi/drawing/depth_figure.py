"""Each factor's MI against the layer."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .band import DepthPanel
from .canvas import literal, new_figure
from .history_figure import draw_band

MOST_TICKS = 16
MOST_COLUMNS = 3


def plot_depth(
    layers: Sequence[str], panels: Sequence[DepthPanel], unit: str, title: str, note: str
) -> Figure:
    n_rows = math.ceil(len(panels) / MOST_COLUMNS)
    n_columns = math.ceil(len(panels) / n_rows)
    figure = new_figure(max(5.2, 3.4 * n_columns), 0.9 + 2.5 * n_rows, dpi=130)
    stem, labels = _without_stem(layers)
    ticks = range(0, len(layers), math.ceil(len(layers) / MOST_TICKS))
    slanted = len(ticks) * (1 + max(map(len, labels))) > 34
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    legend: dict[int | None, tuple[Line2D, str]] = {}
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(n_rows, n_columns, 1 + index)
        for band in panel.bands:
            line = draw_band(axes, band)
            legend.setdefault(band.colour, (line, band.name))
            for x, y in np.c_[band.positions, band.values][list(band.flagged)]:
                axes.annotate("*", (x, y), (2, 1), textcoords="offset points", color="#d62728")
        if panel.entropy > 0:
            line = axes.axhline(panel.entropy, color="#777777", linestyle=":", linewidth=1.2)
            legend[-1] = line, "the most possible"
        axes.set(title=literal(panel.factor), xlim=(-0.3, len(layers) - 0.7))
        axes.set_ylim(0, 1.04 * axes.get_ylim()[1])
        axes.set_xticks(ticks, [literal(labels[i], 20) for i in ticks], fontsize=9, **slant)  # type: ignore[arg-type]
        axes.set_xlabel(literal(stem.removesuffix("."), 40), fontsize=9)
        axes.set_ylabel(f"MI ({unit})" * (index % n_columns == 0))
        axes.spines[["top", "right"]].set_visible(False)
    lines, names = zip(*legend.values(), strict=True)
    options = {"ncols": 3, "frameon": False, "fontsize": 9, "title_fontsize": 8}
    figure.legend(lines, names, loc="outside lower center", title=note or None, **options)
    figure.suptitle(literal(title, len(title)), fontsize=10.5, wrap=True)
    return figure


def _without_stem(layers: Sequence[str]) -> tuple[str, list[str]]:
    """What all names start with, up to a dot, and the rest of each."""
    stems = ("", *(layers[0][: end + 1] for end, mark in enumerate(layers[0]) if mark == "."))
    stem = max((each for each in stems if all(name.startswith(each) for name in layers)), key=len)
    return stem, [name.removeprefix(stem) for name in layers]
