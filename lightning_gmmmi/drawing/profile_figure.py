"""MI against radius."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from .band import Band
from .canvas import colour, literal, new_figure


def plot_profile(bands: Sequence[Band], unit: str, in_bins: bool) -> Figure:
    label, scale = ("radial bin", "linear") if in_bins else ("radius", "log")
    figure = new_figure(6.5, 4)
    axes = figure.add_subplot()
    for band in bands:
        ink, name = colour(band.colour or 0), literal(band.name)
        axes.plot(band.positions, band.values, "o-", markersize=3, color=ink, label=name)
        axes.fill_between(band.positions, band.low, band.high, color=ink, alpha=0.25, linewidth=0)
    axes.set(xscale=scale, xlabel=label, ylabel=f"MI ({unit}), with 95% band")
    axes.set_ylim(bottom=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure
