"""Scores and MI against the training step."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .band import Band
from .canvas import colour, literal, panels


def plot_history(
    scores: Sequence[Band], factors: Mapping[str, Sequence[Band]], unit: str
) -> Figure:
    """A panel for each score, and one for each factor with the bands of its latents."""
    figure, axes = panels(len(scores) + len(factors))
    for band, panel in zip(scores, axes, strict=False):
        draw_band(panel, band)
        _finish(panel, band.name)
    for (factor, bands), panel in zip(factors.items(), axes[len(scores) :], strict=True):
        lines = [draw_band(panel, band) for band in bands]
        panel.legend(lines, [literal(band.name) for band in bands], frameon=False, fontsize=8)
        panel.set_ylabel(f"MI ({unit})")
        _finish(panel, literal(factor))
    if any(any(band.apart) for band in chain(scores, *factors.values())):
        figure.supxlabel("◇ a validation or test of other weights than the run's last", size=9)
    return figure


def draw_band(panel: Axes, band: Band) -> Line2D:
    ink = "#333333" if band.colour is None else colour(band.colour)
    columns = np.array([band.positions, band.values, band.low, band.high], float)
    apart = np.array(band.apart or [False] * columns.shape[1], bool)
    if apart.any():
        positions, values, low, high = columns[:, apart]
        panel.vlines(positions, low, high, color=ink)
        panel.scatter(positions, values, 25, marker="D", facecolor="white", edgecolor=ink, zorder=3)
    positions, values, low, high = columns[:, ~apart]
    panel.fill_between(positions, low, high, color=ink, alpha=0.25, linewidth=0)
    if len(np.unique(positions)) == 1:
        panel.vlines(positions, low, high, color=ink)
    return panel.plot(positions, values, ".-", color=ink)[0]


def _finish(panel: Axes, title: str) -> None:
    panel.set(title=title, xlabel="step")
    panel.set_ylim(bottom=0)
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
