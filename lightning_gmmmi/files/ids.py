"""Columns that name the rows, and say nothing about them."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, product
from os.path import commonprefix
from string import digits

import numpy as np

from ..columns.limits import FEW_LEVELS
from .options import INDEX

# A table's own numbering, which need not mean the same in another.
_INDEX_NAME = re.compile(rf"(?i){re.escape(INDEX)}|Unnamed: \d+(\.\d+)?")
_COUNTER_NAME = re.compile(r"(?i)index|idx|row|#|no\.?")
_ID_NAME = re.compile(
    r"(?i).*(id|idx|index)|(.*[ _-])?(row|#|no\.?|nr|number|key|name|file|filename|path|barcode"
    r"|serial|subject|patient|participant|sample|specimen|example|record|case|field|image|item)"
)
_FILE_NAME = re.compile(
    r"(?i).+\.(jpe?g|png|gif|bmp|tiff?|webp|svg|dcm|nii|fits?|wav|mp[34]|flac|ogg|avi|mov|np[yz]"
    r"|pt|h5|mat|txt|csv|json|xml|pdf|gz|obj|ply)"
)
NEARLY_ALL = 0.9


def may_be_id(name: str) -> bool:
    """By its name alone, in which case numbers and text may mix."""
    by_suffix = re.fullmatch(r"(?i:(.*[ _-])?(id|idx|index))|.*[a-z](Id|ID)", name)
    return bool(by_suffix or is_numbering(name))


def is_numbering(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(name) or _COUNTER_NAME.fullmatch(name))


def are_file_names(texts: Iterable[str]) -> bool:
    some = list(islice(filter(None, texts), 100))
    return bool(some) and all(map(_FILE_NAME.fullmatch, some))


def is_default_index(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(name))


def all_differ(values: np.ndarray) -> bool:
    """Of whole numbers. Text that differs so is an id in any case."""
    known = values[~np.isnan(values)] if values.dtype.kind == "f" else values
    return len(known) > max(FEW_LEVELS, NEARLY_ALL * len(values)) and are_distinct_whole_numbers(
        known
    )


def is_id(name: str, values: np.ndarray, is_stored_index: bool = False) -> bool:
    """By this table alone. A level of a stored index whose values recur is a factor."""
    if is_stored_index and len(np.unique(values)) > NEARLY_ALL * len(values):
        return True
    if _INDEX_NAME.fullmatch(name) or name.lower() == "id":
        return True
    if values.dtype.kind == "U":
        labels = values[values != ""].tolist()
        n_distinct = len(set(labels))
        return are_file_names(labels) or n_distinct > max(FEW_LEVELS, NEARLY_ALL * len(labels))
    if len(values) <= FEW_LEVELS or not are_distinct_whole_numbers(values):
        return False
    return bool(_ID_NAME.fullmatch(name)) or counts_rows(values)


def counts_rows(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def are_distinct_whole_numbers(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf" or not np.array_equal(values[:50], values[:50].round()):
        return False
    return np.array_equal(values, values.round()) and len(np.unique(values)) == len(values)


def stems(keys: list[str]) -> Iterator[tuple[list[str], str]]:
    """Without folders, file types, or a start or an end that all share. Each has its pattern."""
    names = _without(r".*[/\\]", keys)
    # These leave something of each id.
    start = _shared_start([name[:-1] for name in names if name])
    end = _shared_start([name[: len(start) : -1] for name in names if name])[::-1]
    by_tail = {".*": _without(r"\.[A-Za-z]\w*(\.gz)?$", names), "": names}
    by_tail[end] = [name.removesuffix(end) for name in names]
    for head, tail in product(("", start), sorted(by_tail)):
        rests = np.array([name.removeprefix(head) for name in by_tail[tail]])
        yield as_keys(rests), f"{'.../' * (names != keys)}{head}*{tail}"


def _without(pattern: str, keys: list[str]) -> list[str]:
    """Unless that makes two ids one."""
    rests = [re.sub(pattern, "", key, count=1) for key in keys]
    return rests if len(set(rests)) == len(set(keys)) else keys


def _shared_start(texts: list[str]) -> str:
    """It cuts no number."""
    return commonprefix(texts).rstrip(digits)  # noqa: RUF071


def as_keys(values: np.ndarray) -> list[str]:
    """Such that 7, 7.0 and "007" are one id. A missing one is ""."""
    if values.dtype.kind == "f":
        return ["" if value != value else f"{value:.17g}" for value in values.tolist()]
    texts = map(str, values.tolist())
    return [(text.lstrip("0") or "0") if text.isdigit() else text for text in texts]
