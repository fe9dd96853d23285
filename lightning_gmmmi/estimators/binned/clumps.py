"""What groups add to a table's counts, as `log_counts` says. These are loops for `compiler.py`.

`spans` are (S, 2): where each group of several rows starts and ends. Bin 0 is for missing values.
"""

import numpy as np

from ...array_types import Bytes, Counts
from ..log_counts import clumping


def in_clumps(
    x: Bytes, y: Bytes, of_x: Bytes, of_y: Bytes, table: Counts, spans: Counts
) -> tuple[float, Counts, float]:
    """The rows' summed `clumping`; the table in clumps; and their size in its sparsest cells."""
    height, width = table.shape
    x_places, y_places = np.zeros(256, np.uint32), np.zeros(256, np.uint32)
    for k in range(len(of_x)):
        x_places[1 + k], y_places[1 + k] = (1 + int(of_x[k])) * (1 + width), 1 + int(of_y[k])
    # A cell's mark is the start of the last group that was in it, plus that group's rows there.
    marks = np.zeros((1 + height) * (1 + width), np.uint32)
    n_pairs = np.zeros(len(marks), np.uint64)
    for group in range(len(spans)):
        start = spans[group, 0]
        for row in range(start, spans[group, 1]):
            cell = x_places[x[row]] + y_places[y[row]]
            mark = max(marks[cell], start)
            n_pairs[cell] += mark - start
            marks[cell] = mark + 1
    clumps, total, sparse_rows, sparse_clumps = np.zeros_like(table), 0.0, 0.0, 0.0
    for v in range(height):
        for w in range(width):
            n = np.float64(table[v, w])
            if n > 0:
                size = 1 + 2 * np.float64(n_pairs[(1 + v) * (1 + width) + 1 + w]) / n
                total += n * clumping(n, size)
                clumps[v, w] = np.rint(n / size)
                if clumps[v, w] <= 2:
                    sparse_rows += n
                    sparse_clumps += clumps[v, w]
    return total, clumps, sparse_rows / sparse_clumps if sparse_clumps else 1.0


def whole_clumping(x: Bytes, y: Bytes, n_rows: int, spans: Counts) -> float:
    """The same for one cell of all the rows that both columns have."""
    n_pairs = 0.0
    for group in range(len(spans)):
        size = float(spans[group, 1] - spans[group, 0])
        for row in range(spans[group, 0], spans[group, 1] if n_rows < len(x) else 0):
            size -= min(x[row], y[row]) == 0
        n_pairs += size * (size - 1)
    return n_rows * clumping(max(1.0, n_rows), 1 + n_pairs / max(1, n_rows))
