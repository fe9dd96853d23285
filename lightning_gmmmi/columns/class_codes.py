"""Latents that are whole numbers, such as the entries that a quantiser picks."""

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from ..array_types import Floats, Indices
from .levels import rows_of_classes
from .variables import Variables

MOST_INDICATORS = 16_384  # it bounds time; the rarest classes are left out
ROWS_TO_SIFT = 64


def code_columns(latents: Variables) -> list[int]:
    """Those whose values are whole numbers that recur. Two values are their own indicator."""
    values = latents.values
    if issparse(values):
        fractions = csr_array((values.data % 1, values.indices, values.indptr), values.shape)
    else:
        with np.errstate(invalid="ignore"):
            fractions = values[:, :ROWS_TO_SIFT] % 1
    sifted = np.flatnonzero(fractions.sum(1) == 0).tolist()
    return [index for index in sifted if _are_codes(latents.column(index))]


def with_indicators(latents: Variables, codes: list[int]) -> Variables:
    """In place of each column of codes, a column of 0 and 1 for each of its classes.

    They are in the order of their first rows, so nothing depends on how the classes are numbered.
    """
    classes = [rows for index in codes for rows in _rows_by_class(latents.column(index))]
    by_size = np.argsort([-len(rows) for rows in classes], kind="stable")
    kept = [classes[index] for index in np.sort(by_size[:MOST_INDICATORS])]
    starts = np.cumsum([0, *map(len, kept)])
    shape = len(kept), latents.n_rows
    indicators = csr_array((np.ones(starts[-1]), np.concatenate(kept), starts), shape)
    amounts = csr_array(latents.values[np.setdiff1d(range(len(latents)), codes)])
    values = vstack([amounts, indicators], "csr")
    names = tuple(map(str, range(values.shape[0])))
    return Variables(values, names, (False,) * len(names))


def _are_codes(values: Floats) -> bool:
    is_whole = np.array_equal(values, values.round())
    return is_whole and 2 < len(np.unique(values)) <= len(values) / 2


def _rows_by_class(codes: Floats) -> list[Indices]:
    """Of the classes that recur."""
    classes = rows_of_classes(np.unique(codes, return_inverse=True)[1])
    return sorted((rows for rows in classes if len(rows) > 1), key=lambda rows: rows[0])
