"""What makes a unit fire: its extreme inputs and the classes it tells apart, in bounded room."""

import io
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..array_types import Floats, Indices
from ..capture.snapshot import Snapshot
from ..columns.variables import Variables
from ..results.examples import Example, LayerExamples, UnitExamples, size_of
from ..results.mi_matrix import MIMatrix
from ..sampling.design import SamplingDesign
from ..sampling.groups import Groups
from ..significance import critical_z

AT_EACH_END, CLASSES_AT_EACH_END = 6, 3
MOST_BYTES = 2**20  # for one layer
BYTES_OF_ENTRY = 24  # about what a position and a value, or a class and its AUC, take as text
MOST_FACTORS = 24
QUALITY = 85


class _Classes(NamedTuple):
    """Of one categorical factor, on the rows that have a class."""

    column: int
    rows: Indices
    labels: Indices
    n_draws: Floats  # for each class, the independent rows or groups that it is worth
    n_groups: float


def unit_examples(
    snapshot: Snapshot, table: SamplingDesign, matrix: MIMatrix | None, share: float
) -> LayerExamples | None:
    """For as many units as fit into this share of the room, those that hold the most first."""
    if (inputs := snapshot.inputs) is None or matrix is None:
        return None
    found, places, room = LayerExamples([], {}), {}, share * MOST_BYTES
    factors = list(_categorical(snapshot.factors, table))

    def extremes(values: Floats, order: Indices) -> list[tuple[int, float]]:
        nonlocal room
        for source in inputs.of_row[order].tolist():
            if source not in places:
                places[source] = len(found.examples)
                found.examples.append(_compressed(inputs.examples[source]))
                room -= size_of(found.examples[-1])
        return [(places[inputs.of_row[row]], float(f"{values[row]:.4g}")) for row in order]

    for unit in _by_strength(matrix):
        values = snapshot.latents.column(unit)
        rows = np.flatnonzero(np.isfinite(values))
        order = rows[np.argsort(values[rows], kind="stable")]
        count = min(AT_EACH_END, len(order) // 2)
        classes = [
            (matrix.factor_names[each.column], name, auc)
            for each in factors
            if snapshot.factors and matrix[unit, each.column].interval()[0] != 0
            for name, auc in _told_apart(values, each, snapshot.factors)
        ]
        ends = extremes(values, order[::-1][:count]), extremes(values, order[:count])
        found.units[matrix.latent_names[unit]] = UnitExamples(*ends, classes)
        room -= BYTES_OF_ENTRY * (2 * count + len(classes))
        if room <= 0:
            break
    return found


def _by_strength(matrix: MIMatrix) -> list[int]:
    """Each factor's best unit, then each one's second best, and so on."""
    places = np.argsort(-np.nan_to_num(matrix.mean), axis=0, kind="stable")
    return list(dict.fromkeys(places[:, :MOST_FACTORS].ravel().tolist()))


def _categorical(factors: Variables | None, table: SamplingDesign) -> Iterator[_Classes]:
    for j in np.flatnonzero(factors.categorical)[:MOST_FACTORS].tolist() if factors else ():
        assert factors is not None
        rows = table.rows[np.isfinite(factors.column(j)[table.rows])]
        labels = factors.column(j)[rows].astype(np.intp)
        n_draws = np.bincount(labels) / Groups.of(table.table_draws[rows]).clump_sizes(labels)
        yield _Classes(j, rows, labels, n_draws, table.groups.effective_count)


def _told_apart(values: Floats, classes: _Classes, factors: Variables) -> list[tuple[str, float]]:
    """The classes on which the unit is surely high or low, with their AUC, highest first.

    The AUC is the chance that a row of the class has a higher value than a row of another. With
    no difference it is 1/2, with the variance (1/m + 1/n) / 12 (Mann and Whitney 1947).
    """
    known = np.isfinite(own := values[classes.rows])
    labels, n_draws = classes.labels[known], classes.n_draws
    counts = np.bincount(labels, minlength=len(n_draws))
    rank_sums = np.bincount(labels, rankdata(own[known]), len(n_draws))
    with np.errstate(divide="ignore", invalid="ignore"):
        auc = (rank_sums / counts - (counts + 1) / 2) / (len(labels) - counts)
        others = np.minimum(n_draws.sum() - n_draws, classes.n_groups)
        error = np.sqrt((1 / n_draws + 1 / others) / 12)
    sure = np.flatnonzero(np.abs(auc - 0.5) > critical_z(2 * max(1, len(auc))) * error)
    order = sure[np.argsort(-auc[sure], kind="stable")]
    high, low = order[auc[order] > 0.5], order[auc[order] < 0.5]
    names = factors.class_names[factors.names[classes.column]]
    shown = [*high[:CLASSES_AT_EACH_END], *low[-CLASSES_AT_EACH_END:]]
    return [(names[label], round(float(auc[label]), 2)) for label in shown]


def _compressed(example: Example) -> Example:
    if not isinstance(example, bytes):
        return example
    from PIL import Image

    Image.open(io.BytesIO(example)).save(file := io.BytesIO(), "WEBP", quality=QUALITY, method=0)
    return file.getvalue()
