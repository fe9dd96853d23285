"""Users' ids of groups, of any kind, as numbers."""

import hashlib
from typing import Any

import numpy as np

from ..array_types import Indices
from ..errors import InputError
from .frames import from_frame
from .inputs import as_array, is_missing


def as_groups(ids: Any, n_rows: int) -> Indices | None:
    """(N,) group numbers from `groups=`. None stays None, and False makes each row its own."""
    if ids is None:
        return None
    return np.arange(n_rows) if ids is False else numbered(group_keys(checked_ids(ids, n_rows)))


def id_array(ids: Any) -> np.ndarray:
    if isinstance(ids := from_frame(ids), dict):
        ids = np.stack(list(ids.values()), 1)
    return as_array(ids.to_numpy() if hasattr(ids, "columns") else ids, "groups")


def checked_ids(ids: Any, n_rows: int) -> np.ndarray:
    """(n_rows,), from that shape or from one column."""
    array = id_array(ids)
    if array.shape not in ((n_rows,), (n_rows, 1)):
        found = f"has the shape {array.shape}" if array.ndim else f"is {array.item()!r}"
        raise InputError(
            f"groups must hold one id for each of the {n_rows:,} rows, such as its patient or "
            f"sentence, but it {found}."
        )
    return array.ravel()


def group_keys(ids: np.ndarray) -> Indices:
    """A 63-bit key for each of (N,) ids, which is the same in every batch and on every rank."""
    items = ids.tolist()
    try:
        distinct = dict.fromkeys(items)
    except TypeError as error:
        raise InputError(f"Each id of groups must be a number or text ({error}).") from error
    if any(map(is_missing, distinct)):
        raise InputError(
            f"{sum(map(is_missing, items)):,} row(s) have no id in groups. Give each such row an "
            "id of its own, or leave it out."
        )
    keys = {each: _key(each) for each in distinct}
    return np.array([keys[each] for each in items], np.int64)


def numbered(keys: np.ndarray) -> Indices:
    """0, 1, ... in the order of first appearance, so that no result depends on the ids."""
    _, first_rows, of_row = np.unique(keys, return_index=True, return_inverse=True)
    return first_rows.argsort().argsort()[of_row]


def _key(each: object) -> int:
    text = str(int(each) if isinstance(each, float) and each.is_integer() else each)
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest) >> 1
