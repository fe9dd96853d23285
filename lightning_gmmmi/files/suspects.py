"""Values that were read as they stand, but may mean something else."""

import re

import numpy as np

from ..columns.kinds import IGNORED, has_ignored
from .field_text import is_missing
from .ids import are_distinct_whole_numbers

_SENTINEL = re.compile(r"-?(9{2,}|9+\.9+|1e\+\d\d|32767|32768|65535)|-9|-100")
FEWEST_ROWS_OF_IDS = 100


def suspicions(name: str, values: np.ndarray, option: str) -> list[str]:
    """`option` is how the user names a marker of missing values."""
    if values.dtype.kind == "U":
        words = [label for label in np.unique(values).tolist() if label and is_missing(label)]
        return [
            f"has {word!r} as a class of {name!r}; if it marks a missing value, pass it to {option}"
            for word in words
        ]
    if len(values) >= FEWEST_ROWS_OF_IDS and are_distinct_whole_numbers(values):
        return [f"has another whole number in each row of {name!r}; if it is an id, leave it out"]
    if has_ignored(values):
        return [f"has {IGNORED} in {name!r}, which among class numbers means no label"]
    known = values[np.isfinite(values)]
    return [
        f"has {end:g} in {(known == end).sum():,} row(s) of {name!r}; if it marks a missing value, "
        f"pass {option} {end:g}"
        for end in ({known.min(), known.max()} if len(known) else ())
        if _is_sentinel(end, known)
    ]


def _is_sentinel(end: float, known: np.ndarray) -> bool:
    """A customary marker that stands apart from the other values, or is far too common."""
    if end != -1 and not _SENTINEL.fullmatch(f"{end:g}"):
        return False
    others = np.unique(known[known != end])
    if len(others) < 2:
        return False
    if end == -1:  # but -1, 0 and 1 are a scale
        return bool(others[0] >= 0 and others[-1] > 1)
    middle = np.subtract(*np.quantile(others, [0.75, 0.25]))
    stands_apart = np.abs(others - end).min() > middle
    return bool(stands_apart or (known == end).sum() > 10 * len(known) / len(others))
