"""The ways in which the positions of a layer follow a mask of its inputs."""

from dataclasses import dataclass

import numpy as np

from .frame_count import FrameCount
from .masks import Mask


@dataclass(frozen=True)
class Following:
    """Positions that stand evenly for the input's, at any resolution, as Whisper's frames do.

    Attributes:
        mask: Its name.
        axes: Those of the output that have these positions, once the inputs are on axis 0.
    """

    mask: str
    axes: tuple[int, ...]

    def real(self, mask: Mask, sizes: tuple[int, ...]) -> np.ndarray:
        """(B, *sizes): which of the layer's positions are real."""
        real = mask.real
        for axis, size in enumerate(sizes, 1):
            real = real.take(np.arange(size) * real.shape[axis] // size, axis)
        return real

    def body(self, mask: Mask) -> slice:
        """The positions that stand for those of the input."""
        return slice(None)

    def fits(self, mask: Mask, sizes: tuple[int, ...]) -> bool:
        return True

    def describe(self, mask: Mask, sizes: tuple[int, ...]) -> str:
        return "" if sizes == mask.extent else "scaled to the layer"


@dataclass(frozen=True)
class OneToOne(Following):
    """A position for each token, between those that the model adds, such as a prompt's.

    Any further ones are the model's own padding, as when it fills its last window.
    """

    n_before: int = 0
    n_after: int = 0
    pads_itself: bool = False

    def real(self, mask: Mask, sizes: tuple[int, ...]) -> np.ndarray:
        (size,), body = sizes, self.body(mask)
        real = np.zeros((len(mask.real), size), bool)
        if np.array_equal(mask.real, mask.unpadded):  # or else the mask picks some tokens only
            real[:, : body.stop + self.n_after] = True
        real[:, body] = mask.real
        return real

    def body(self, mask: Mask) -> slice:
        return slice(self.n_before, self.n_before + mask.extent[0])

    def fits(self, mask: Mask, sizes: tuple[int, ...]) -> bool:
        n_left = sizes[0] - self.n_before - mask.extent[0] - self.n_after
        return n_left >= 0 if self.pads_itself else n_left == 0

    def describe(self, mask: Mask, sizes: tuple[int, ...]) -> str:
        n_added = self.n_before + self.n_after
        return f"with the {n_added} token(s) that the model adds" if n_added else ""


@dataclass(frozen=True)
class Strided(Following):
    """An input has as many frames as it would have alone, at the end where its samples are."""

    frames: FrameCount

    def real(self, mask: Mask, sizes: tuple[int, ...]) -> np.ndarray:
        (size,), lengths = sizes, mask.lengths()
        counts = [size if n == mask.extent[0] else self.frames.likeliest(n) for n in lengths]
        starts = np.array([mask.span(row)[0].start for row in range(len(lengths))])
        n_spare = (size - np.array(counts)).clip(0)
        first_frames = n_spare * starts // (mask.extent[0] - lengths).clip(1)
        places = np.arange(size) - first_frames[:, None]
        real = (places >= 0) & (places < np.array(counts)[:, None])
        has_gaps = (mask.real.sum(1) != lengths).any()
        return np.asarray(real & super().real(mask, sizes) if has_gaps else real)

    def describe(self, mask: Mask, sizes: tuple[int, ...]) -> str:
        return "counted in frames"
