"""The rows that are stored for the explorer, bounded whatever the layer's width."""

import numpy as np

from ..array_types import Indices
from ..capture.snapshot import Snapshot
from ..columns.variables import Variables, densely
from ..results.findings import Sample, SampledColumns
from ..results.matrix_grid import Room, shown_entries
from ..results.mi_matrix import MIMatrix
from ..sampling.design import SamplingDesign

MOST_NUMBERS = 2**18  # for one layer
FEWEST_LATENTS, MOST_FACTORS = 16, 64


def sample_rows(
    snapshot: Snapshot, table: SamplingDesign, matrix: MIMatrix | None, share: float
) -> Sample | None:
    """Within this share of the room. It gives up the columns that hold least before any rows."""
    if not snapshot.explorer_rows or matrix is None:
        return None
    room, n_rows = int(share * MOST_NUMBERS), min(snapshot.explorer_rows, table.n_rows)
    n_factors = min(MOST_FACTORS, len(snapshot.factors or ()))
    width = max(FEWEST_LATENTS, room // n_rows - n_factors)
    kept, partners = shown_entries(matrix, Room(width, MOST_FACTORS, width))
    latents = snapshot.latents.take(kept)
    factors = snapshot.factors and snapshot.factors.take(partners)
    rows = _with_each_class(factors, table, min(n_rows, room // (len(latents) + n_factors)))
    return Sample(_at(latents, rows), _at(factors, rows) if factors else None)


def _with_each_class(factors: Variables | None, table: SamplingDesign, n_rows: int) -> Indices:
    """Random rows, of which up to half are set aside for the classes in equal parts."""
    rows = table.rows[table.shuffled(table.n_rows)]
    classes = (
        [factors.column(j)[rows] for j in np.flatnonzero(factors.categorical).tolist()]
        if factors
        else []
    )
    quota = n_rows // 2 // max(1, sum(len(np.unique(each)) for each in classes))
    is_set_aside = np.zeros(len(rows), bool)
    for labels in classes:
        order = np.argsort(labels, kind="stable")
        turn = np.arange(len(rows)) - labels[order].searchsorted(labels[order])
        is_set_aside[order[turn < quota]] = True
    return np.sort(rows[np.argsort(~is_set_aside, kind="stable")[:n_rows]])


def _at(variables: Variables, rows: Indices) -> SampledColumns:
    with np.errstate(over="ignore"):
        values = densely(variables.values[:, rows]).astype(np.float32)
    return SampledColumns(values, variables.names, variables.categorical, variables.class_names)
