"""Which position of a layer stands for which part of the input, where counting cannot tell.

Some of the input's parts are changed, at random. The positions that stand for those change the
most, so the right match has the highest correlation between the two.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from .inputs import Inputs
from .leaves import Path, key_of

N_PATTERNS = 4
MOST_STRETCHES = 32  # into which a sequence is cut. Each should be wider than a convolution.
CHANGED_SHARE = 1 / 8  # with more, a deep layer changes everywhere
STANDARD_ERRORS = 4


def pattern_of(cells: tuple[int, ...]) -> np.ndarray:
    """(N_PATTERNS, *cells): which are changed."""
    count, generator = math.prod(cells), np.random.default_rng(0)
    changed = [generator.permutation(count) < count * CHANGED_SHARE for _ in range(N_PATTERNS)]
    return np.reshape(changed, (N_PATTERNS, *cells))


def stretched(pattern: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """At another resolution: each new cell takes the old one at its centre. Axis 0 is kept."""
    for axis, size in enumerate(sizes, 1):
        if size != pattern.shape[axis]:
            centres = (2 * np.arange(size) + 1) * pattern.shape[axis] // (2 * size)
            pattern = pattern.take(centres, axis)
    return pattern


def of_sequence(inputs: Inputs, name: str, row: int) -> tuple[Inputs, Inputs, np.ndarray]:
    """One input, repeated until it has no padding; the same with changes; and where those are."""
    mask = inputs.masks[name]
    (span,), (length,) = mask.span(row), mask.extent
    places = span.start + np.arange(length) % (span.stop - span.start)
    plain = inputs.take([row] * N_PATTERNS)
    filled = {
        path: _at(plain.arrays[path], axis, places)
        for path, (axis,) in mask.members.items()
        if "position" not in key_of(path)
    }
    ones = np.ones((N_PATTERNS, length), bool)
    plain = plain.with_arrays(filled, {name: replace(mask, real=ones, unpadded=ones)})
    pattern = stretched(pattern_of((min(length, MOST_STRETCHES),)), (length,))
    contents = {path: axes for path, axes in mask.members.items() if path in filled}
    return plain, _changed(plain, contents, pattern), pattern


def of_patches(
    inputs: Inputs, row: int, grid: tuple[int, ...]
) -> tuple[Inputs, Inputs, np.ndarray]:
    """The same for the patches of an image. The pattern has them row by row."""
    plain, size = inputs.take([row] * N_PATTERNS), inputs.image_size
    axes = tuple(range(2, 2 + len(size)))
    images = {path: axes for path, each in plain.arrays.items() if each.shape[2:] == size}
    pattern = pattern_of(grid)
    changed = _changed(plain, images, stretched(pattern, size))
    return plain, changed, pattern.reshape(N_PATTERNS, -1)


def _changed(
    plain: Inputs, contents: Mapping[Path, tuple[int, ...]], pattern: np.ndarray
) -> Inputs:
    """Each value becomes another that the input has, so that ids stay valid."""
    arrays = {}
    for path, axes in contents.items():
        values = plain.arrays[path]
        if not isinstance(values, Tensor):
            continue
        levels, ranks = values.unique(return_inverse=True)
        others = levels[(ranks + len(levels) // 2) % len(levels)]
        shape = [size if axis in (0, *axes) else 1 for axis, size in enumerate(values.shape)]
        arrays[path] = others.where(
            torch.as_tensor(pattern.reshape(shape), device=values.device), values
        )
    return plain.with_arrays(arrays, {})


def _at(values: Tensor, axis: int, places: np.ndarray) -> Tensor:
    return values[(*[slice(None)] * axis, places.tolist())]


def change_by_position(before: Tensor, after: Tensor, axis: int) -> np.ndarray:
    """(N_PATTERNS, T), relative to the size of the activations there."""

    def length(values: Tensor) -> np.ndarray:
        by_position = values.movedim(axis, 1).reshape(len(values), values.shape[axis], -1)
        return np.linalg.norm(by_position.cpu().numpy().astype(np.float64), axis=2)

    with np.errstate(all="ignore"):
        return np.nan_to_num(length(after - before) / (length(before) + length(after)))


def correlation(change: np.ndarray, pattern: np.ndarray) -> float:
    """Within each position, since some change easily whatever is done."""
    centred = [(each - each.mean(0)).ravel() for each in (change, pattern)]
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.corrcoef(*centred)[0, 1]))


def is_match(best: float, n_cells: int) -> bool:
    """Beyond chance, whose correlation has the standard error 1 / sqrt(n).

    It is never content with an order that is right in part, and never asks for a perfect one.
    """
    return bool(best >= np.clip(STANDARD_ERRORS / math.sqrt(N_PATTERNS * n_cells), 0.3, 0.8))


def offsets(change: np.ndarray, pattern: np.ndarray) -> Iterator[tuple[float, int]]:
    """The correlation for each number of positions that may come before the input's own."""
    length = pattern.shape[1]
    for offset in range(change.shape[1] - length + 1):
        yield correlation(change[:, offset : offset + length], pattern), offset


def patch_grid(image_size: tuple[int, ...], n_tokens: int) -> tuple[int, ...] | None:
    """The finest grid of square patches that has no more than so many."""
    if len(image_size) != 2:
        return None
    for side in range(1, min(image_size) // 2 + 1):
        grid = tuple(size // side for size in image_size)
        if math.prod(grid) <= n_tokens and not any(size % side for size in image_size):
            return grid
    return None
