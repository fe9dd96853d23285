"""word2vec's text format: the counts of rows and of numbers, then a word and its vector a line."""

import re
from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from .options import Parsed, TableOptions, vector_columns

WORD = "word"


def is_word2vec(lines: list[str]) -> bool:
    counts = re.fullmatch(r"(\d+) +(\d+)\s*", "".join(lines[:1]))
    width = int(counts[2]) if counts else 0
    return width > 1 and {len(_fields(line)) for line in lines[1:3]} == {1 + width}


def word2vec_columns(lines: Iterable[str], prefix: str, options: TableOptions) -> Parsed:
    rest = iter(lines)
    n_rows, width = map(int, next(rest).split())
    options.check_columns(width)
    words, vectors = [], []
    for number, line in enumerate(rest, 2):
        if not (fields := _fields(line)):
            continue
        try:
            vectors.append(np.array(fields[1:][-width:], float).reshape(width))
        except ValueError:
            raise InputError(
                f"line {number} is not a word and {width} numbers, as the first line says. Mend "
                "or remove it."
            ) from None
        words.append(" ".join(fields[:-width]))
    if len(words) != n_rows:
        raise InputError(
            f"its first line promises {n_rows:,} vectors, but it has {len(words):,}. If it was "
            "not cut off, mend that line."
        )
    columns = {WORD: np.array(words)} | vector_columns(prefix, np.stack(vectors))
    return Parsed(columns, stored_ids=[WORD])


def _fields(line: str) -> list[str]:
    """A word may hold other kinds of space."""
    return re.findall(r"[^ \t\n]+", line)
