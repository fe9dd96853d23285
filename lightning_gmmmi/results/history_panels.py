"""A run's evaluations as the panels of its plot."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..drawing.band import Band, Panel
from .depth import MOST_FACTORS_SHOWN
from .estimate import Estimate
from .findings import Findings, factor_names, last_on_curve, scores_with_counts, with_its_layers
from .names import check_some_chosen, chosen, names_of_all
from .panels import band_of, factor_panel

LATENTS_IN_PANEL = 3
MOST_LAYERS_IN_PANEL = 8


class Point(NamedTuple):
    step: int
    estimate: Estimate
    apart: bool


class Line(NamedTuple):
    """A factor's MI with one latent, with all of a layer's units, or else with all latents."""

    factor: str
    colour: int | None = None
    latent: str | None = None
    layer: str | None = None

    @property
    def name(self) -> str:
        return self.latent or self.layer or "all"

    def at(self, evaluation: Findings) -> Estimate | None:
        if self.latent is None:
            own = evaluation if self.layer is None else evaluation.layers.get(self.layer)
            return own.joint.get(self.factor) if own else None
        matrix = evaluation.latent_factor
        if matrix and self.latent in matrix.latent_names and self.factor in matrix.factor_names:
            return matrix[self.latent, self.factor]
        return None


def history_panels(
    run: Sequence[Findings], scores: Iterable[str] | None, factors: Iterable[str] | None
) -> list[Panel]:
    """With neither `scores` nor `factors`, all. Each evaluation is read once: it may be on disk."""
    if not run:
        return []
    last = last_on_curve(run)
    all_scores = names_of_all(map(scores_with_counts, run))
    all_factors = factor_names(with_its_layers(last))
    if scores is None and factors is None:
        scores, factors = all_scores, all_factors[:MOST_FACTORS_SHOWN]
    else:
        check_some_chosen(scores, factors)
    of_scores: dict[str, list[Point]] = {
        name: [] for name in chosen(scores or (), all_scores, "score")
    }
    of_lines: dict[Line, list[Point]] = {
        line: []
        for factor in chosen(factors or (), all_factors, "factor")
        for line in _lines(last, factor)
    }
    is_training = any(each.stage == "fit" for each in run)
    for each in run if is_training else sorted(run, key=lambda each: each.step):
        own = scores_with_counts(each)
        found = [(points, own.get(name)) for name, points in of_scores.items()]
        found += [(points, line.at(each)) for line, points in of_lines.items()]
        for points, estimate in found:
            if estimate is not None:
                points.append(Point(each.step, estimate, not each.on_curve))
    bands: dict[str, list[Band]] = {}
    for line, points in of_lines.items():
        bands.setdefault(line.factor, []).append(_band(line.name, line.colour, points))
    return [
        *(Panel(name, [_band(name, None, points)]) for name, points in of_scores.items()),
        *(factor_panel(factor, own, last) for factor, own in bands.items()),
    ]


def _lines(last: Findings, factor: str) -> list[Line]:
    """`joint` and the latents that hold the most at the end; or else the layers."""
    if matrix := last.latent_factor:
        held = np.nan_to_num(matrix.mean[:, matrix.factor_names.index(factor)])
        best = np.argsort(-held, kind="stable")[:LATENTS_IN_PANEL].tolist()
        singles = [Line(factor, i, latent=matrix.latent_names[i]) for i in best]
        return [Line(factor)] * (factor in last.joint) + singles
    names = [name for name, each in last.layers.items() if each.joint]
    period = max(1, -(-len(names) // MOST_LAYERS_IN_PANEL))
    shown = names[::-period][::-1]
    return [Line(factor, colour, layer=name) for colour, name in enumerate(shown)]


def _band(name: str, colour: int | None, points: Sequence[Point]) -> Band:
    steps, estimates, apart = zip(*points, strict=True)
    return replace(band_of(name, colour, steps, estimates), apart=apart)
