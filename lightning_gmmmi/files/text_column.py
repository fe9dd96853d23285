"""From the fields of one column to its numbers or labels."""

import re
from collections.abc import Collection, Iterator
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..columns.limits import FEW_LEVELS, MANY_LEVELS
from ..columns.markers import LONGEST_EXACT
from ..errors import InputError
from .field_text import NO_NUMBER, is_missing, is_number, is_text, tidy, to_number, would_merge
from .ids import are_file_names
from .text_blocks import as_numpy

_STARTS_AS_NUMBER = re.compile(r"(?i)\W{0,3}(\d|inf)")
_NUMBER_WITH_UNIT = re.compile(r"\W{0,3}\d[\d.,]*\s*[^\d]{0,8}")


class Fields:
    """Those of a block that Arrow cannot convert, as their distinct texts."""

    def __init__(self, strings: pa.Array, lines: np.ndarray, markers: Collection[str]) -> None:
        encoded = strings.dictionary_encode()
        texts = map(tidy, encoded.dictionary.to_pylist())
        self.texts = ["" if text in markers else text for text in texts]
        self.codes, self._lines = as_numpy(encoded.indices), lines

    def present(self) -> Iterator[tuple[int, str, int]]:
        """The first line and the count of each text that would be no missing number."""
        _, firsts, counts = np.unique(self.codes, return_index=True, return_counts=True)
        for text, first, count in zip(self.texts, firsts, counts, strict=True):
            if not is_missing(text):
                yield int(self._lines[first]), text, int(count)

    def numbers(self, decimal: str) -> np.ndarray:
        for line, text, _ in self.present():
            if not is_number(text, decimal):
                raise InputError(
                    f"{text!r} on line {line} does not fit the decimal mark {decimal!r}."
                )
        values = [np.nan if is_missing(text) else to_number(text, decimal) for text in self.texts]
        return np.asarray(np.array(values)[self.codes])


class TextColumn:
    """A column whose `decimal` mark is known holds numbers, and each block is converted at once."""

    def __init__(self, name: str, markers: Collection[str], decimal: str | None) -> None:
        self.name, self._markers, self._decimal = name, markers, decimal
        self._parts: list[np.ndarray | Fields] = []
        self._waiting: list[tuple[pa.Array, np.ndarray]] = []

    def add(self, strings: pa.Array, lines: np.ndarray) -> None:
        if self._decimal is None:
            self._waiting.append((strings, lines))
        elif (numbers := _as_floats(strings, self._decimal)) is not None:
            self._parts.append(numbers)
        else:
            self._parts.append(Fields(strings, lines, self._markers))

    def finish(self, as_written: bool) -> None:
        if self._waiting:
            strings, lines = zip(*self._waiting, strict=True)
            whole, self._waiting = pa.concat_arrays(strings), []
            # Arrow is slow to fail on a whole column of labels. Integers keep an id's every digit.
            may_be_integers = not as_written and _cast(whole[:20], pa.int64()) is not None
            integers = _cast(whole, pa.int64()) if may_be_integers else None
            if integers is None:
                self._parts = [Fields(whole, np.concatenate(lines), self._markers)]
            else:
                self._parts = [integers]

    def unconverted(self) -> Iterator[tuple[int, str, int]]:
        for part in self._parts:
            yield from part.present() if isinstance(part, Fields) else ()

    def would_merge(self) -> bool:
        return would_merge(text for _, text, _ in self.unconverted())

    def is_numeric(self, may_mix: bool) -> bool:
        """A column of numbers with stray text must not pass for labels."""
        if self._decimal is None and self._are_surely_labels(may_mix):
            return False
        present = list(self.unconverted())
        strays = [each for each in present if not is_number(each[1])]
        if not strays:
            return not _are_long_ids(present) if present else not self._has_only_words()
        if self._decimal is None and _are_labels(present, strays):
            return False
        line, text, _ = strays[0]
        raise InputError(
            f"{self.name!r} seems to hold numbers, but line {line} has {text!r}. Mend it, name it "
            "as a missing-value marker, or name the column as categorical."
        )

    def _are_surely_labels(self, may_mix: bool) -> bool:
        """Without a look at each of a long column's ids."""
        texts = [text for part in self._parts if isinstance(part, Fields) for text in part.texts]
        if not any(map(is_text, texts)):
            return False
        return may_mix or are_file_names(texts) or not any(map(_STARTS_AS_NUMBER.match, texts))

    def _has_only_words(self) -> bool:
        """Such as `none` and `-`, with no number beside them."""
        return self._decimal is None and any(
            isinstance(part, Fields) and any(part.texts) for part in self._parts
        )

    def numbers(self, decimal: str) -> np.ndarray:
        parts, self._parts = self._parts, []
        return np.concatenate([p.numbers(decimal) if isinstance(p, Fields) else p for p in parts])

    def labels(self) -> np.ndarray:
        (fields,) = self._parts
        assert isinstance(fields, Fields)
        return np.asarray(np.array(fields.texts)[fields.codes])


def _are_long_ids(present: list[tuple[int, str, int]]) -> bool:
    """Whole numbers of more digits than a float holds. As text they keep them all."""
    return all(text.lstrip("-").isdecimal() for _, text, _ in present) and any(
        abs(int(text)) > LONGEST_EXACT for _, text, _ in present
    )


def _are_labels(present: list[tuple[int, str, int]], strays: list[tuple[int, str, int]]) -> bool:
    if 2 * sum(count for *_, count in strays) < sum(count for *_, count in present):
        return False
    n_quantities = sum(bool(_NUMBER_WITH_UNIT.fullmatch(text)) for _, text, _ in strays)
    n_quantities += len(present) - len(strays)
    return n_quantities <= min(MANY_LEVELS, len(present) / 2 + FEW_LEVELS)


def _cast(strings: pa.Array, kind: pa.DataType) -> np.ndarray | None:
    try:
        return as_numpy(strings.cast(kind)).copy()  # Arrow's pool would keep it beside the column
    except pa.ArrowInvalid:
        return None


def _as_floats(strings: pa.Array, decimal: str) -> np.ndarray | None:
    if decimal == ",":
        if pc.any(pc.match_substring(strings, ".")).as_py():
            return None
        strings = pc.replace_substring(strings, ",", ".")
    filled = pc.cast(pc.binary_length(strings), pa.bool_())
    if (numbers := _floats_where(filled, strings)) is not None:
        return numbers
    strings = pc.utf8_trim_whitespace(strings)
    gaps = pc.is_in(pc.utf8_lower(strings), _spellings_of_no_number())
    return _floats_where(pc.invert(gaps), strings)


def _floats_where(present: pa.Array, strings: pa.Array) -> np.ndarray | None:
    if not present.false_count:
        return _cast(strings, pa.float64())
    if (known := _cast(strings.filter(present), pa.float64())) is None:
        return None
    numbers = np.full(len(strings), np.nan)
    numbers[as_numpy(pc.indices_nonzero(present))] = known
    return numbers


@cache
def _spellings_of_no_number() -> pa.Array:
    return pa.array(sorted(NO_NUMBER))
