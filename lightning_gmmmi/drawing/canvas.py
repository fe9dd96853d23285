"""What all figures share. None goes through pyplot, so none needs a display or leaves state."""

import io
import math

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..errors import warn
from .fonts import family_with

LONGEST_LABEL = 28


class Canvas(Figure):
    """A figure that shows itself in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return png(self)

    def draw(self, renderer: RendererBase) -> None:
        for text in self.findobj(Text):
            if not (words := text.get_text()).isascii():
                families = [*text.get_fontfamily(), *filter(None, map(family_with, words))]
                text.set_fontfamily(list(dict.fromkeys(families)))
        super().draw(renderer)


def new_figure(width: float, height: float, dpi: int = 100) -> Figure:
    return Canvas(figsize=(width, height), dpi=dpi, layout="constrained", facecolor="white")


def panels(n_panels: int, most_columns: int = 4) -> tuple[Figure, list[Axes]]:
    n_rows = math.ceil(n_panels / most_columns)
    n_columns = math.ceil(n_panels / n_rows)
    figure = new_figure(3.3 * n_columns, 2.5 * n_rows)
    axes = [figure.add_subplot(n_rows, n_columns, 1 + index) for index in range(n_panels)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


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
