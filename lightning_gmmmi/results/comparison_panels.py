"""Settings side by side as the panels of a plot."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..drawing.band import Panel, Sweep
from .over_seeds import SeedEstimate
from .panels import band_of
from .quantities import factor_of

MOST_PANELS = 36

Table = Mapping[Any, Mapping[str, SeedEstimate]]


def are_numbers(settings: Table) -> bool:
    return all(type(each) in (int, float) and math.isfinite(each) for each in settings)


def positions_of(settings: Table) -> list[float]:
    return list(settings if are_numbers(settings) else range(len(settings)))


def sweep_of(
    table: Table, names: Sequence[str], labels: list[str], by: str, entropy: Mapping[str, float]
) -> Sweep:
    positions, panels, runs = positions_of(table), [], []
    for name in names[:MOST_PANELS]:
        at = {x: own[name] for x, own in zip(positions, table.values(), strict=True) if name in own}
        unit = next(iter(at.values())).unit
        band = band_of(name, 0, list(at), list(at.values()))
        most = entropy.get(factor_of(name) or "", math.nan)
        panels.append(Panel(name, [band], most, f"MI ({unit})" if unit else ""))
        runs.append([each.samples for each in at.values()])
    return Sweep(panels, runs, positions, labels, by, are_numbers(table))
