"""Scores and MI against the training step, and the scores of several runs."""

from collections.abc import Mapping, Sequence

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
        _draw(panel, band)
        _finish(panel, band.name)
    for (factor, bands), panel in zip(factors.items(), axes[len(scores) :], strict=True):
        lines = [_draw(panel, band) for band in bands]
        panel.legend(lines, [literal(band.name) for band in bands], frameon=False, fontsize=8)
        panel.set_ylabel(f"MI ({unit})")
        _finish(panel, literal(factor))
    return figure


def plot_runs(
    runs: Sequence[str], scores: Mapping[str, Mapping[str, tuple[float, float, float]]]
) -> Figure:
    """A panel for each score, with its (value, low, high) in each run that has it."""
    figure, axes = panels(max(1, len(scores)))
    for (name, by_run), panel in zip(scores.items(), axes, strict=False):
        for run, (value, *interval) in by_run.items():
            index = runs.index(run)
            panel.plot(interval, [index, index], color=colour(index))
            panel.plot(value, index, "o", color=colour(index), clip_on=False)
        panel.set_yticks(range(len(runs)), [literal(label) for label in runs], fontsize=8)
        panel.set(title=name, ylim=(len(runs) - 0.5, -0.5))
        panel.set_xlim(left=0)
    return figure


def _draw(panel: Axes, band: Band) -> Line2D:
    ink = "#333333" if band.colour is None else colour(band.colour)
    panel.fill_between(band.positions, band.low, band.high, color=ink, alpha=0.25, linewidth=0)
    if len(np.unique(band.positions)) == 1:
        panel.vlines(band.positions, band.low, band.high, color=ink)
    return panel.plot(band.positions, band.values, ".-", color=ink)[0]


def _finish(panel: Axes, title: str) -> None:
    panel.set(title=title, xlabel="step")
    panel.set_ylim(bottom=0)
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
