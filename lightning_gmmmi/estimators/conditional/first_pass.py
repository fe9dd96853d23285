"""The bins of what is left of many columns x, after one regression of them all on w."""

from collections.abc import Sequence

import numpy as np
import torch

from ...array_types import Floats
from ...columns.column import Column
from ...columns.transforms import standardized, tail_compressed
from ...sampling.design import SamplingDesign
from ...significance import NEGLIGIBLE
from ..binned.bins import BinnedColumn, binned, with_bins
from .confounders import Confounders


def binned_residuals(
    values: Floats, partners: Sequence[Column], ws: Sequence[Confounders], table: SamplingDesign
) -> list[list[BinnedColumn]]:
    """For each w, the bins of (V, N) values, on the N rows of the table's design.

    Codes, and columns of which w predicts next to nothing, keep their own bins and point masses.
    """
    columns = [Column(each, (0, 0), False, table.groups) for each in values]
    plain = [binned(column, partners) for column in columns]
    is_known = np.isfinite(values)
    centres = np.where(is_known, values, 0).sum(1) / is_known.sum(1).clip(1)
    points = tail_compressed(np.where(is_known, values, centres[:, None]).T.copy())
    are_numbers, found = np.array([not each.n_classes for each in plain]), []
    for w in ws:
        rows = table.rows.searchsorted(w.design.rows)
        known = points if len(rows) == len(points) else standardized(points[rows])
        left = torch.from_numpy(known - w.ridge.predict(known)).float().T.contiguous().numpy()
        is_adjusted = are_numbers & (left.var(1) < 1 - NEGLIGIBLE**4) & (np.ptp(left, axis=1) > 0)
        # Residuals have no ties, so the bins of their ranks are the same for all.
        ranks = Column(np.arange(len(rows), dtype=float), (0, 0))
        template, own = binned(ranks, (), len(plain[0].parents)), list(plain)
        for index in np.flatnonzero(is_adjusted):
            of_row = np.zeros(table.n_rows, np.uint8)
            of_row[rows[left[index].argsort()]] = template.of_row
            own[index] = with_bins(template, of_row * is_known[index], table.groups)
        found.append(own)
    return found
