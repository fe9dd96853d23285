"""Estimates as the curves and panels of a figure."""

import math
from collections.abc import Sequence

from ..drawing.band import Band, Panel
from .estimate import Estimate, warning_flags
from .findings import Findings, with_its_layers


def band_of(
    name: str, colour: int | None, positions: Sequence[float], estimates: Sequence[Estimate]
) -> Band:
    intervals = [each.interval() for each in estimates]
    return Band(
        name,
        colour,
        positions,
        values=[each.mean for each in estimates],
        low=[low for low, _ in intervals],
        high=[high for _, high in intervals],
        flagged=tuple(bool(warning_flags(each)) for each in estimates),
        bounds=tuple("lower_bound" in each.flags for each in estimates),
    )


def factor_panel(factor: str, bands: list[Band], evaluation: Findings) -> Panel:
    return Panel(factor, bands, entropy_of(factor, evaluation), f"MI ({evaluation.config.unit})")


def entropy_of(factor: str, evaluation: Findings) -> float:
    """NaN for a continuous factor."""
    for matrix in (each.latent_factor for each in with_its_layers(evaluation)):
        if matrix and factor in matrix.factor_names:
            return float(matrix.entropy[matrix.factor_names.index(factor)])
    return math.nan
