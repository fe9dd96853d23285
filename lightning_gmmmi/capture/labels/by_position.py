"""Labels for each token, pixel or node: whether a factor is such, and how it lies over a layer."""

import math
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ..layout.arranged import Arranged

NO_SUCH_POSITIONS = (
    "The factors have a label for each position, and this layer has no such positions. Leave it "
    "out, or pass factors= with a label for each input."
)


@dataclass(frozen=True)
class LabelMap:
    """The form of one factor's array. The first batch settles it.

    Attributes:
        is_of_input: Whether its positions are the input's, or else the layer's own.
        has_channels_first: As (B, 1, H, W), or one-hot as (B, K, H, W).
        is_flat: Whether it lists the patches of an image in one row.
    """

    is_of_input: bool
    has_channels_first: bool = False
    is_flat: bool = False

    @classmethod
    def of(cls, labels: np.ndarray, arranged: Arranged, is_wanted: bool) -> "LabelMap | None":
        """None for a factor of the whole input. `is_wanted` says that the rows are positions."""
        grid, alignment = arranged.grid, arranged.alignment
        if labels.shape[:1] != (arranged.n_inputs,) or not grid:
            return None
        n_axes, sides = len(alignment.grid), labels.shape[1:]
        has_channels = len(sides) == n_axes + 1 and _has_channels_first(labels)
        positions = sides[has_channels:][:n_axes]
        if positions == alignment.extent:
            return cls(True, has_channels)
        if sides[has_channels:][: len(grid)] == grid and (math.prod(grid) > 1 or is_wanted):
            return cls(False, has_channels)
        if n_axes > len(grid) and sides == (math.prod(alignment.grid),):
            return cls(True, is_flat=True)
        # An image of real numbers may as well be many factors, one for each of its pixels.
        is_map = (n_axes > 1 or has_channels) and len(sides) - has_channels in (n_axes, n_axes + 1)
        if is_map and math.prod(alignment.grid) > 1 and (is_wanted or _are_whole(labels)):
            is_first = len(sides) > n_axes and not _is_one_hot(labels, -1) and sides[-1] != 1
            return cls(True, has_channels or is_first)
        return None

    def laid_out(self, labels: np.ndarray, arranged: Arranged) -> np.ndarray:
        """(B, *positions), with any columns of the factor on further axes."""
        alignment = arranged.alignment
        if alignment.obstacle:
            raise InputError(alignment.obstacle)
        if self.has_channels_first:
            labels = labels[:, 0] if labels.shape[1] == 1 else np.moveaxis(labels, 1, -1)
        if self.is_flat and labels.shape[1:] == (math.prod(alignment.grid),):
            return labels.reshape(len(labels), *alignment.grid)
        expected = alignment.extent if self.is_of_input else arranged.grid
        is_sequence = expected is not None and (len(expected) == 1 or not self.is_of_input)
        if expected is not None and is_sequence and labels.shape[1 : 1 + len(expected)] != expected:
            raise InputError(
                f"A batch has labels of shape {labels.shape} for {expected} positions, though the "
                "first had one for each. Pad the labels as the inputs are padded, with -100."
            )
        return labels


def _has_channels_first(labels: np.ndarray) -> bool:
    return labels.shape[1] == 1 or (_is_one_hot(labels, 1) and not _is_one_hot(labels, -1))


def _is_one_hot(labels: np.ndarray, axis: int) -> bool:
    is_binary = labels.dtype.kind in "biuf" and ((labels == 0) | (labels == 1)).all()
    return bool(is_binary and (labels.sum(axis) == 1).all())


def _are_whole(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "biu" or (labels.dtype.kind == "f" and not (labels % 1).any())
