"""The rows that are stored for the explorer, bounded whatever the layer's width."""

import numpy as np

from ..array_types import Indices
from ..capture.snapshot import Snapshot
from ..columns.variables import Variables, densely
from ..results.explorer import ROOM
from ..results.findings import Sample, SampledColumns
from ..results.matrix_grid import shown_entries
from ..results.mi_matrix import MIMatrix
from ..results.sample_levels import takes_a_byte
from ..sampling.design import SamplingDesign

MOST_BYTES = 2**20  # for one layer
FEWEST_ROWS = 50  # that make a picture


def sample_rows(
    snapshot: Snapshot, table: SamplingDesign, matrix: MIMatrix | None, share: float
) -> Sample | None:
    """Of each latent and factor that the page shows, with as many rows as fit into this share."""
    if not snapshot.explorer_rows or matrix is None:
        return None
    kept, partners = shown_entries(matrix, ROOM._replace(latents_in_square=ROOM.latents))
    latents = snapshot.latents.take(kept)
    factors = snapshot.factors and snapshot.factors.take(partners)
    bytes_of_row = sum(map(_bytes_of_row, filter(None, (latents, factors))))
    room = max(FEWEST_ROWS, int(share * MOST_BYTES) // bytes_of_row)
    rows = _with_each_class(factors, table, min(snapshot.explorer_rows, table.n_rows, room))
    return Sample(_at(latents, rows), _at(factors, rows) if factors else None)


def _bytes_of_row(columns: Variables) -> int:
    return len(columns) * (1 if takes_a_byte(len(columns), columns.class_names) else 4)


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
