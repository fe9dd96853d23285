"""Numbers in the cells of a heatmap, at a size that fits however large the axes turn out."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase

SHARE_OF_WIDTH = 0.9
COMFORTABLE = 6.0  # points


class Cell(NamedTuple):
    x: float
    y: float
    ink: str
    wordings: tuple[str, ...]  # the fullest first; all cells have as many


class CellTexts(Artist):
    """It is drawn before its texts, and gives them the fullest wording that can be read.

    Args:
        largest: Their size in points, if there is room.
        smallest: Below this size they are left out.
        share: Of a cell's height, how much they may take.
    """

    def __init__(
        self, axes: Axes, cells: Sequence[Cell], largest: float, smallest: float, share: float
    ) -> None:
        super().__init__()
        self._cells, self._largest, self._smallest, self._share = cells, largest, smallest, share
        style = {"fontsize": largest, "ha": "center", "va": "center", "in_layout": False}
        self._texts = [axes.text(x, y, words[0], color=ink, **style) for x, y, ink, words in cells]  # type: ignore[arg-type]
        self.set_in_layout(False)
        axes.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        if not self._cells:
            return
        sizes: list[float] = []
        for wording in range(len(self._cells[0].wordings)):
            sizes.append(self._fitting_size(wording, renderer))
            if sizes[-1] >= min(COMFORTABLE, self._largest):
                break
        wording = int(np.argmax(sizes))
        for text, cell in zip(self._texts, self._cells, strict=True):
            text.set_text(cell.wordings[wording])
            text.set_fontsize(sizes[wording])
            text.set_visible(sizes[wording] >= self._smallest)

    def _fitting_size(self, wording: int, renderer: RendererBase) -> float:
        """All digits are as wide as each other, so few texts need to be measured."""
        ruler = self._texts[0]
        corners = ruler.get_transform().transform([(0, 0), (1, 1)])
        room = abs(corners[1] - corners[0]) * (SHARE_OF_WIDTH, self._share)
        ruler.set_fontsize(self._largest)
        ruler.set_visible(True)
        needed = room
        for form in {re.sub(r"\d", "0", cell.wordings[wording]) for cell in self._cells}:
            ruler.set_text(form)
            needed = np.maximum(needed, ruler.get_window_extent(renderer).size)
        return float(self._largest * min(room / needed))
