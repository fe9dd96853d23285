"""A curve with its interval."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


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


@dataclass(frozen=True)
class DepthPanel:
    """One factor against the layer."""

    factor: str
    bands: list[Band]
    entropy: float  # NaN for a continuous factor
