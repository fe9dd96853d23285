"""Values that stand for "no label": those that the user names, and those that look like one."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError

Marker = str | int | float
# The same markers for each factor, or a dict of them by factor. None leaves it open.
Missing = Marker | Sequence[Marker] | Mapping[str, Marker | Sequence[Marker]] | None

LONGEST_EXACT = 2**53  # of the whole numbers that a float64 holds
MOST_LISTED = 6
_USUAL_WORD = re.compile(
    r"(?i)\W*(unk|unknown|n\W?a|nan|nat|n\W?d|none|null|nil|missing|void|ignored?|no\W?(data|label)"
    r"|un(label+ed|assigned|annotated|classified|defined|determined|specified)|don\W?t\W?know"
    r"|not\W?(available|applicable|reported|specified|known|collected|provided|recorded))\W*"
)
_USUAL_SIGN = re.compile(r"[-–—?]+|\.+|…")
# Nines, the ends of the integer types, and powers of ten that no measurement reaches.
_USUAL_NUMBER = re.compile(r"-?(9{2,}|9+\.9+|1e\+\d\d|255|3276[78]|65535)|-9|-100|-?2147483\d+")
# A class with less of the rows holds under 0.02 nat, and may be the word "none" of a text.
LEAST_SHARE = 0.003
STEPS_APART = 4  # of the steps between the other values, as 99 is from ages of up to 90


def check_missing(missing: Any, names: Collection[str] | None = None) -> None:
    """`names` are those of the factors, once they are known."""
    for own in missing.values() if isinstance(missing, Mapping) else [missing]:
        if own is not None and not all(isinstance(each, str | Real) for each in _as_list(own)):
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
    texts, items = set(map(str, markers)), column.tolist()
    is_marker = {each: str(each) in texts or _as_number(each) in numbers for each in set(items)}
    return blanked(column, np.array([is_marker[each] for each in items], bool))


def blanked(column: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    """With NaN, "" or None in those rows. Long whole numbers become text, to keep each digit."""
    if not is_missing.any():
        return column
    if has_long_integers(column[~is_missing]):
        column = column.astype(str)
    blanks: dict[str, Any] = {"U": "", "O": None}
    return np.where(is_missing, blanks.get(column.dtype.kind, np.nan), column)


def has_long_integers(column: np.ndarray) -> bool:
    if column.dtype.kind not in "iu" or not column.size:
        return False
    return max(-int(column.min()), int(column.max())) > LONGEST_EXACT


def _as_number(value: Any) -> float | None:
    with suppress(TypeError, ValueError):
        return float(value)
    return None


def likely_markers(column: np.ndarray, ignored: Collection[int] = ()) -> dict[Marker, int]:
    """The values that look like markers, with their counts. `ignored` are those of a loss."""
    if column.dtype.kind in "biuf":
        return _among_numbers(column[np.isfinite(column)], ignored)
    texts = np.array([str(each) for each in column.tolist() if each is not None and each == each])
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
    places = {int(levels.searchsorted(end)) for end in ends}
    found = [place for place in sorted(places) if _stands_apart(place, levels, counts)]
    if not (levels % 1).any():
        found += np.flatnonzero(np.isin(levels, list(ignored))).tolist()
    return {_as_written(levels[place]): int(counts[place]) for place in found}


def _as_written(value: float) -> int | float:
    """As a user would pass it: without ".0", or the rounding of a float32."""
    return int(value) if value % 1 == 0 and abs(value) < LONGEST_EXACT else float(f"{value:g}")


def _is_usual(value: float) -> bool:
    return any(_USUAL_NUMBER.fullmatch(f"{float(value):.{digits}g}") for digits in (6, 10))


def _stands_apart(place: int, levels: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the lowest or the highest level lies too far from the others to be one of them."""
    end, others = float(levels[place]), np.delete(levels, place).astype(float)
    if len(others) < 2:
        return False
    if end == -1 and others[0] >= 0:
        return True  # -1, 0 and 1 may be a scale, but are also a binary label with gaps
    gap, steps = abs(others - end).min(), np.diff(others)
    if _is_usual(end):
        is_far = gap > min(STEPS_APART * steps.max(), np.ptp(others) / 2)
        return bool(is_far and gap > steps.max())
    are_class_numbers = not (others % 1).any() and np.ptp(others) < 2 * len(others)
    return bool(are_class_numbers and counts[place] > 2 and gap > 2 * np.ptp(others) + STEPS_APART)


def marker_warning(
    columns: Mapping[str, np.ndarray], missing: Missing, ignored: Collection[int] = ()
) -> str | None:
    """One for all factors, from which the markers in `missing` have been taken."""
    unsettled = (name for name in columns if markers_of(missing, name) != [])
    found = {name: own for name in unsettled if (own := likely_markers(columns[name], ignored))}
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
