"""Which row of the factors belongs to which row of the latents."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from .ids import as_keys, counts_rows, is_default_index, is_numbering
from .table import Table, check_rows, listed

SHUFFLED = 0.3  # the share of ids that are below the one before
BY_POSITION = "To match the rows by their order, pass --by-position."


@dataclass(frozen=True)
class Ids:
    table: Table
    name: str
    keys: list[str]

    @property
    def counts_rows(self) -> bool:
        return counts_rows(self.table.distinct[self.name])

    @property
    def is_sure(self) -> bool:
        """Whether it is an id whatever the other table has."""
        return self.name in self.table.ids

    @property
    def is_own_numbering(self) -> bool:
        return self.counts_rows and is_numbering(self.name)

    def __str__(self) -> str:
        return f"{self.name!r} of {self.table.path.name}"


def read_matched(
    read_latents: Callable[[int | None], Table],
    read_factors: Callable[[int | None], Table],
    by_position: bool,
    id_names: Sequence[str] = (),
) -> tuple[Table, Table, str]:
    """Both, row for row, and how they were matched. Each reader takes the count to aim for.

    `id_names` has the user's name for the id of each table.
    """
    latents = read_latents(None)
    factors = read_factors(latents.n_rows)
    shared = _named_ids(latents, factors, id_names) if id_names else _shared_ids(latents, factors)
    if shared:
        latents, factors = (each.table.with_id(each.name) for each in shared)
        if not by_position:
            return _joined(replace(shared[0], table=latents), replace(shared[1], table=factors))
    if latents.n_rows != factors.n_rows and latents.may_have_other_count:
        other = read_latents(factors.n_rows)
        latents = other if other.n_rows == factors.n_rows else latents
    check_rows(factors, latents.n_rows)
    caveat = "" if by_position else _caveat(latents, factors)
    return latents, factors, f"Rows were matched by their order{caveat}."


def _caveat(latents: Table, factors: Table) -> str:
    for table in latents, factors:
        for name, values in table.ids.items():
            n_falls = (values[1:] < values[:-1]).sum()
            if n_falls > SHUFFLED * len(values) * (
                values.dtype.kind == "U" or not is_numbering(name)
            ):
                return (
                    f", since the files share no id. Check that order: {name!r} of "
                    f"{table.path.name} looks shuffled. To match by a column, name it with --id"
                )
    return ""


def _candidates(table: Table) -> list[Ids]:
    return [Ids(table, name, as_keys(values)) for name, values in table.distinct.items()]


def _shared_ids(latents: Table, factors: Table) -> tuple[Ids, Ids] | None:
    ours, theirs = _candidates(latents), _candidates(factors)
    pairs = [(a, b) for a in ours for b in theirs if _may_be_alike(a, b)]
    return max(pairs, key=lambda pair: _merit(*pair), default=None)


def _named_ids(latents: Table, factors: Table, names: Sequence[str]) -> tuple[Ids, Ids]:
    """A table that lacks the name offers any id that it has, such as an unnamed index."""
    tables = list(zip((latents, factors), names, strict=True))
    ours, theirs = (
        [each for each in _candidates(table) if name == each.name or name not in table.ids]
        for table, name in tables
    )
    if not (ours and theirs and any(name in table.ids for table, name in tables)):
        table, name = next((table, name) for table, name in tables if name not in table.ids)
        known = listed(map(repr, [*table.ids, *table.columns]))
        raise InputError(f"{table.path} has no column {name!r} for --id, only {known}.")
    return max(((a, b) for a in ours for b in theirs), key=lambda pair: _n_shared(*pair))


def _named_alike(a: Ids, b: Ids) -> bool:
    return len({re.sub(r"[\W_]", "", each.name.lower()) for each in (a, b)}) == 1


def _n_shared(a: Ids, b: Ids) -> int:
    return len((set(a.keys) & set(b.keys)) - {""})


def _may_be_alike(a: Ids, b: Ids) -> bool:
    same_length, named_alike = len(a.keys) == len(b.keys), _named_alike(a, b)
    # A fresh 0, 1, 2, ... says nothing beside a shuffled table's index, or beside 1, 2, 3, ...
    is_named = named_alike and not (is_default_index(a.name) or is_default_index(b.name))
    if same_length and not is_named and (a.is_own_numbering or b.is_own_numbering):
        return False
    if same_length and a.counts_rows and b.counts_rows:
        return a.keys == b.keys
    smaller = min((a, b), key=lambda each: len(set(each.keys)))
    n_shared, n_smaller = _n_shared(a, b), len(set(smaller.keys) - {""})
    if named_alike and a.is_sure and b.is_sure:
        forms = [{re.sub(r"\d+", "0", key) for key in each.keys} for each in (a, b)]
        return bool(n_shared or forms[0] & forms[1])
    if not named_alike and all(key.isdigit() for key in a.keys[:100]):
        # Any two sets of small numbers overlap.
        return n_shared == n_smaller and (same_length or not smaller.counts_rows)
    return 2 * n_shared > n_smaller


def _merit(a: Ids, b: Ids) -> tuple[bool, bool, int]:
    is_numbered = any(is_numbering(each.name) and each.keys[0].isdigit() for each in (a, b))
    n_shared = _n_shared(a, b)
    return not is_numbered and n_shared > 0, _named_alike(a, b) and n_shared > 0, n_shared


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
