"""Scores and MI against the training step."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .band import Panel
from .canvas import figure_of, panels
from .curves import MOST_POSSIBLE, draw_panel, marks_note, quantity_with_bound

LETTERS_IN_LEGEND = 42  # in one row


def plot_history(shown: Sequence[Panel], ax: Any = None) -> Figure:
    all_axes = panels([panel.title for panel in shown], ax)
    for panel, axes in zip(shown, all_axes, strict=True):
        lines = draw_panel(axes, panel)
        if lines.pop(MOST_POSSIBLE, None):
            place = (0.01, panel.entropy), (0, -2), ("axes fraction", "data"), "offset points"
            axes.annotate("entropy", *place, va="top", fontsize=8, color="#777777")
        if panel.quantity:
            _add_legend(axes, lines)
        else:
            axes.set_ylabel(quantity_with_bound(panel))
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure = figure_of(all_axes)
    if ax is None and (note := marks_note(shown)):
        figure.supxlabel(note, size=9, wrap=True)
    return figure


def _add_legend(axes: Axes, lines: dict[str, Line2D]) -> None:
    """In room of its own, above the curves."""
    n_columns = max(1, min(4, LETTERS_IN_LEGEND // (3 + max(map(len, lines)))))
    n_rows = math.ceil(len(lines) / n_columns)
    axes.set_ylim(top=axes.get_ylim()[1] / max(0.4, 1 - 0.1 * n_rows))
    spacing = {"handlelength": 1.2, "columnspacing": 0.9, "handletextpad": 0.4, "borderaxespad": 0}
    options: dict[str, Any] = {"frameon": False, "fontsize": 8, "ncols": n_columns, **spacing}
    axes.legend(lines.values(), lines, loc="upper left", **options)
