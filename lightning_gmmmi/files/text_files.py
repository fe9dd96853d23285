"""From a file's bytes to its text, in whatever encoding and compression."""

import codecs
import io
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, TypeVar

from ..errors import InputError
from .formats import COMPRESSIONS, refuse_by_content
from .sizes import check_text_size

Result = TypeVar("Result")

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def with_text(
    path: Path, encoding: str | None, notes: list[str], read: Callable[[IO[str]], Result]
) -> Result:
    """`read` starts over if a late byte shows that the text is not UTF-8."""
    opener = _opener(path)
    with opener(path, "rb") as file:
        start = file.read(400)
    refuse_by_content(start)
    check_text_size(path, lambda packed: packed if opener is open else opener(packed, "rb"))
    known, n_notes = encoding or _marked_encoding(start), len(notes)
    for guess in [known] if known else ["utf-8", "cp1252"]:
        try:
            codecs.lookup(guess)
        except LookupError:
            raise InputError(f"there is no encoding {guess!r}. Set the encoding option.") from None
        try:
            with io.TextIOWrapper(opener(path, "rb"), guess) as text:
                return read(text)
        except UnicodeError as error:
            failure = error
            notes[n_notes:] = [
                "is not UTF-8 and was read as Windows-1252; if that is wrong, set the encoding "
                "option"
            ]
    raise InputError(f"its text cannot be decoded ({failure}). Set the encoding option.")


def _opener(path: Path) -> Callable[..., Any]:
    with path.open("rb") as file:
        start = file.read(8)
    return next((each for mark, each in COMPRESSIONS.items() if start.startswith(mark)), open)


def _marked_encoding(start: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None
