"""The values of a matrix of MI estimates, without its ways to show them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats
from .estimate import EqualByFields, Fingerprints, MIEstimate, bits_to_flags, half_width
from .given import Given
from .names import position_of
from .replicates import Replicates, pair_at, pairs_of

# The arrays with a value for each entry, and what each has where nothing was estimated.
ENTRY_ARRAYS: dict[str, Any] = {
    "mean": np.nan,
    "std": np.nan,
    "n_components": np.int64(0),
    "n_used": np.int64(0),
    "ceiling": np.inf,
    "flag_bits": np.uint32(0),
    "first_pass": False,
}


class _Samples:
    """`MIMatrix.samples`, which is built from the compact replicates whenever it is read."""

    def __set__(self, matrix: "MatrixValues", value: NDArray[np.float32] | Replicates) -> None:
        vars(matrix)["samples"] = value

    def __get__(self, matrix: "MatrixValues | None", owner: type) -> NDArray[np.float32]:
        if matrix is None:
            raise AttributeError("samples")  # which tells the dataclass that there is no default
        stored = vars(matrix)["samples"]
        if not isinstance(stored, Replicates):
            return np.asarray(stored)
        samples = np.full((*matrix.shape, stored.offsets.shape[1]), np.nan, np.float32)
        entries = pairs_of(matrix.shape, matrix.symmetric)
        values = stored.take(slice(None))
        samples[entries] = values.clip(
            0, matrix.ceiling[entries].astype(np.float32)[:, None], values
        )
        if matrix.symmetric:
            samples[entries[::-1]] = values
        return samples


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MatrixValues(EqualByFields):
    mean: Floats  # (D, K)
    std: Floats  # (D, K)
    samples: _Samples = _Samples()  # (D, K, n_bootstrap)
    n_components: NDArray[np.int64]  # (D, K)
    n_used: NDArray[np.int64]  # (D, K)
    ceiling: Floats  # (D, K)
    flag_bits: NDArray[np.uint32]  # (D, K)
    latent_names: tuple[str, ...]
    factor_names: tuple[str, ...]
    categorical: tuple[bool, ...]  # (K,): how each factor was taken
    entropy: Floats  # (K,): 0 for a constant factor, NaN for any other continuous one
    entropy_samples: Floats  # (K, n_bootstrap)
    symmetric: bool
    unit: str
    first_pass: NDArray[np.bool_] = field(default_factory=lambda: np.array(False))  # (D, K)
    n_groups: int | None = None
    given: Given = ()
    _rows: Fingerprints = field(default=(), compare=False)

    def __post_init__(self) -> None:
        if not self.first_pass.ndim:
            object.__setattr__(self, "first_pass", np.zeros(self.shape, bool))

    @property
    def method(self) -> NDArray[np.str_]:
        """(D, K): how each entry was estimated, by a "full_fit" or by the "first_pass"."""
        return np.where(self.first_pass, "first_pass", "full_fit")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latent_names), len(self.factor_names)

    @property
    def flags(self) -> NDArray[Any]:
        """(D, K) tuples of each entry's flags."""
        return np.asarray(np.frompyfunc(bits_to_flags, 1, 1)(self.flag_bits))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """(D, K) lower and upper ends of each entry's confidence interval."""
        width = half_width(self.std, self.entropy_samples.shape[-1], level)
        return (self.mean - width).clip(0), np.minimum(self.mean + width, self.ceiling)

    def significant(self, level: float = 0.95) -> NDArray[np.bool_]:
        """(D, K): which entries can be told from zero. With no bootstrap, all that are above it."""
        return np.where(np.isnan(self.std), self.mean, self.interval(level)[0]) > 0

    def __getitem__(self, key: tuple[str | int, str | int]) -> MIEstimate:
        if not isinstance(key, tuple) or len(key) != 2:
            raise KeyError(f"Expected matrix[latent, factor], by names or positions, not {key!r}.")
        i = position_of(key[0], self.latent_names, "latent", KeyError)
        j = position_of(key[1], self.factor_names, "factor", KeyError)
        return MIEstimate(
            mean=float(self.mean[i, j]),
            std=float(self.std[i, j]),
            samples=self._samples_at(i, j).astype(np.float64),
            ceiling=float(self.ceiling[i, j]),
            n_components=int(self.n_components[i, j]),
            n_used=int(self.n_used[i, j]),
            flags=bits_to_flags(int(self.flag_bits[i, j])),
            categorical=self.categorical[j],
            unit=self.unit,
            method="first_pass" if self.first_pass[i, j] else "full_fit",
            n_groups=self.n_groups,
            given=self.given,
            _rows=self._rows,
        )

    def _samples_at(self, i: int, j: int) -> NDArray[np.float32]:
        stored = vars(self)["samples"]
        if not isinstance(stored, Replicates):
            return self.samples[i, j]
        if self.symmetric and i == j:
            return np.full(stored.offsets.shape[1], np.nan, np.float32)
        pair = pair_at(i, j, self.shape, self.symmetric)
        return stored.take([pair])[0].clip(0, np.float32(self.ceiling[i, j]))


def from_pairs(
    by_pair: Mapping[str, np.ndarray], shape: tuple[int, int], symmetric: bool
) -> dict[str, Any]:
    """The `ENTRY_ARRAYS` as matrices, from their values for each pair."""
    entries = pairs_of(shape, symmetric)
    matrices = {name: np.full(shape, empty) for name, empty in ENTRY_ARRAYS.items()}
    for name, matrix in matrices.items():
        matrix[entries] = matrix[entries[::-1] if symmetric else entries] = by_pair[name]
    return matrices


def replicates_of(matrix: MatrixValues) -> Replicates:
    """A matrix that was given plain samples knows them only as they were cut."""
    if isinstance(stored := vars(matrix)["samples"], Replicates):
        return stored
    return Replicates.of_samples(stored[pairs_of(matrix.shape, matrix.symmetric)])
