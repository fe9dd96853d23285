"""Which row of the factors belongs to which row of the latents."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .ids import as_keys, counts_rows, is_numbering
from .table import Table, check_rows

SHUFFLED = 0.3  # the share of ids that are below the one before
BY_POSITION = "To match the rows by their order, pass --by-position."


@dataclass(frozen=True)
class Ids:
    table: Table
    name: str
    keys: list[str]

    @property
    def counts_rows(self) -> bool:
        return counts_rows(self.table.ids[self.name])

    @property
    def is_own_numbering(self) -> bool:
        return self.counts_rows and is_numbering(self.name)

    def __str__(self) -> str:
        return f"{self.name!r} of {self.table.path.name}"


def read_matched(
    read_latents: Callable[[int | None], Table],
    read_factors: Callable[[int | None], Table],
    by_position: bool,
) -> tuple[Table, Table, str]:
    """Both, row for row, and how they were matched. Each reader takes the count to aim for."""
    latents = read_latents(None)
    factors = read_factors(latents.n_rows)
    if not by_position and (shared := _shared_ids(latents, factors)):
        return _joined(*shared)
    if latents.n_rows != factors.n_rows and latents.may_have_other_count:
        other = read_latents(factors.n_rows)
        latents = other if other.n_rows == factors.n_rows else latents
    check_rows(factors, latents.n_rows)
    caveat = "" if by_position else _caveat(latents, factors)
    return latents, factors, f"Rows were matched by their order{caveat}."


def _caveat(*tables: Table) -> str:
    for table in tables:
        for name, values in table.ids.items():
            if (values[1:] < values[:-1]).sum() > SHUFFLED * len(values):
                return (
                    f", since the files share no id. Check that order: {name!r} of "
                    f"{table.path.name} looks shuffled"
                )
    return ""


def _shared_ids(latents: Table, factors: Table) -> tuple[Ids, Ids] | None:
    ours, theirs = (
        [Ids(t, name, as_keys(v)) for name, v in t.ids.items()] for t in (latents, factors)
    )
    pairs = [(a, b) for a in ours for b in theirs if _may_be_alike(a, b)]
    return max(pairs, key=lambda pair: _merit(*pair), default=None)


def _named_alike(a: Ids, b: Ids) -> bool:
    return len({re.sub(r"[\W_]", "", each.name.lower()) for each in (a, b)}) == 1


def _n_shared(a: Ids, b: Ids) -> int:
    return len((set(a.keys) & set(b.keys)) - {""})


def _may_be_alike(a: Ids, b: Ids) -> bool:
    same_length = len(a.keys) == len(b.keys)
    # A fresh 0, 1, 2, ... says nothing beside a shuffled table's index, or beside 1, 2, 3, ...
    if same_length and (a.is_own_numbering or b.is_own_numbering):
        return False
    if same_length and a.counts_rows and b.counts_rows:
        return a.keys == b.keys
    if _named_alike(a, b):
        forms = [{re.sub(r"\d+", "0", key) for key in each.keys} for each in (a, b)]
        return bool(_n_shared(a, b) or forms[0] & forms[1])
    smaller = min(len(set(each.keys)) for each in (a, b))
    if all(key.isdigit() for key in a.keys[:100]):  # any two sets of small numbers overlap
        return not (a.counts_rows or b.counts_rows) and _n_shared(a, b) == smaller
    return 2 * _n_shared(a, b) > smaller


def _merit(a: Ids, b: Ids) -> tuple[bool, int, bool]:
    is_numbered = any(is_numbering(each.name) and each.keys[0].isdigit() for each in (a, b))
    return not is_numbered and _n_shared(a, b) > 0, _n_shared(a, b), _named_alike(a, b)


def _joined(a: Ids, b: Ids) -> tuple[Table, Table, str]:
    if a.keys == b.keys:
        return a.table, b.table, f"All {len(a.keys):,} rows matched by {a.name!r}."
    for each in (a, b):
        key, count = (
            Counter(filter(None, each.keys)).most_common(1)[0] if any(each.keys) else ("", 0)
        )
        if count > 1:
            raise InputError(
                f"The id {key!r} stands {count} times in {each}. Remove the duplicates. "
                f"{BY_POSITION}"
            )
    row_of = {key: row for row, key in enumerate(b.keys) if key}
    rows = [(row, row_of[key]) for row, key in enumerate(a.keys) if key in row_of]
    if not rows:
        raise InputError(
            f"No id is in both {a} and {b}, which start with {a.keys[0]!r} and {b.keys[0]!r}. "
            f"Check that the files belong together. {BY_POSITION}"
        )
    ours, theirs = np.array(rows).T
    left = [
        f"{n:,} of {each.table.path.name}" for each in (a, b) if (n := len(each.keys) - len(rows))
    ]
    rest = f"; {' and '.join(left)} had no match, and were left out" if left else ""
    return (
        a.table.take(ours),
        b.table.take(theirs),
        f"{len(rows):,} rows matched by {a.name!r}{rest}.",
    )
