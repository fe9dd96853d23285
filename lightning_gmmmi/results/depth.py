"""What each layer holds of each factor: as curves, and as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..drawing.band import Band, Panel
from ..drawing.text_tables import Rows
from .estimate import MIEstimate, estimate_text, warning_flags
from .findings import Findings, factor_names
from .gains import baseline_name
from .matrix_grid import best_latents
from .mi_matrix import MIMatrix
from .panels import band_of, factor_panel

Layers = Mapping[str, Findings]

MOST_FACTORS_SHOWN = 24


class BestUnit(NamedTuple):
    name: str
    estimate: MIEstimate
    low: float  # a 95% interval for the most that any one unit holds
    high: float
    is_sure: bool  # if not, it is only the highest of values that may all be noise


def best_unit(matrix: MIMatrix, factor: str) -> BestUnit:
    """The largest of D noisy values is too high, so its lower end holds for all D at once.

    That is Bonferroni's correction: among units that hold nothing, the interval reaches 0.
    """
    j = matrix.factor_names.index(factor)
    holders = best_latents(matrix, j)
    i = holders[0] if holders else int(np.nan_to_num(matrix.mean[:, j], nan=-1).argmax())
    low = np.fmax.reduce(matrix.interval(1 - 0.05 / matrix.shape[0])[0][:, j])
    estimate = matrix[i, j]
    low, high = float(np.minimum(low, estimate.mean)), estimate.interval()[1]
    return BestUnit(matrix.latent_names[i], estimate, low, high, bool(holders))


def factors_of(layers: Layers) -> tuple[str, ...]:
    """Those that are shown. All layers have the same."""
    return factor_names(layers.values())[:MOST_FACTORS_SHOWN]


def depth_panels(layers: Layers, factors: Sequence[str]) -> list[Panel]:
    return [_panel(list(layers.values()), factor) for factor in factors]


def _panel(layers: list[Findings], factor: str) -> Panel:
    bands = _bands(dict(enumerate(layers)), factor)
    if baselines := {i: each.baseline for i, each in enumerate(layers) if each.baseline}:
        name = baseline_name(next(iter(baselines.values())))
        others = _bands(baselines, factor)
        bands += [replace(each, name=f"{each.name}, {name}", is_dashed=True) for each in others]
    return factor_panel(factor, bands, layers[0])


def _bands(layers: Mapping[int, Findings], factor: str) -> list[Band]:
    """Of layers by their positions."""
    joint = {i: each.joint[factor] for i, each in layers.items() if each.joint}
    matrices = {i: each.latent_factor for i, each in layers.items() if each.latent_factor}
    best = {i: best_unit(matrix, factor) for i, matrix in matrices.items()}
    bands = [band_of("all units", 0, list(joint), list(joint.values()))] if joint else []
    if best:
        band = band_of("the best unit", 1, list(best), [each.estimate for each in best.values()])
        bands.append(replace(band, low=[each.low for each in best.values()]))
    return bands


def depth_tables(layers: Layers) -> dict[str, Rows]:
    """By their titles. Each has a row for each layer."""
    factors = factors_of(layers)

    def best(matrix: MIMatrix, factor: str) -> str:
        unit = best_unit(matrix, factor)
        return f"{unit.name}: {estimate_text(unit.estimate)}" if unit.is_sure else "none"

    bodies = {
        "All units together": [
            [name, *(estimate_text(each.joint[factor]) for factor in factors)]
            for name, each in layers.items()
            if each.joint
        ],
        "The best unit": [
            [name, *(best(each.latent_factor, factor) for factor in factors)]
            for name, each in layers.items()
            if each.latent_factor
        ],
    }
    return {title: [["layer", *factors], *body] for title, body in bodies.items() if body}


def depth_note(layers: Layers) -> str:
    """The flags that the tables mark."""
    factors = factors_of(layers)
    flags: set[str] = set()
    for each in layers.values():
        shown = [each.joint[factor] for factor in factors if each.joint]
        if matrix := each.latent_factor:
            shown += [best_unit(matrix, factor).estimate for factor in factors]
        flags.update(*map(warning_flags, shown))
    return f"* flagged: {', '.join(sorted(flags))}" if flags else ""
