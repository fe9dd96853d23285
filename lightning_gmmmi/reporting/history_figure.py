"""Scores and MI against the training step."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..information.estimate_type import Estimate
from ..information.evaluation import Evaluation
from ..information.scores import SCORE_NAMES
from ..problems import InputError
from .canvas import colour, literal, panels

LATENTS_IN_PANEL = 3
MOST_FACTOR_PANELS = 24

Curve = list[tuple[int, Estimate]]


def plot_history(history: Sequence[Evaluation]) -> Figure:
    scores = [name for name in SCORE_NAMES if any(name in each.scores for each in history)]
    last = history[-1].latent_factor if history else None
    factors = last.factor_names[:MOST_FACTOR_PANELS] if last else ()
    if not scores and not factors:
        raise InputError("The history holds nothing to plot. Run validation first.")
    figure, axes = panels(len(scores) + len(factors))
    for name, panel in zip(scores, axes, strict=False):
        _band(panel, _score_curve(history, name), "#333333")
        _finish(panel, name)
    for factor, panel in zip(factors, axes[len(scores) :], strict=True):
        assert last is not None
        held = np.nan_to_num(last.mean[:, last.factor_names.index(factor)])
        best = np.argsort(-held, kind="stable")[:LATENTS_IN_PANEL]
        names = [last.latent_names[i] for i in best]
        lines = [
            _band(panel, _pair_curve(history, name, factor), colour(i))
            for i, name in zip(best, names, strict=True)
        ]
        panel.legend(lines, map(literal, names), frameon=False, fontsize=8)
        panel.set_ylabel(f"MI ({last.unit})")
        _finish(panel, literal(factor))
    return figure


def plot_runs(runs: Mapping[str, Sequence[Evaluation]]) -> Figure:
    """Each score's last value in each run, side by side, with its 95% interval."""
    scores = [name for name in SCORE_NAMES if any(name in run[-1].scores for run in runs.values())]
    figure, axes = panels(max(1, len(scores)))
    for name, panel in zip(scores, axes, strict=False):
        for index, run in enumerate(runs.values()):
            if (score := run[-1].scores.get(name)) is not None:
                panel.plot(score.interval(), [index, index], color=colour(index))
                panel.plot(score.mean, index, "o", color=colour(index), clip_on=False)
        panel.set_yticks(range(len(runs)), [literal(label) for label in runs], fontsize=8)
        panel.set(title=name, ylim=(len(runs) - 0.5, -0.5))
        panel.set_xlim(left=0)
    return figure


def _score_curve(history: Sequence[Evaluation], name: str) -> Curve:
    return [(each.step, each.scores[name]) for each in history if name in each.scores]


def _pair_curve(history: Sequence[Evaluation], latent: str, factor: str) -> Curve:
    return [
        (each.step, matrix[latent, factor])
        for each in history
        if (matrix := each.latent_factor)
        and latent in matrix.latent_names
        and factor in matrix.factor_names
    ]


def _band(panel: Axes, curve: Curve, ink: str | tuple[float, float, float, float]) -> Line2D:
    steps = [step for step, _ in curve]
    low, high = np.array([estimate.interval() for _, estimate in curve]).T
    panel.fill_between(steps, low, high, color=ink, alpha=0.25, linewidth=0)
    if len(set(steps)) == 1:
        panel.vlines(steps, low, high, color=ink)
    return panel.plot(steps, [estimate.mean for _, estimate in curve], ".-", color=ink)[0]


def _finish(panel: Axes, title: str) -> None:
    panel.set(title=title, xlabel="step")
    panel.set_ylim(bottom=0)
    panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
