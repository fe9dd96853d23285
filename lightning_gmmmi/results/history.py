"""A run's evaluations, and their curves."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..drawing.band import Band
from ..drawing.text_tables import Rows, as_html, as_text
from ..errors import InputError
from .depth import MOST_FACTORS_SHOWN, factors_of
from .estimate import Estimate, score_rows
from .evaluation import Evaluation
from .findings import last_on_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

LATENTS_IN_PANEL = 3
MOST_LAYERS_IN_PANEL = 8


class Point(NamedTuple):
    step: int
    mean: float
    low: float
    high: float
    apart: bool

    @classmethod
    def of(cls, evaluation: Evaluation, estimate: Estimate) -> "Point":
        return cls(evaluation.step, estimate.mean, *estimate.interval(), not evaluation.on_curve)


class Line(NamedTuple):
    """A factor's MI with one latent, with all of a layer's units, or else with all latents."""

    factor: str
    colour: int | None = None
    latent: str | None = None
    layer: str | None = None

    @property
    def name(self) -> str:
        return self.latent or self.layer or "all"

    def at(self, evaluation: Evaluation) -> Estimate | None:
        if self.latent is None:
            own = evaluation if self.layer is None else evaluation.layers.get(self.layer)
            return own.joint.get(self.factor) if own else None
        matrix = evaluation.latent_factor
        if matrix and self.latent in matrix.latent_names and self.factor in matrix.factor_names:
            return matrix[self.latent, self.factor]
        return None


class History(list[Evaluation]):
    """A run's evaluations, oldest first."""

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A row for each score at each step: step, epoch, stage, score, mean, std, low, high.

        With layers there is a column `layer` too, and each has its `joint/<factor>` as a score.
        """
        from pandas import DataFrame

        rows = [
            (e.step, e.epoch, e.stage, name, score.mean, score.std, *score.interval(level), layer)
            for e in self
            for layer, own in {"": e, **e.layers}.items()
            for name, score in (own.scores | (_joint_by_key(own) if layer else {})).items()
        ]
        columns = ["step", "epoch", "stage", "score", "mean", "std", "low", "high", "layer"]
        frame = DataFrame(rows, columns=columns)
        return frame if any(each.layers for each in self) else frame.drop(columns="layer")

    def plot(self) -> "Figure":
        """The scores, and each factor's MI with its best latents, against the step, with bands.

        An evaluation that is not `on_curve` is a point of its own.
        Of layers alone, it draws each factor's MI with all units of each layer.
        """
        from ..drawing.history_figure import plot_history

        if self:
            last = last_on_curve(self)
            scores, factors = self._bands(last)
            if scores or factors:
                return plot_history(scores, factors, last.config.unit)
        raise InputError("The history holds nothing to plot. Run validation first.")

    def _bands(self, last: Evaluation) -> tuple[list[Band], dict[str, list[Band]]]:
        """Of the scores, and of each factor. Each evaluation is read once: it may be on disk."""
        names, lines = score_names(self), _lines(last)
        of_scores: dict[str, list[Point]] = {name: [] for name in names}
        of_lines: dict[Line, list[Point]] = {line: [] for line in lines}
        is_training = any(each.stage == "fit" for each in self)
        for each in self if is_training else sorted(self, key=lambda each: each.step):
            for name, score in each.scores.items():
                of_scores[name].append(Point.of(each, score))
            for line, points in of_lines.items():
                if estimate := line.at(each):
                    points.append(Point.of(each, estimate))
        factors: dict[str, list[Band]] = {}
        for line, points in of_lines.items():
            factors.setdefault(line.factor, []).append(_band(line.name, line.colour, points))
        return [_band(name, None, points) for name, points in of_scores.items()], factors

    def _rows(self) -> Rows:
        named = [
            (
                f"{each.step} ({each.stage}) {layer}".strip(),
                own.joint or own.scores if layer else own.scores,
            )
            for each in self
            for layer, own in {"": each, **each.layers}.items()
            if own.scores or not own.layers
        ]
        return score_rows("step", named)

    def __repr__(self) -> str:
        return as_text(self._rows()) if self else "History (empty)"

    def _repr_html_(self) -> str:
        return as_html(self._rows(), f"{len(self)} evaluations")


def _joint_by_key(evaluation: Evaluation) -> dict[str, Estimate]:
    return {f"joint/{factor}": each for factor, each in evaluation.joint.items()}


def score_names(evaluations: Iterable[Evaluation]) -> list[str]:
    """Those that any evaluation has, in the order of the one that has the most."""
    fullest_first = sorted(evaluations, key=lambda each: -len(each.scores))
    return list(dict.fromkeys(name for each in fullest_first for name in each.scores))


def _lines(last: Evaluation) -> list[Line]:
    """For each factor, `joint` and the latents that hold most at the end; or else the layers."""
    if matrix := last.latent_factor:
        lines = []
        for j, factor in enumerate(matrix.factor_names[:MOST_FACTORS_SHOWN]):
            best = np.argsort(-np.nan_to_num(matrix.mean[:, j]), kind="stable")[:LATENTS_IN_PANEL]
            lines += [Line(factor)] * (factor in last.joint)
            lines += [Line(factor, i, latent=matrix.latent_names[i]) for i in best.tolist()]
        return lines
    names = [name for name, each in last.layers.items() if each.joint]
    shown = names[:: -math.ceil(len(names) / MOST_LAYERS_IN_PANEL) or -1][::-1]
    return [
        Line(factor, colour, layer=name)
        for factor in factors_of(last.layers)
        for colour, name in enumerate(shown)
    ]


def _band(name: str, colour: int | None, points: Sequence[Point]) -> Band:
    steps, means, low, high, apart = zip(*points, strict=True)
    return Band(name, colour, steps, means, low, high, apart=apart)
