"""A curve with its interval."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..array_types import Floats


@dataclass(frozen=True)
class Band:
    name: str
    colour: int | None  # its place in the palette; None for dark grey
    positions: ArrayLike
    values: ArrayLike
    low: ArrayLike
    high: ArrayLike
    flagged: tuple[bool, ...] = ()
    apart: tuple[bool, ...] = ()  # which points are not on the curve; by default none
    bounds: tuple[bool, ...] = ()  # which are lower bounds; the same
    is_dashed: bool = False  # as what another curve is held against


@dataclass(frozen=True)
class Panel:
    """One score, or the MI of one factor, against the step, the layer or a hyperparameter."""

    title: str
    bands: list[Band]
    entropy: float = math.nan  # of a categorical factor
    quantity: str = ""  # the label of its values


@dataclass(frozen=True)
class Profile:
    """MI along a radius, a wavelength or the like."""

    bands: list[Band]
    label: str
    quantity: str
    title: str


@dataclass(frozen=True)
class Sweep:
    """Each panel has one band: the mean over seeds at each setting."""

    panels: list[Panel]
    runs: list[list[Floats]]  # for each panel and each point of its band, the single runs' values
    positions: list[float]
    labels: list[str]
    by: str
    is_numeric: bool
