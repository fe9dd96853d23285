"""Scores and MI against the training step."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .band import Panel
from .canvas import figure_of, panels
from .curves import draw_panel, marks_note


def plot_history(shown: Sequence[Panel], ax: Any = None) -> Figure:
    all_axes = panels([panel.title for panel in shown], ax)
    for panel, axes in zip(shown, all_axes, strict=True):
        lines = draw_panel(axes, panel)
        if panel.quantity or any(panel.bands[0].bounds):
            axes.legend(lines.values(), lines, frameon=False, fontsize=8)
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    figure = figure_of(all_axes)
    if ax is None and (note := marks_note(shown)):
        figure.supxlabel(note, size=9, wrap=True)
    return figure
