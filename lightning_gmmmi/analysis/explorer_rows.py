"""The rows that are stored for the explorer, bounded whatever the layer's width."""

from dataclasses import replace

import numpy as np

from ..array_types import Indices
from ..results.evaluation import Sample, Snapshot
from ..results.mi_matrix import MIMatrix, Room, shown_entries
from ..results.variables import Variables, densely
from ..sampling.design import SamplingDesign

ROOM = Room(latents=512, factors=128, latents_in_square=512)
MOST_NUMBERS = 2**17


def sample_rows(
    snapshot: Snapshot, table: SamplingDesign, matrix: MIMatrix | None
) -> Sample | None:
    """Of too many columns, those that hold the most in `matrix`."""
    if not snapshot.explorer_rows or matrix is None:
        return None
    kept, partners = shown_entries(matrix, ROOM)
    latents, factors = (
        snapshot.latents.take(kept),
        snapshot.factors and snapshot.factors.take(partners),
    )
    n_rows = min(snapshot.explorer_rows, MOST_NUMBERS // (len(latents) + len(factors or ())))
    rows = table.rows[table.subsample(n_rows)]
    return Sample(_at(latents, rows), factors and _at(factors, rows))


def _at(variables: Variables, rows: Indices) -> Variables:
    with np.errstate(over="ignore"):
        return replace(variables, values=densely(variables.values[:, rows]).astype(np.float32))
