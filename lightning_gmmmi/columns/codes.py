"""Whether the equal values of a column are codes, whose order means nothing.

A value is credited only with what its other draws predict. So a value that occurs once is never a
class, whatever the others are, and a few tied rows cannot change how the rest are read.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..array_types import Floats, Indices
from ..mixture.gaussians import TINY
from ..significance import NEGLIGIBLE, critical_z
from .column import Column


def as_read(
    column: Column, partners: Iterable[Column] = (), most_codes: float = math.inf
) -> Column:
    """The one rule of all estimators: the column itself, its classes, or its codes and numbers.

    Args:
        column: With no missing value.
        partners: Of the same rows, with any missing. They show what goes with its values.
        most_codes: The most that can be kept apart beside numbers. The rarest stay numbers.
    """
    if column.categorical or column.has_codes:
        return column
    if column.levels.are_few:
        return column.as_classes()
    if not column.levels.has_ties:
        return column
    levels = column.levels
    others = [other for other in partners if not np.array_equal(column.values, other.values)]
    place = (np.cumsum(~levels.is_exception) - 1)[levels.of_row]
    ties = levels.draws[~levels.is_exception[levels.of_row[levels.draws]]]
    ties = ties[np.bincount(place[ties] // 2)[place[ties] // 2] > 2]  # two single rows show nothing
    # What classes gain must count beside the error bar, and outweigh the noise that they bring.
    least = NEGLIGIBLE * (math.sqrt(len(levels.draws)) + np.count_nonzero(levels.support > 1))
    # Codes are unlike their neighbours, and so are the steps of a tight relation. Counts and
    # pixel values are mostly alike, and then their order is of use.
    of_codes = least + _risk_of_sparse_table(column, others)
    if not _goes_with(place % 2, place // 2, ties, others, of_codes):
        return column

    by_size = np.argsort(np.lexsort((levels.first_rows, -levels.support)))
    is_number = (levels.support == 1) | (by_size >= most_codes)
    rest = levels.draws[is_number[levels.of_row[levels.draws]]]
    n_bins, rank = round(np.cbrt(len(rest))), np.cumsum(is_number) - 1
    bins = (rank * n_bins // max(1, is_number.sum()))[levels.of_row]
    if n_bins > 1 and _goes_with(bins, 0 * bins, rest, others, least):
        values = np.where(is_number, rank - len(rank), by_size)[levels.of_row]
        return replace(column, values=values.astype(np.float64), has_codes=True)
    is_single = (levels.support == 1)[levels.of_row]
    classes = replace(column, values=np.where(is_single, -1.0, levels.of_row)).as_classes()
    return replace(classes, singles=float(is_single.mean()))


def share_of_singles(singles: Floats | float) -> tuple[Floats | float, Floats | float]:
    """What codes that occur once add to the MI of the others, as a share of it; and its error.

    They hold about as much for each row as the others, if they are codes at all. The chance of
    that is taken to be the chance that a new row has a known code: 1 - `singles` (Good 1953).
    """
    added = singles * (1 - singles)
    return added, 2 * singles * added


def _risk_of_sparse_table(column: Column, others: Iterable[Column]) -> float:
    """More χ² that classes must gain, where their table could have more cells than rows.

    Such a table rests on a model of its empty cells, which overrates smooth dependence. So a faint
    sign of codes, as the coarse end of a rounded column gives, must not lead there.
    Needed by test_the_coarse_end_of_a_rounded_column_makes_no_codes_of_it.
    """
    n_rows, n_levels = len(column.levels.draws), np.count_nonzero(column.levels.support > 1)
    of_others = (
        np.count_nonzero(each.levels.support > 1) for each in others if not each.categorical
    )
    n_cells = max(n_rows, int(n_levels) * max(map(int, of_others), default=0))
    return float(NEGLIGIBLE**3 * n_rows * (1 - n_rows / n_cells))


def _goes_with(
    labels: Indices, strata: Indices, rows: Indices, others: Iterable[Column], least: float
) -> bool:
    """Whether, within their strata, the labels of these rows surely go with one of the others."""
    for other in others:
        kept = rows[other.valid[rows]]
        binnings = list(_binnings(other)) if len(kept) else []
        for bins in binnings:
            excess, error = _chi_square(labels[kept], bins[kept], strata[kept])
            if excess > max(critical_z(len(binnings)) * error, least):
                return True
    return False


def _binnings(column: Column) -> Iterator[Indices]:
    """Its classes, or 4, 16, ... bins of ranks."""
    levels, n_rows = column.levels, len(column.values)
    if column.categorical:
        yield levels.of_row
    else:
        place = levels.starts[levels.of_row]
        yield from ((place << depth) // n_rows for depth in range(2, n_rows.bit_length() - 2, 2))


def _chi_square(labels: Indices, bins: Indices, strata: Indices) -> tuple[float, float]:
    """Pearson's χ², summed over the strata: its excess over chance, and the error of that.

    Given the margins, a table of r by c cells and n rows has the mean (r - 1) (c - 1) n / (n - 1).
    """

    def within(outer: Indices, inner: Indices) -> tuple[Indices, Indices, Indices]:
        """Of each distinct pair: its outer number and its count; and each row's pair."""
        width = int(inner.max()) + 1
        keys, of_row, counts = np.unique(outer * width + inner, False, True, True)
        return keys // width, counts, of_row

    (a_strata, a, a_of_row), (b_strata, b, b_of_row) = within(strata, labels), within(strata, bins)
    (_, cells, cell_of_row), sizes = within(a_of_row, bins), np.bincount(strata)
    statistic = (sizes[strata] * cells[cell_of_row] / a[a_of_row] / b[b_of_row]).sum() - len(bins)
    r, c = ((np.bincount(each) - 1).clip(0) for each in (a_strata, b_strata))
    by_chance = (r * c * sizes / (sizes - 1).clip(1)).sum()
    variance = 2 * ((1 - 1 / b) * (r * (c > 0))[b_strata]).sum()
    return float(statistic - by_chance), math.sqrt(variance + TINY)
