"""Vectors that were written into the cells of a table, as text."""

import re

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
    try:
        widths = [len(np.array([x for x in _fields(t) if x != "..."], float)) for t in some]
    except ValueError:
        return None
    # A few whole numbers, as in "(1, 2)" or "3 4", are as likely to be a label.
    has_fractions = any(map(_FRACTION.search, some))
    if max(widths, default=0) < (2 if has_fractions else 3) or not (
        has_fractions or "[" in some[0]
    ):
        return None
    whole = np.full((len(texts), max(widths)), np.nan)
    for row, text in enumerate(texts.tolist()):
        if "..." in (fields := _fields(text)):
            raise InputError(
                f"the vectors of {name!r} were shortened with '...' when they were saved. Save "
                "them as Parquet, or turn each into a list first."
            )
        if len(fields) not in (0, whole.shape[1]):
            return None
        try:
            whole[row] = fields or np.nan
        except ValueError as error:
            raise InputError(
                f"{name!r} holds vectors, but that of row {row + 1} does not ({error}). Mend it."
            ) from None
    return whole


def _fields(text: str) -> list[str]:
    return _NO_NUMBER.sub("nan", _WRAPPING.sub(" ", text)).translate(_PUNCTUATION).split()
