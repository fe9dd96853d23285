"""A matrix of MI estimates. Its displays load the reporting package only when asked for."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .columns import Floats
from .estimate_type import FLAGS, EqualByFields, Flag, MIEstimate, half_width
from .inputs import position_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def flags_to_bits(flags: Iterable[Flag]) -> int:
    return sum(1 << FLAGS.index(flag) for flag in flags)


def bits_to_flags(bits: int) -> tuple[Flag, ...]:
    return tuple(flag for position, flag in enumerate(FLAGS) if bits >> position & 1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MIMatrix(EqualByFields):
    """MI of D latents (rows) with K factors (columns). `matrix["z0", "shape"]` gives one estimate.

    In a `symmetric` matrix the columns are the latents again, and the diagonal is NaN. Replicate b
    of every cell used the same resampled rows.
    """

    mean: Floats  # (D, K)
    std: Floats  # (D, K)
    samples: NDArray[np.float32]  # (D, K, n_bootstrap)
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

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latent_names), len(self.factor_names)

    @property
    def flags(self) -> NDArray[Any]:
        """(D, K) tuples of each cell's flags."""
        return np.asarray(np.frompyfunc(bits_to_flags, 1, 1)(self.flag_bits))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """(D, K) lower and upper ends of each cell's confidence interval."""
        width = half_width(self.std, self.samples.shape[-1], level)
        return (self.mean - width).clip(0), np.minimum(self.mean + width, self.ceiling)

    def significant(self, level: float = 0.95) -> NDArray[np.bool_]:
        """(D, K): which cells can be told from zero. With no bootstrap, all that are above it."""
        return np.where(np.isnan(self.std), self.mean, self.interval(level)[0]) > 0

    def __getitem__(self, key: tuple[str | int, str | int]) -> MIEstimate:
        if not isinstance(key, tuple) or len(key) != 2:
            raise KeyError(f"Expected matrix[latent, factor], by names or positions, not {key!r}.")
        i = position_of(key[0], self.latent_names, "latent", KeyError)
        j = position_of(key[1], self.factor_names, "factor", KeyError)
        return MIEstimate(
            mean=float(self.mean[i, j]),
            std=float(self.std[i, j]),
            samples=self.samples[i, j].astype(np.float64),
            ceiling=float(self.ceiling[i, j]),
            n_components=int(self.n_components[i, j]),
            n_used=int(self.n_used[i, j]),
            flags=bits_to_flags(int(self.flag_bits[i, j])),
            categorical=self.categorical[j],
            unit=self.unit,
        )

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A row for each pair: latent, factor, mean, std, low, high, n_used, flags.

        A symmetric matrix lists each pair once, and calls its second column `other`.
        """
        from pandas import DataFrame

        pairs = [(i, j) for i, j in product(*map(range, self.shape)) if i < j or not self.symmetric]
        cells = tuple(np.array(pairs, dtype=np.intp).reshape(-1, 2).T)
        low, high = self.interval(level)
        numbers = {
            "mean": self.mean,
            "std": self.std,
            "low": low,
            "high": high,
            "n_used": self.n_used,
        }
        return DataFrame(
            {
                "latent": [self.latent_names[i] for i, _ in pairs],
                "other" if self.symmetric else "factor": [self.factor_names[j] for _, j in pairs],
                **{name: array[cells] for name, array in numbers.items()},
                "flags": [" ".join(flags) for flags in self.flags[cells]],
            }
        )

    def plot(self) -> "Figure":
        """A heatmap. Of many latents, it shows those that hold the most."""
        from ..reporting.matrix_figure import plot_matrix

        return plot_matrix(self)

    def __repr__(self) -> str:
        from ..reporting.tables import matrix_text

        return matrix_text(self)

    def _repr_html_(self) -> str:
        from ..reporting.tables import matrix_html

        return matrix_html(self)
