"""Vectors that were written into the cells of a table, as text."""

import re
from collections import Counter

import numpy as np

from ..errors import InputError

# Brackets, separators, and the words that NumPy and torch print around numbers.
_WRAPPING = re.compile(
    r"(?:np\.\w+|array|tensor)\(|\b(?:dtype|device|grad_fn|requires_grad)=[^,)]*"
)
_PUNCTUATION = str.maketrans(dict.fromkeys("[](){},;|", " "))
_FRACTION = re.compile(r"\d\.|\.\d|\de-")
_NO_NUMBER = re.compile(r"None|null|NULL|NA")
SAMPLED = 20


def vectors_in(name: str, texts: np.ndarray) -> np.ndarray | None:
    """(N, d) numbers, with NaN for an empty cell; None if the (N,) texts are labels."""
    some = [text for text in texts[np.flatnonzero(texts != "")[:SAMPLED]].tolist() if _fields(text)]
    if not some:
        return None
    width, n_alike = Counter(map(_width, some)).most_common(1)[0]
    # A few whole numbers, as in "(1, 2)" or "3 4", are as likely to be a label.
    has_fractions = any(map(_FRACTION.search, some))
    is_list = width >= 3 and any("[" in text for text in some)
    if 2 * n_alike <= len(some) or not (is_list or (width >= 2 and has_fractions)):
        return None
    whole = np.full((len(texts), width), np.nan)
    for row, text in enumerate(texts.tolist()):
        if "..." in (fields := _fields(text)):
            raise InputError(
                f"the vectors of {name!r} were shortened with '...' when they were saved. Save "
                "them as Parquet, or turn each into a list first."
            )
        try:
            whole[row] = np.array(fields, float).reshape(width) if fields else np.nan
        except ValueError:
            if not has_fractions and _width(text):
                return None  # lists of any length, such as token ids
            raise InputError(
                f"{name!r} holds vectors of {width} numbers, but row {row + 1} has {text[:40]!r}. "
                "Mend or remove that row, or pick other columns."
            ) from None
    return whole


def _width(text: str) -> int:
    """0 if it is not a list of numbers."""
    try:
        return len(np.array([field for field in _fields(text) if field != "..."], float))
    except ValueError:
        return 0


def _fields(text: str) -> list[str]:
    return _NO_NUMBER.sub("nan", _WRAPPING.sub(" ", text)).translate(_PUNCTUATION).split()
