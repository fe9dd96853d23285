"""What all figures share. None goes through pyplot, so none needs a display or leaves state."""

import io
import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..errors import InputError, warn
from .fonts import family_with

LONGEST_LABEL = 28


class Canvas(Figure):
    """A figure that shows itself in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)

    def draw(self, renderer: RendererBase) -> None:
        find_fonts(self)
        super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        _save_with_real_fonts(self, fname, **options)


def find_fonts(artist: Artist) -> None:
    for text in artist.findobj(Text):
        if not (words := text.get_text()).isascii():
            families = [*text.get_fontfamily(), *filter(None, map(family_with, words))]
            text.set_fontfamily(list(dict.fromkeys(families)))


def _save_with_real_fonts(figure: Figure, fname: Any, **options: Any) -> None:
    """Journals refuse Matplotlib's Type 3 fonts.

    `PdfPages` embeds its fonts only when it is closed, by the setting then, so it must keep that.
    """
    is_a_page = type(fname).__name__ == "PdfPages"
    with rc_context({} if is_a_page else {"pdf.fonttype": 42, "ps.fonttype": 42}):
        Figure.savefig(figure, fname, **options)


def new_figure(width: float, height: float, dpi: int = 100) -> Figure:
    return Canvas(figsize=(width, height), dpi=dpi, layout="constrained", facecolor="white")


def panels(
    titles: list[str], ax: Any = None, most_columns: int = 4, size: tuple[float, float] = (3.3, 2.5)
) -> list[Axes]:
    """Axes for each title: the user's `ax`, or those of a new figure."""
    if ax is not None:
        return given_axes(ax, titles)
    n_rows = math.ceil(len(titles) / most_columns)
    n_columns = math.ceil(len(titles) / n_rows)
    figure = new_figure(size[0] * n_columns, size[1] * n_rows)
    axes = [figure.add_subplot(n_rows, n_columns, 1 + index) for index in range(len(titles))]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def given_axes(ax: Any, titles: list[str]) -> list[Axes]:
    axes = list(np.array(ax, object).flat)
    if not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax must be Matplotlib axes, or a list of them, not {type(ax).__name__}.")
    if len(axes) != len(titles):
        raise InputError(
            f"ax has {len(axes)} axes, but this plot has {len(titles)} panel(s): "
            f"{', '.join(titles)}. Pass axes for each, or choose other panels."
        )
    return axes


def figure_of(axes: list[Axes]) -> Figure:
    """Once they are drawn. A figure of the user's own gets fonts as ours do."""
    figure: Any = axes[0].figure.figure  # the whole one, if they lie in a subfigure
    if not isinstance(figure, Canvas):
        for each in axes:
            find_fonts(each)
        if type(figure).savefig is Figure.savefig:
            vars(figure).setdefault("savefig", partial(_save_with_real_fonts, figure))
    return figure


def literal(name: str, longest: int = LONGEST_LABEL) -> str:
    """A user's name, as a label that Matplotlib will not read as maths."""
    if missing := {each for each in name if not each.isascii() and not family_with(each)}:
        warn(
            "No installed font has all the letters of your names, so pictures show their code "
            "points. Install one, such as Noto Sans CJK, and delete Matplotlib's font cache."
        )
        name = "".join(ascii(each)[1:-1] if each in missing else each for each in name)
    if len(name) > longest:
        end = 2 * longest // 7
        name = f"{name[: longest - end - 1]}…{name[-end:]}"
    return name.replace("$", r"\$")


def colour(index: int) -> tuple[float, float, float, float]:
    return colormaps["tab20"]((2 * index + index // 10) % 20)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi="figure")
    return buffer.getvalue()
