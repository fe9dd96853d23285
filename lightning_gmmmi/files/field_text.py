"""What the text in a table's field means: nothing, a number or a label."""

import re
from collections.abc import Iterable

from ..errors import InputError

# Missing among labels too, as spelled here: "Na" is sodium.
NO_VALUE = frozenset(
    [
        *("", "NA", "na", "N/A", "n/a", "N/a", "n.a.", "NaN", "nan", "NAN", "<NA>", "NULL", "\\N"),
        *("#N/A", "#n/a", "#NA", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!"),
    ]
)
# Missing only among numbers, in any case.
NO_NUMBER = frozenset(
    [
        *map(str.lower, NO_VALUE),
        *("-nan", "none", "nil", "missing", "-", "--", "---", "–", "—", "?", ".", "...", "…"),
    ]
)
_INVISIBLE = re.compile("[\u200b\u200c\u200d\u2060\ufeff\x1a]")


def _number_pattern(point: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}'’ \u00a0\u202f\u2009]\d{{3}})+"
    body = rf"(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][+-]?\d+)?"
    return re.compile(rf"[+\-−]?(?:{body}|(?i:inf|infinity))")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(field: str) -> str:
    return (field if field.isascii() and "\x1a" not in field else _INVISIBLE.sub("", field)).strip()


def is_missing(field: str) -> bool:
    return field.lower() in NO_NUMBER


def is_number(field: str, decimal: str | None = None) -> bool:
    return any(_NUMBER[mark].fullmatch(field) for mark in decimal or ".,")


def is_text(field: str) -> bool:
    return not is_number(field) and not is_missing(field)


def to_number(field: str, decimal: str) -> float:
    if decimal == ",":
        field = field.replace(".", "").replace(",", ".")
    try:
        return float(field)
    except ValueError:
        field = re.sub(r"[,'’\s]", "", field).replace("−", "-")
        return float(field.lower().replace("d", "e"))


def would_merge(labels: Iterable[str]) -> bool:
    """Whether two, such as 1.1 and 1.10, are one number. 1 and 1.0 are also one label."""
    spellings = {re.sub(r"[.,]0$", "", label) for label in labels if is_number(label)}
    return len({to_number(s, "." if is_number(s, ".") else ",") for s in spellings}) < len(
        spellings
    )


def decimal_mark(fields: Iterable[tuple[int, str]], delimiter: str) -> str | None:
    """The mark that the (line, field) pairs prove, if any has one. "1,234" proves neither."""
    proof: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for line, field in fields:
        for mark, other in (".,", ",."):
            if mark in field and mark not in proof and is_number(field, mark):
                (unsure if is_number(field, other) else proof).setdefault(mark, (line, field))
    if len(proof) == 1:
        return next(iter(proof))
    # Only where semicolons separate the fields is "1.234" likely to be a thousand and more.
    if not proof and "," not in unsure and not (unsure and delimiter == ";"):
        return "." if unsure else None
    examples = " and ".join(
        f"{field!r} on line {line}" for line, field in (proof or unsure).values()
    )
    raise InputError(
        f"it is not clear whether the decimal mark is a point or a comma: see {examples}. "
        "Mend the file, or set the decimal option to '.' or ','."
    )
