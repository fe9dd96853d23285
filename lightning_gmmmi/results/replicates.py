"""A matrix's bootstrap replicates, kept small, and not yet cut to what MI can be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats
from .estimate import EqualByFields

# Beyond this many pairs a replicate takes one byte, which widens their spread by under 0.1%.
MOST_PAIRS_IN_FULL = 4096
STEPS_IN_STD = 8
PAIRS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False)
class Replicates(EqualByFields):
    """Replicate b of pair p is `centre[p] + step[p] * offsets[p, b]`.

    The pairs are a matrix's entries by rows: of a symmetric one, those above the diagonal.
    """

    centre: NDArray[np.float32]  # (P,): the estimate, which noise can take below 0
    step: NDArray[np.float32]  # (P,)
    offsets: NDArray[Any]  # (P, B), float32 or int8

    @classmethod
    def empty(cls, n_pairs: int, n_bootstrap: int) -> "Replicates":
        dtype = np.float32 if n_pairs <= MOST_PAIRS_IN_FULL else np.int8
        centre, step = np.full((2, n_pairs), np.nan, np.float32)
        return cls(centre, step, np.zeros((n_pairs, n_bootstrap), dtype))

    @classmethod
    def of_samples(cls, samples: NDArray[Any]) -> "Replicates":
        """Exactly these (P, B) values."""
        zeros = np.zeros(len(samples), np.float32)
        return cls(zeros, zeros + 1, samples.astype(np.float32))

    def put(self, pairs: Any, centre: Floats, samples: Floats) -> None:
        offsets = samples - centre[:, None].astype(samples.dtype)
        if not np.isfinite(offsets).all():
            offsets = np.nan_to_num(offsets)
        step = np.ones(len(centre))
        if self.offsets.dtype == np.int8 and offsets.size:
            spread = np.sqrt(np.einsum("pb,pb->p", offsets, offsets) / offsets.shape[1])
            step = np.maximum(spread / STEPS_IN_STD, np.abs(offsets).max(1) / 127)
            offsets /= step.clip(1e-30)[:, None]
            np.rint(offsets, out=offsets)
        self.centre[pairs], self.step[pairs], self.offsets[pairs] = centre, step, offsets

    def take(self, pairs: Any) -> NDArray[np.float32]:
        return self.centre[pairs, None] + self.step[pairs, None] * self.offsets[pairs]

    def total(self, pairs: NDArray[np.intp]) -> Floats:
        """(B,) sums over some pairs."""
        parts = np.array_split(pairs, 1 + len(pairs) // PAIRS_AT_ONCE)
        return np.sum([self.take(part).sum(0, np.float64) for part in parts], 0)


def pairs_of(shape: tuple[int, ...], symmetric: bool) -> tuple[NDArray[np.intp], ...]:
    """The row and the column of each pair."""
    return (
        np.triu_indices(shape[0], 1)
        if symmetric
        else np.divmod(np.arange(np.prod(shape)), shape[1])
    )


def pair_at(i: Any, j: Any, shape: tuple[int, ...], symmetric: bool) -> Any:
    if not symmetric:
        return i * shape[1] + j
    i, j = np.minimum(i, j), np.maximum(i, j)
    return i * (2 * shape[0] - i - 3) // 2 + j - 1
