"""Scores and MI against a hyperparameter."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from ..array_types import Floats
from .band import Band, Panel, Sweep
from .canvas import figure_of, literal, panels
from .curves import draw_panel, ink_of, mark_points, marks_note, quantity_with_bound
from .profile_figure import scale_of

MOST_TICKS = 8


def plot_sweep(sweep: Sweep, ax: Any = None) -> Figure:
    all_axes = panels([panel.title for panel in sweep.panels], ax)
    for panel, runs, axes in zip(sweep.panels, sweep.runs, all_axes, strict=True):
        (band,) = panel.bands
        _draw_settings(axes, band, runs, sweep.is_numeric)
        draw_panel(axes, Panel(panel.title, [], panel.entropy, quantity_with_bound(panel)))
        _label(axes, sweep)
    figure = figure_of(all_axes)
    if ax is None:
        notes = ["bars: 95% intervals over seeds", "grey: single runs", marks_note(sweep.panels)]
        notes += ["dotted: the most possible"] * any(each.entropy > 0 for each in sweep.panels)
        figure.supxlabel("    ".join(filter(None, notes)), size=9, wrap=True)
    return figure


def _draw_settings(axes: Axes, band: Band, runs: list[Floats], is_joined: bool) -> None:
    """One seed has no bar: its interval is everything."""
    ink = ink_of(band)
    x, mean, low, high = np.array([band.positions, band.values, band.low, band.high], float)
    counts = np.array(list(map(len, runs)))
    has_bar = counts > 1
    reach = np.array([mean - low, high - mean])[:, has_bar].clip(0)
    axes.plot(x, mean, "o-" if is_joined else "o", color=ink, markersize=3.5, linewidth=1)
    axes.errorbar(x[has_bar], mean[has_bar], reach, fmt="none", color=ink, capsize=3, linewidth=1)
    mark_points(axes, x, mean, ink, np.array(band.bounds), np.array(band.flagged))
    points = np.c_[x.repeat(counts), np.concatenate(runs)]
    beside = offset_copy(axes.transData, axes.figure.figure, x=-6, units="points")
    axes.plot(*points.T, ".", color="#999999", markersize=4, transform=beside, clip_on=False)
    axes.update_datalim(points)
    axes.autoscale_view()


def _label(axes: Axes, sweep: Sweep) -> None:
    if sweep.is_numeric:
        axes.set_xscale(scale_of(np.sort(sweep.positions)))
    axes.update_datalim([(x, 0) for x in sweep.positions], updatey=False)
    axes.margins(x=0.1)
    if len(sweep.labels) <= MOST_TICKS or not sweep.is_numeric:
        labels = [literal(label, 20) for label in sweep.labels]
        is_long = len(labels) * max(map(len, labels)) > 28
        slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(sweep.positions, labels, **(slant if is_long else {}))
        axes.set_xticks([], minor=True)
    axes.set_xlabel(literal(sweep.by, 40))
