"""A matrix of MI estimates, and the part of it that is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats
from ..config import UNITS_PER_NAT
from ..drawing.grid import Grid
from .estimate import (
    EqualByFields,
    Fingerprints,
    MIEstimate,
    bits_to_flags,
    estimate_text,
    flags_to_bits,
    format_value,
    half_width,
    warning_flags,
)
from .given import Given, given_list, given_text
from .names import position_of
from .replicates import Replicates, pair_at, pairs_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Room(NamedTuple):
    """How much of a matrix is shown."""

    latents: int
    factors: int
    latents_in_square: int


FULL, CARD = Room(20, 60, 12), Room(12, 13, 10)
_BOUND = np.uint32(flags_to_bits(["lower_bound"]))  # shown as ≥, and no warning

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

    def __set__(self, matrix: "MIMatrix", value: NDArray[np.float32] | Replicates) -> None:
        vars(matrix)["samples"] = value

    def __get__(self, matrix: "MIMatrix | None", owner: type) -> NDArray[np.float32]:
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
class MIMatrix(EqualByFields):
    """MI of D latents (rows) with K factors (columns). `matrix["z0", "shape"]` gives one estimate.

    In a `symmetric` matrix the columns are the latents again, and the diagonal is NaN. Replicate b
    of every entry used the same resampled rows, or groups. `n_groups` is None without groups.
    `given` names what the entries are conditioned on; `entropy` is then what that leaves open.
    """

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

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A row for each pair: latent, factor, mean, std, low, high, n_used, flags.

        A symmetric matrix lists each pair once, and calls its second column `other`. One
        that had a first pass has a column `method` too, and a conditional one a column `given`.
        """
        from pandas import DataFrame

        entries = pairs_of(self.shape, self.symmetric)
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
                "latent": [self.latent_names[i] for i in entries[0]],
                "other" if self.symmetric else "factor": [self.factor_names[j] for j in entries[1]],
                **{name: array[entries] for name, array in numbers.items()},
                "flags": [" ".join(flags) for flags in self.flags[entries]],
                **({"method": self.method[entries]} if self.first_pass.any() else {}),
                **({"given": given_list(self.given)} if self.given else {}),
            }
        )

    def plot(self) -> "Figure":
        """A heatmap. Of many latents, it shows those that hold the most."""
        from ..drawing.heatmap import plot_heatmap

        return plot_heatmap(as_grid(self))

    def __repr__(self) -> str:
        return as_grid(self).text()

    def _repr_html_(self) -> str:
        return as_grid(self).html()


def from_pairs(
    by_pair: Mapping[str, np.ndarray], shape: tuple[int, int], symmetric: bool
) -> dict[str, Any]:
    """The `ENTRY_ARRAYS` as matrices, from their values for each pair."""
    entries = pairs_of(shape, symmetric)
    matrices = {name: np.full(shape, empty) for name, empty in ENTRY_ARRAYS.items()}
    for name, matrix in matrices.items():
        matrix[entries] = matrix[entries[::-1] if symmetric else entries] = by_pair[name]
    return matrices


def replicates_of(matrix: MIMatrix) -> Replicates:
    """A matrix that was given plain samples knows them only as they were cut."""
    if isinstance(stored := vars(matrix)["samples"], Replicates):
        return stored
    return Replicates.of_samples(stored[pairs_of(matrix.shape, matrix.symmetric)])


def as_grid(
    matrix: MIMatrix, joint: Mapping[str, MIEstimate] | None = None, room: Room = FULL
) -> Grid:
    """A matrix with too many latents to show has the strongest first, under `joint`."""
    rows, columns = shown_entries(matrix, room)
    if is_wide := len(rows) < matrix.shape[0] and not matrix.symmetric:
        rows.sort(key=lambda i: -np.nan_to_num(matrix.mean[i, columns]).max())
    window, names = np.ix_(rows, columns), [matrix.factor_names[j] for j in columns]
    grid = Grid(
        title=_title(matrix, len(rows), len(columns)),
        note=flag_note(matrix, (), room),
        row_names=[matrix.latent_names[i] for i in rows],
        column_names=names,
        texts=[[entry_text(matrix, i, j) for j in columns] for i in rows],
        values=matrix.mean[window],
        sure=matrix.significant()[window],
        flagged=matrix.flag_bits[window] & ~_BOUND > 0,
        units_per_nat=UNITS_PER_NAT[matrix.unit],
    )
    if not joint:
        return grid
    together, at = [joint[name] for name in names], 0 if is_wide else len(rows)
    is_sure = [each.mean > 0 and each.interval()[0] != 0 for each in together]
    return replace(
        grid,
        note=flag_note(matrix, together, room),
        row_names=[*grid.row_names[:at], "all", *grid.row_names[at:]],
        texts=[*grid.texts[:at], list(map(estimate_text, together)), *grid.texts[at:]],
        values=np.insert(grid.values, at, [each.mean for each in together], 0),
        sure=np.insert(grid.sure, at, is_sure, 0),
        flagged=np.insert(grid.flagged, at, [bool(warning_flags(each)) for each in together], 0),
        gap_above=max(1, at),
    )


def shown_entries(matrix: MIMatrix, room: Room = FULL) -> tuple[list[int], list[int]]:
    """The rows and columns to display, in order: of many, those that hold the most.

    Each factor's best latent comes first, or the holders of one strong factor would fill the rows.
    """
    mean = np.nan_to_num(matrix.mean)

    def strongest(strength: Floats, most: int) -> list[int]:
        return sorted(np.argsort(-strength, kind="stable")[:most].tolist())

    if matrix.symmetric:
        rows = strongest(mean.max(1), room.latents_in_square)
        return rows, rows
    columns, strength = strongest(mean.max(0), room.factors), mean.max(1)
    strength[mean[:, columns].argmax(0)] += strength.max()
    return strongest(strength, room.latents), columns


def _title(matrix: MIMatrix, n_rows: int, n_columns: int) -> str:
    title = f"{'Latent-latent' if matrix.symmetric else 'Latent-factor'} MI ({matrix.unit})"
    if matrix.given:
        title += f", {given_text(matrix.given)}"
    if matrix.n_groups:
        title += f", {matrix.n_groups:,} groups"
    if n_rows < matrix.shape[0]:
        title += f", top {n_rows} of {matrix.shape[0]} latents"
    if n_columns < matrix.shape[1] and not matrix.symmetric:
        title += f", top {n_columns} of {matrix.shape[1]} factors"
    return title


def flag_note(matrix: MIMatrix, others: Sequence[MIEstimate] = (), room: Room = FULL) -> str:
    bits = np.bitwise_or.reduce(matrix.flag_bits[np.ix_(*shown_entries(matrix, room))], None)
    flags = sorted(set(bits_to_flags(bits & ~_BOUND)).union(*map(warning_flags, others)))
    return f"* flagged: {', '.join(flags)}" if flags else ""


def entry_text(matrix: MIMatrix, i: int, j: int) -> str:
    if matrix.symmetric and i == j:
        return ""
    sign, mark = (
        "≥ " * bool(matrix.flag_bits[i, j] & _BOUND),
        "*" * bool(matrix.flag_bits[i, j] & ~_BOUND),
    )
    return sign + format_value(matrix.mean[i, j], matrix.std[i, j]) + mark


def best_latents(matrix: MIMatrix, factor: int) -> list[int]:
    """The two latents that hold the most of a factor, of those that surely hold some."""
    held = np.where(matrix.significant(0.999), matrix.mean, 0.0)[:, factor]
    return [i for i in np.argsort(-held, kind="stable")[:2].tolist() if held[i]]
