"""From tokens (B, T, H) or feature maps (B, C, ...) to rows."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...columns.kinds import IGNORED

PoolingOption = Literal["auto", "mean", "max", "first", "last", "flatten", "each"]

WIDEST_FLATTENED = 512
MOST_COLOURS = 3
PLACES_IN_AN_INPUT = 2**20


def _mean(tokens: np.ndarray, real: np.ndarray) -> np.ndarray:
    return np.asarray(tokens.sum(1, where=real[..., None]) / real.sum(1, keepdims=True).clip(1))


def _at(tokens: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.asarray(tokens[np.arange(len(tokens)), places])


# Each takes (B, T, H) tokens and (B, T) flags of the real ones.
POOLS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "mean": _mean,
    "max": lambda tokens, real: tokens.max(1, where=real[..., None], initial=-np.inf),
    "first": lambda tokens, real: _at(tokens, real.argmax(1)),
    "last": lambda tokens, real: _at(tokens, -1 - real[:, ::-1].argmax(1)),
    "each": lambda tokens, real: tokens[real],
}


@dataclass(frozen=True)
class Pooling:
    how: str = "flatten"  # or a key of POOLS
    unit_axis: int = -1

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of latents, less the axis of their units."""
        return shape[:-1] if self.unit_axis == -1 else (shape[0], *shape[2:])

    def describe(self, shape: tuple[int, ...]) -> str:
        place = "token" if self.unit_axis == -1 and len(shape) == 3 else "position"
        if self.how == "flatten":
            return "flattened" if sum(size > 1 for size in shape[1:]) > 1 else ""
        return f"a row for each {place}" if self.how == "each" else f"{self.how} of the {place}s"


def choose_pooling(
    option: str,
    shape: tuple[int, ...],
    axis: int,
    are_tokens: bool,
    mask: np.ndarray | None,
    factor_shapes: Iterable[tuple[int, ...]],
    may_be_wide: bool,
) -> Pooling:
    """For at least three axes, of which `axis` has the units."""
    if option != "auto":
        return Pooling(option, axis)
    grid, n_units = Pooling(unit_axis=axis).grid(shape), shape[axis]
    if min(n_units, math.prod(grid[1:])) > 1 and any(s[: len(grid)] == grid for s in factor_shapes):
        return Pooling("each", axis)
    too_wide = math.prod(shape[1:]) > WIDEST_FLATTENED and not may_be_wide
    if (
        are_tokens
        or (mask is not None and mask.shape == grid)
        or (too_wide and n_units > MOST_COLOURS)
    ):
        return Pooling("mean", axis)
    return Pooling()


class Rows:
    """How the latents, factors and positions of one batch become rows."""

    def __init__(
        self,
        pooling: Pooling,
        shape: tuple[int, ...],
        mask: np.ndarray | None,
        factors: Iterable[np.ndarray],
    ) -> None:
        self._pooling, self._grid, self.n_inputs = pooling, pooling.grid(shape), shape[0]
        fits = mask is not None and mask.shape == self._grid
        real = mask if mask is not None and fits else np.ones(self._grid, bool)
        labels = [each for each in factors if each.shape == self._grid]
        if pooling.how == "each" and labels:
            real = real & ~np.all([each == IGNORED for each in labels], 0)
        self._real = real.reshape(shape[0], -1) if pooling.how != "flatten" else real

    def are_those_of(self, other: "Rows") -> bool:
        if "each" not in (self._pooling.how, other._pooling.how):
            return self.n_inputs == other.n_inputs
        return self._pooling.how == other._pooling.how and np.array_equal(self._real, other._real)

    def places(self) -> list[int] | list[None]:
        """Each row's place among the tokens of its input, if tokens are the rows."""
        if self._pooling.how != "each":
            return [None] * self.n_inputs
        return list(self._real.nonzero()[1].tolist())

    def of(self, latents: np.ndarray) -> np.ndarray:
        if self._pooling.how == "flatten":
            return latents.reshape(len(latents), -1)
        tokens = np.moveaxis(latents, self._pooling.unit_axis, -1).reshape(*self._real.shape, -1)
        with np.errstate(invalid="ignore"):
            return POOLS[self._pooling.how](tokens, self._real)

    def of_factor(self, values: np.ndarray) -> np.ndarray:
        """A token has its own label, or else that of its sequence."""
        if self._pooling.how != "each":
            return values
        if values.shape[: len(self._grid)] == self._grid:
            by_token = values.reshape(*self._real.shape, *values.shape[len(self._grid) :])
            return np.asarray(by_token[self._real])
        return self.of_inputs(values)

    def of_inputs(self, values: np.ndarray) -> np.ndarray:
        """One value for each input, repeated for its tokens if they are the rows."""
        return np.repeat(values, self._real.sum(1), 0) if self._pooling.how == "each" else values

    def positions(self, of_inputs: np.ndarray) -> np.ndarray:
        """A token's does not depend on how its batch is padded."""
        if self._pooling.how != "each":
            return of_inputs
        places = self._real.cumsum(1) - 1
        return np.asarray((of_inputs[:, None] * PLACES_IN_AN_INPUT + places)[self._real])
