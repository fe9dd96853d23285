"""Curves with their bands and marks, as all line plots draw them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .band import Band, Panel
from .canvas import colour, literal

MOST_MARKED_POINTS = 60
MOST_POSSIBLE = "the most possible"
BOUND = " (≥)"
FLAG_RED = "#d62728"


def draw_panel(axes: Axes, panel: Panel) -> dict[str, Line2D]:
    """Gives its lines, by their labels in a legend."""
    lines = {label_of(band): draw_band(axes, band) for band in panel.bands}
    if panel.entropy > 0:
        style: dict[str, Any] = {"color": "#777777", "linestyle": ":", "linewidth": 1.2}
        lines[MOST_POSSIBLE] = axes.axhline(panel.entropy, **style)
    axes.set(title=literal(panel.title), ylabel=panel.quantity)
    axes.set_ylim(0, 1.04 * max(axes.get_ylim()[1], np.nan_to_num(panel.entropy)))
    return lines


def quantity_with_bound(panel: Panel) -> str:
    """For a panel of one band, which has no legend."""
    return "\n".join(
        filter(None, [panel.quantity, "a lower bound (≥)" * any(panel.bands[0].bounds)])
    )


def label_of(band: Band) -> str:
    """A legend would leave out a label that starts with an underscore."""
    return " " * band.name.startswith("_") + literal(band.name) + BOUND * any(band.bounds)


def each_once(legend: Mapping[str, Any]) -> dict[str, Any]:
    """A curve may be a bound in some panels only."""
    names = dict.fromkeys(label.removesuffix(BOUND) for label in legend)
    labels = (name + BOUND * (name + BOUND in legend) for name in names)
    return {label: legend[label] for label in labels}


def ink_of(band: Band) -> Any:
    return "#333333" if band.colour is None else colour(band.colour)


def draw_band(axes: Axes, band: Band) -> Line2D:
    ink = ink_of(band)
    stroke, opacity = ("--", 0.12) if band.is_dashed else ("-", 0.25)
    columns = np.array([band.positions, band.values, band.low, band.high], float)
    apart, bounds, flagged = (
        np.array(each or [False] * columns.shape[1], bool)
        for each in (band.apart, band.bounds, band.flagged)
    )
    if apart.any():
        positions, values, low, high = columns[:, apart]
        axes.vlines(positions, low, high, color=ink)
        axes.scatter(positions, values, 25, marker="D", facecolor="white", edgecolor=ink, zorder=3)
    positions, values, low, high = columns[:, ~apart]
    axes.fill_between(positions, low, high, color=ink, alpha=opacity, linewidth=0)
    if len(np.unique(positions)) == 1:
        axes.vlines(positions, low, high, color=ink)
    if len(positions) > MOST_MARKED_POINTS:
        _mark_along_the_edge(axes, columns[0, flagged])
        return axes.plot(positions, values, stroke, color=ink, linewidth=0.8)[0]
    mark_points(axes, columns[0], columns[1], ink, bounds & ~apart, flagged)
    return axes.plot(positions, values, f".{stroke}", color=ink)[0]


def mark_points(
    axes: Axes, x: np.ndarray, y: np.ndarray, ink: Any, bounds: np.ndarray, flagged: np.ndarray
) -> None:
    if bounds.any():
        axes.scatter(x[bounds], y[bounds], 34, marker="^", color=ink, linewidths=0, zorder=3)
    for point in zip(x[flagged], y[flagged], strict=True):
        axes.annotate("*", point, (2, 1), textcoords="offset points", color=FLAG_RED)


def _mark_along_the_edge(axes: Axes, positions: np.ndarray) -> None:
    """Among so many points, a star on each that is flagged would hide the curve."""
    if len(positions):
        style: dict[str, Any] = {"color": FLAG_RED, "linewidth": 0.3, "alpha": 0.5}
        axes.vlines(positions, 0.975, 1, transform=axes.get_xaxis_transform(), **style)


def marks_note(panels: Sequence[Panel], of_flags: str = "") -> str:
    """What the marks in these panels mean."""
    bands = [band for panel in panels for band in panel.bands]
    flagged = [band for band in bands if any(band.flagged)]
    is_dense = [len(band.flagged) > MOST_MARKED_POINTS for band in flagged]
    notes = {
        "▲ a lower bound (≥)": any(any(band.bounds) for band in bands),
        of_flags or "* flagged": not all(is_dense),
        "red ticks: flagged": any(is_dense),
        "◇ a validation or test of other weights than the run's last": any(
            any(band.apart) for band in bands
        ),
    }
    return "    ".join(note for note, is_needed in notes.items() if is_needed)
