"""What each layer holds of each factor: as curves, and as a table."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..drawing.band import Band, DepthPanel
from ..drawing.text_tables import Rows
from .estimate import Estimate, MIEstimate, estimate_text, warning_flags
from .findings import Findings
from .mi_matrix import MIMatrix

Layers = Mapping[str, Findings]

MOST_FACTORS_SHOWN = 24


class BestUnit(NamedTuple):
    name: str
    estimate: MIEstimate
    low: float  # a 95% interval for the most that any one unit holds
    high: float


def best_unit(matrix: MIMatrix, factor: str) -> BestUnit:
    """The largest of D noisy values is too high, so its lower end holds for all D at once.

    That is Bonferroni's correction: among units that hold nothing, the interval reaches 0.
    """
    j = matrix.factor_names.index(factor)
    i = int(np.nan_to_num(matrix.mean[:, j], nan=-1).argmax())
    low = np.fmax.reduce(matrix.interval(1 - 0.05 / matrix.shape[0])[0][:, j])
    return BestUnit(matrix.latent_names[i], matrix[i, j], float(low), matrix[i, j].interval()[1])


def factors_of(layers: Layers) -> tuple[str, ...]:
    """Those that are shown. All layers have the same."""
    matrices = (each.latent_factor for each in layers.values())
    first = next(filter(None, matrices), None)
    names = (
        first.factor_names if first else [*(next(iter(layers.values())).joint if layers else ())]
    )
    return tuple(names[:MOST_FACTORS_SHOWN])


def depth_panels(layers: Layers) -> list[DepthPanel]:
    return [_panel(list(layers.values()), factor) for factor in factors_of(layers)]


def _panel(layers: list[Findings], factor: str) -> DepthPanel:
    joint = {i: each.joint[factor] for i, each in enumerate(layers) if each.joint}
    matrices = {i: each.latent_factor for i, each in enumerate(layers) if each.latent_factor}
    best = {i: best_unit(matrix, factor) for i, matrix in matrices.items()}
    bands = []
    if joint:
        is_bound = any("lower_bound" in each.flags for each in joint.values())
        intervals = [each.interval() for each in joint.values()]
        bands.append(_band("all units" + " (at least)" * is_bound, 0, joint, intervals))
    if best:
        estimates = {i: each.estimate for i, each in best.items()}
        bands.append(_band("the best unit", 1, estimates, [(b.low, b.high) for b in best.values()]))
    entropies = (each.entropy[each.factor_names.index(factor)] for each in matrices.values())
    return DepthPanel(factor, bands, float(next(entropies, math.nan)))


def _band(
    name: str, colour: int, estimates: Mapping[int, Estimate], intervals: list[tuple[float, float]]
) -> Band:
    means, (low, high) = [each.mean for each in estimates.values()], np.array(intervals).T
    flagged = tuple(bool(warning_flags(each)) for each in estimates.values())
    return Band(name, colour, list(estimates), means, low, high, flagged)


def depth_tables(layers: Layers) -> dict[str, Rows]:
    """By their titles. Each has a row for each layer."""
    factors = factors_of(layers)

    def best(matrix: MIMatrix, factor: str) -> str:
        unit = best_unit(matrix, factor)
        is_sure = unit.low > 0 or math.isnan(unit.estimate.std)
        return f"{unit.name}: {estimate_text(unit.estimate)}" if is_sure else "none"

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
