"""Whether numbers are classes, for `categorical="auto"`."""

import numpy as np

from .limits import FEW_LEVELS, MANY_LEVELS

ROWS_PER_LEVEL = 4

IGNORED = -100  # torch's `ignore_index`


def looks_categorical(levels: np.ndarray, counts: np.ndarray, more_to_come: bool = False) -> bool:
    """A few values that each recur, unless they thin out at both ends as a measurement does.

    With `more_to_come`, as on a first batch, any sign that they will recur is enough.
    """
    will_recur = more_to_come and (counts.mean() >= 2 or not (levels % 1).any())
    if counts.mean() < ROWS_PER_LEVEL and not will_recur:
        return len(levels) <= 2
    if len(levels) <= FEW_LEVELS:
        return True
    thins_out = max(counts[0], counts[-1]) < 0.3 * counts.mean()
    return (len(levels) <= MANY_LEVELS or _are_numbered(levels, counts)) and not thins_out


def may_recur(values: np.ndarray) -> bool:
    """False if a part of them has too many levels for classes. That spares most of a sort."""
    most = max(2, len(values) // ROWS_PER_LEVEL)
    part = np.sort(values[: most + most // 8])
    return bool(1 + np.count_nonzero(part[1:] != part[:-1]) <= most)


def counts_by_group(levels: np.ndarray, codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """In how many groups each level occurs: a patient's age recurs in all of the patient's rows.

    A few whole numbers are classes even so, and keep their counts of rows.
    """
    if len(levels) <= FEW_LEVELS and not (levels % 1).any():
        return np.bincount(codes)
    return np.bincount(np.unique(groups * len(levels) + codes) % len(levels))


def _are_numbered(levels: np.ndarray, counts: np.ndarray) -> bool:
    """Whole numbers that count up from about 0, or leave gaps as no measurement would."""
    steps = np.diff(levels.astype(np.float64))
    if levels[0] in (-1, 0, 1) and (steps == 1).all():
        return True
    # Counts have gaps too, but only in a long, thin tail.
    if (levels % 1).any() or np.median(counts[-len(counts) // 10 :]) < 0.3 * counts.mean():
        return False
    return bool(
        (-1 <= levels[0] <= len(levels) / 10 and steps.min() == 1)
        or steps.mean() > 1.1 * steps.min()
    )


def has_ignored(column: np.ndarray) -> bool:
    """Among class numbers -100 marks a row without a label. Among measurements it is one."""
    if column.dtype.kind not in "if" or not (ignored := column == IGNORED).any():
        return False
    others = column[~ignored & np.isfinite(column)]
    return bool(((others >= 0) & (others % 1 == 0)).all())
