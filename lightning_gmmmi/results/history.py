"""A run's evaluations, and their curves."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..drawing.band import Band
from ..drawing.text_tables import Rows, as_html, as_text
from ..errors import InputError
from .depth import MOST_FACTORS_SHOWN, factors_of
from .estimate import Estimate, score_rows
from .evaluation import Evaluation
from .mi_matrix import MIMatrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

LATENTS_IN_PANEL = 3
MOST_LAYERS_IN_PANEL = 8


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

        Of layers alone, it draws each factor's MI with all units of each layer.
        """
        from ..drawing.history_figure import plot_history

        scores = [
            _band(name, None, [(e.step, e.scores[name]) for e in self if name in e.scores])
            for name in score_names(self)
        ]
        if self and (last := self[-1].latent_factor):
            shown = last.factor_names[:MOST_FACTORS_SHOWN]
            return plot_history(scores, {f: self._best_bands(last, f) for f in shown}, last.unit)
        if self and not scores and (by_layer := self._layer_bands()):
            return plot_history([], by_layer, self[-1].config.unit)
        if not scores:
            raise InputError("The history holds nothing to plot. Run validation first.")
        return plot_history(scores, {}, "")

    def _layer_bands(self) -> dict[str, list[Band]]:
        names = [name for name, each in self[-1].layers.items() if each.joint]
        shown = names[:: -math.ceil(len(names) / MOST_LAYERS_IN_PANEL) or -1][::-1]

        def curve(layer: str, factor: str) -> list[tuple[int, Estimate]]:
            own = (each.layers[layer] for each in self if layer in each.layers)
            return [(each.step, each.joint[factor]) for each in own if factor in each.joint]

        return {
            factor: [_band(name, i, curve(name, factor)) for i, name in enumerate(shown)]
            for factor in factors_of(self[-1].layers)
            if shown
        }

    def _best_bands(self, last: MIMatrix, factor: str) -> list[Band]:
        held = np.nan_to_num(last.mean[:, last.factor_names.index(factor)])
        best = np.argsort(-held, kind="stable")[:LATENTS_IN_PANEL]
        names = last.latent_names
        bands = [_band(names[i], i, self._curve(names[i], factor)) for i in best]
        together = [(each.step, each.joint[factor]) for each in self if factor in each.joint]
        return [_band("all", None, together), *bands] if together else bands

    def _curve(self, latent: str, factor: str) -> list[tuple[int, Estimate]]:
        return [
            (each.step, matrix[latent, factor])
            for each in self
            if (matrix := each.latent_factor)
            and latent in matrix.latent_names
            and factor in matrix.factor_names
        ]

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


def _band(name: str, colour: int | None, curve: Sequence[tuple[int, Estimate]]) -> Band:
    values, low, high = np.array([(each.mean, *each.interval()) for _, each in curve]).T
    return Band(name, colour, [step for step, _ in curve], values, low, high)
