"""MI along an axis, such as a radius or a wavelength."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .band import Panel, Profile
from .canvas import figure_of, given_axes, literal, new_figure
from .curves import draw_panel, marks_note

MOST_POINTS_TOGETHER = 200  # longer curves would hide each other, so each gets a panel


def plot_profile(profile: Profile, ax: Any = None) -> Figure:
    positions, bands = np.asarray(profile.bands[0].positions), profile.bands
    is_stacked = len(positions) > MOST_POINTS_TOGETHER if ax is None else np.size(ax) > 1
    groups = [[band] for band in bands] if is_stacked else [bands]
    shown = [Panel("", group, quantity=profile.quantity) for group in groups]
    if ax is None:
        all_axes = _new_axes(len(shown), is_stacked)
    else:
        all_axes = given_axes(ax, [", ".join(band.name for band in group) for group in groups])
    top = np.nanmax([[band.values, band.high] for band in bands], initial=0)
    for panel, axes in zip(shown, all_axes, strict=True):
        lines = draw_panel(axes, panel)
        axes.set(xscale=scale_of(positions), ylim=(0, 1.1 * top or 1))
        axes.margins(x=0.01)
        axes.legend(lines.values(), lines, frameon=False, ncols=1 + len(lines) // 6)
    all_axes[0].set_title(literal(profile.title, len(profile.title)), fontsize=10)
    all_axes[-1].set_xlabel(literal(profile.label, 60))
    figure = figure_of(all_axes)
    if ax is None:
        note = f"bands: 95% intervals    {marks_note(shown)}"
        figure.supxlabel(note.strip(), size=8, color="#666666")
    return figure


def _new_axes(count: int, is_stacked: bool) -> list[Axes]:
    figure = new_figure(10, 0.9 + 1.7 * count, 130) if is_stacked else new_figure(6.5, 4)
    all_axes = list(figure.subplots(count, sharex=True, squeeze=False).flat)
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    return all_axes


def scale_of(positions: np.ndarray) -> str:
    """Of sorted positions: "log" if that spaces them more evenly, over a factor of 4 or more."""
    if len(positions) < 3 or not 0 < 4 * positions[0] <= positions[-1]:
        return "linear"
    plain, logs = (np.diff(each) / np.ptp(each) for each in (positions, np.log(positions)))
    return "log" if logs.std() < plain.std() else "linear"
