"""Values that stand for "no label": those that the user names, and those that look like one."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from .limits import FEW_LEVELS

Marker = str | bytes | int | float
# The same markers for each factor, or a dict of them by factor. None leaves it open.
Missing = Marker | Sequence[Marker] | Mapping[str, Marker | Sequence[Marker]] | None

LONGEST_EXACT = 2**53  # of the whole numbers that a float64 holds
MOST_LISTED = 6
MOST_AT_ONE_END = 3  # as 97, 98 and 99 are in a survey
_USUAL_WORD = re.compile(
    r"(?i)\W*(unk|unknown|n\W?a|nan|nat|n\W?d|none|null|nil|missing|void|ignored?|no\W?(data|label)"
    r"|un(label+ed|assigned|annotated|classified|defined|determined|specified)|don\W?t\W?know"
    r"|not\W?(available|applicable|reported|specified|known|collected|provided|recorded))\W*"
)
_USUAL_SIGN = re.compile(r"[-–—?]+|\.+|…")
# Nines, the ends of the integer types, and powers of ten that no measurement reaches.
_USUAL_NUMBER = re.compile(r"-?(9{2,}|9+\.9+|1e\+\d\d|255|3276[78]|65535)|-[789]|-100|-?2147483\d+")
# A class with less of the rows holds under 0.02 nat, and may be the word "none" of a text.
LEAST_SHARE = 0.003
STEPS_APART = 4  # of the steps between the other values, as 99 is from ages of up to 90


def check_missing(missing: Any, names: Collection[str] | None = None) -> None:
    """`names` are those of the factors, once they are known."""
    for own in missing.values() if isinstance(missing, Mapping) else [missing]:
        if own is not None and not all(isinstance(each, Marker | Real) for each in _as_list(own)):
            raise InputError(
                "missing must be a list of the numbers or words that mean no label, or a dict of "
                f"such lists by factor, not {missing!r:.80}."
            )
    if isinstance(missing, Mapping) and names is not None:
        for name in missing.keys() - set(names):
            raise InputError(f"missing has {name!r}, but the factors are {list(names)}.")


def markers_of(missing: Missing, name: str) -> list[Marker] | None:
    """An empty list says that this factor has no marker, whatever its values look like."""
    own = missing.get(name) if isinstance(missing, Mapping) else missing
    return None if own is None else _as_list(own)


def _as_list(markers: Any) -> list[Any]:
    if hasattr(markers, "tolist"):
        markers = markers.tolist()
    return list(markers) if isinstance(markers, list | tuple | set | range) else [markers]


def without_markers(column: np.ndarray, markers: Sequence[Marker] | None) -> np.ndarray:
    """255, 255.0 and "255" are one marker, among numbers and among text."""
    if not markers:
        return column
    numbers = [number for each in markers if (number := _as_number(each)) is not None]
    if column.dtype.kind in "biuf":
        kind = column.dtype if column.dtype.kind == "f" else None  # -99.9 is another in float32
        with np.errstate(over="ignore"):
            return blanked(column, np.isin(column, np.array(numbers, kind)))
    texts, items = set(map(as_text, markers)), column.tolist()
    is_marker = {each: as_text(each) in texts or _as_number(each) in numbers for each in set(items)}
    return blanked(column, np.array([is_marker[each] for each in items], bool))


def blanked(column: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    """With NaN, "" or None in those rows. Long whole numbers become text, to keep each digit."""
    if not is_missing.any():
        return column
    if has_long_integers(column[~is_missing]):
        column = column.astype(str)
    blanks: dict[str, Any] = {"U": "", "S": b"", "O": None}
    return np.where(is_missing, blanks.get(column.dtype.kind, np.nan), column)


def has_long_integers(column: np.ndarray) -> bool:
    if column.dtype.kind not in "iu" or not column.size:
        return False
    return max(-int(column.min()), int(column.max())) > LONGEST_EXACT


def as_text(label: Any) -> str:
    """HDF5 gives its labels as bytes."""
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)


def _as_number(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(value)
    return None


def likely_markers(column: np.ndarray, ignored: Collection[int] = ()) -> dict[Marker, int]:
    """The values that look like markers, with their counts. `ignored` are those of a loss."""
    if column.dtype.kind in "biuf":
        return _among_numbers(column[np.isfinite(column)], ignored)
    present = (each for each in column.tolist() if each is not None and each == each)
    texts = np.array([*map(as_text, present)], str)
    labels, counts = np.unique(texts[texts != ""], return_counts=True)
    numbers = np.array([_as_number(each) for each in labels.tolist()], float)
    is_number = np.isfinite(numbers)
    found = _among_numbers(numbers.repeat(counts * is_number), ignored) if is_number.all() else {}
    # Among other signs, as in "+" and "-" or in a text, a sign is a label like them.
    n_signs = sum(not re.search(r"\w", label) for label in labels.tolist())
    for label, count in zip(labels.tolist(), counts.tolist(), strict=True):
        is_usual = _USUAL_WORD.fullmatch(label.replace("_", " ")) and label != "Na"  # sodium
        is_usual = is_usual or (n_signs == 1 and _USUAL_SIGN.fullmatch(label))
        is_usual = is_usual or (label in ("-1", "255") and is_number.sum() == 1)
        if is_usual and count >= LEAST_SHARE * len(column):
            found[label] = count
    return found


def _among_numbers(known: np.ndarray, ignored: Collection[int]) -> dict[Marker, int]:
    if known.dtype.kind == "b" or not len(known):
        return {}
    # Most columns of measurements end here, without a sort.
    ends = [end for end in (known.min(), known.max()) if end % 1 == 0 or _is_usual(end)]
    if not ends:
        return {}
    levels, counts = np.unique(known, return_counts=True)
    places, found = np.arange(len(levels)), []
    for end in ends:
        inwards = places if end == levels[0] else places[::-1]
        if len(levels) > 3 and _is_usual(levels[inwards[-1]]):  # a marker there would hide these
            inwards = inwards[:-1]
        sizes = range(1, MOST_AT_ONE_END + 1)
        n_apart = (n for n in sizes if _stand_apart(n, levels[inwards], counts[inwards]))
        found += inwards[: max(n_apart, default=0)].tolist()
    if not (levels % 1).any():
        found += np.flatnonzero(np.isin(levels, list(ignored))).tolist()
    return {_as_written(levels[place]): int(counts[place]) for place in found}


def _as_written(value: float) -> int | float:
    """As a user would pass it: without ".0", or the rounding of a float32."""
    return int(value) if value % 1 == 0 and abs(value) < LONGEST_EXACT else float(f"{value:g}")


def _is_usual(value: float) -> bool:
    return any(_USUAL_NUMBER.fullmatch(f"{float(value):.{digits}g}") for digits in (6, 10))


def _stand_apart(n_outer: int, levels: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the first levels, from one end inwards, lie too far from the others."""
    if len(levels) <= 2 * n_outer:
        return False
    nearest, others = float(levels[n_outer - 1]), np.sort(levels[n_outer:]).astype(float)
    if (n_outer, nearest) == (1, -1) and others[0] >= 0:
        return True  # -1, 0 and 1 may be a scale, but are also a binary label with gaps
    gap, steps, span = abs(others - nearest).min(), np.diff(others), np.ptp(others)
    if _is_usual(nearest):
        return bool(gap > min(STEPS_APART * steps.max(), span / 2) and gap > steps.max())
    are_class_numbers = not (others % 1).any() and span < 2 * len(others)
    has_a_range = are_class_numbers or len(others) > FEW_LEVELS
    return bool(has_a_range and counts[:n_outer].min() > 2 and gap > 2 * span + STEPS_APART)


def marker_warning(
    columns: Mapping[str, np.ndarray],
    missing: Missing,
    ignored: Collection[int] = (),
    class_names: Mapping[str, Mapping[float, str]] | None = None,
) -> str | None:
    """One for all factors, from which the markers in `missing` have been taken."""
    found = {}
    for name in (name for name in columns if markers_of(missing, name) != []):
        own = likely_markers(columns[name], ignored)
        if names := (class_names or {}).get(name):
            own |= likely_markers(np.array([names.get(n, "") for n in columns[name].tolist()]))
        if own:
            found[name] = own
    if not found:
        return None
    listed = dict(list(found.items())[:MOST_LISTED])
    phrases = [
        f"{name!r} has {marker!r} in {n:,} row(s)"
        + " (a loss's ignore_index)" * (marker in ignored)
        for name, own in listed.items()
        for marker, n in own.items()
    ]
    phrases += [f"and so have {len(found) - len(listed):,} more factors"] * (found != listed)
    option = {name: [*(markers_of(missing, name) or ()), *own] for name, own in listed.items()}
    return (
        f"{'; '.join(phrases)}. That is read as a value like any other, so MI counts knowing which "
        f"rows have it. If it means no label, pass missing={option}. If not, pass missing=[]."
    )
