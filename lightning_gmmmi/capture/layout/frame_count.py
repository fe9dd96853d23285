"""How many positions a layer has for an input of each length."""

import numpy as np


class FrameCount:
    """Strided convolutions and pools give (length + offset) // stride frames, also in a chain.

    It keeps every stride and offset that agree with the counts that were seen. A length on which
    those differ has to be tried, and so has each length if the layer follows no such formula.
    """

    def __init__(self, longest_stride: int) -> None:
        self._seen: dict[int, int] = {}
        self._strides = np.arange(1, longest_stride + 1)
        self._least_offsets = np.full(longest_stride, -(2**62))
        self._most_offsets = np.full(longest_stride, 2**62)

    def add(self, length: int, count: int) -> None:
        self._seen[length] = count
        least = np.maximum(self._least_offsets, count * self._strides - length)
        most = np.minimum(self._most_offsets, (count + 1) * self._strides - length - 1)
        agrees = least <= most
        self._strides = self._strides[agrees]
        self._least_offsets, self._most_offsets = least[agrees], most[agrees]

    def of(self, length: int) -> int | None:
        """None if it is not known."""
        if length in self._seen or not len(self._strides):
            return self._seen.get(length)
        least = ((length + self._least_offsets) // self._strides).min()
        most = ((length + self._most_offsets) // self._strides).max()
        return int(least) if least == most else None

    def likeliest(self, length: int) -> int:
        """Where the model could not be asked: in proportion to the nearest length that was."""
        nearest = min(self._seen, key=lambda seen: abs(seen - length))
        return max(1, self.of(length) or round(self._seen[nearest] * length / nearest))
