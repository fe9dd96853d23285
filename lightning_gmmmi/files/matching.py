"""Which row of the factors belongs to which row of the latents."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ..errors import InputError
from .ids import all_differ, as_keys, counts_rows, is_default_index, is_numbering, stems
from .table import Table, check_rows, listed

SHUFFLED = 0.3  # the share of ids that are below the one before
ROUNDING = 0.02  # in standard deviations of a column
BY_POSITION = "To match the rows by their order, pass --by-position."
_STAND_IN = re.compile(r"(v|x|var|col|column)?\d+")  # pandas' and R's names for nameless columns


@dataclass(frozen=True)
class Ids:
    table: Table
    name: str
    keys: list[str]
    form: str = "*"  # of the column's values, in which * is the key

    @classmethod
    def of(cls, table: Table, name: str) -> "Ids":
        return cls(table, name, as_keys(table.every[name]))

    @property
    def values(self) -> np.ndarray:
        return self.table.every[self.name]

    @property
    def is_sure(self) -> bool:
        """Whether it is an id whatever the other table has."""
        return self.name in self.table.ids

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.keys) - {""}

    @property
    def recurring(self) -> list[tuple[str, int]]:
        return [each for each in Counter(filter(None, self.keys)).most_common(1) if each[1] > 1]

    def __str__(self) -> str:
        return f"{self.name!r} of {self.table.path.name}"


Pair = tuple[Ids, Ids]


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
    for ours, theirs in () if by_position else _namesakes(latents, factors):
        check_alike(Ids.of(latents, ours), Ids.of(factors, theirs), BY_POSITION)
    caveat = "" if by_position else _caveat(latents, factors)
    return latents, factors, f"Rows were matched by their order{caveat}."


def _caveat(latents: Table, factors: Table) -> str:
    for table in latents, factors:
        for name, values in table.ids.items():
            may_be_in_any_order = values.dtype.kind == "U" or not is_numbering(name)
            if (values[1:] < values[:-1]).sum() > SHUFFLED * len(values) * may_be_in_any_order:
                return (
                    f", since the files share no id. Check that order: {name!r} of "
                    f"{table.path.name} looks shuffled. To match by a column, name it with --id"
                )
    return ""


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _namesakes(latents: Table, factors: Table) -> Iterator[tuple[str, str]]:
    """The columns that both tables have, under a name that someone chose."""
    theirs = {_plain(name): name for name in factors.every if not is_numbering(name)}
    ours = (name for name in latents.every if not _STAND_IN.fullmatch(_plain(name)))
    return ((name, theirs[_plain(name)]) for name in ours if _plain(name) in theirs)


def check_alike(a: Ids, b: Ids, last_resort: str = "") -> None:
    """Row by row, wherever both have a value. Fractions may have been rounded."""
    (x, y), (p, q) = (a.values, b.values), (np.array(each.keys) for each in _fitted(a, b))
    differs = (p != q) & (p != "") & (q != "")
    if x.dtype.kind == y.dtype.kind == "f" and np.nansum(x % 1):
        differs &= ~np.isclose(x, y, 0, ROUNDING * np.nanstd(x))
    if counts_rows(x) and counts_rows(y):  # one from 0, and one from 1
        return
    if rows := np.flatnonzero(differs).tolist():
        first = "; ".join(f"row {i + 1} has {x[i].item()!r} and {y[i].item()!r}" for i in rows[:3])
        raise InputError(
            f"{a} and {b} differ in {len(rows):,} rows: {first}. Put the rows in one order, name "
            f"an id with --id, or rename a column that means something else. {last_resort}".strip()
        )


def _fitted(a: Ids, b: Ids) -> Pair:
    """As they are or, if more of them match so, without what all ids of a table have in common."""
    forms = [a], [b]
    for own, each in zip(forms, (a, b), strict=True):
        if each.values.dtype.kind == "U" and not _mostly_shared(a, b):
            own.extend(Ids(each.table, each.name, *form) for form in stems(each.keys))
    return max(product(*forms), key=lambda pair: _n_shared(*pair))


def _candidates(table: Table, any_text: bool = False) -> list[Ids]:
    return [
        Ids.of(table, name)
        for name, values in table.others.items()
        if name in table.ids or all_differ(values) or (any_text and values.dtype.kind == "U")
    ]


def _shared_ids(latents: Table, factors: Table) -> Pair | None:
    """An id may recur among the latents, but names one row of the factors."""
    pairs = [*product(_candidates(latents, True), _candidates(factors, True))]
    namesakes = ((Ids.of(latents, a), Ids.of(factors, b)) for a, b in _namesakes(latents, factors))
    pairs += [(a, b) for a, b in namesakes if all(key.isdigit() for key in b.distinct)]
    keyed = (_fitted(a, b) for a, b in pairs if b.is_sure or not b.recurring)
    return max((pair for pair in keyed if _may_be_alike(*pair)), key=_merit, default=None)


def _named_ids(latents: Table, factors: Table, names: Sequence[str]) -> Pair:
    """A table that lacks the name offers any id that it has, such as an unnamed index."""
    tables = list(zip((latents, factors), names, strict=True))
    ours, theirs = ([Ids.of(t, name)] if name in t.ids else _candidates(t) for t, name in tables)
    if not (ours and theirs and any(name in table.ids for table, name in tables)):
        table, name = next((table, name) for table, name in tables if name not in table.ids)
        known = listed(map(repr, table.every))
        raise InputError(f"{table.path} has no column {name!r} for --id, only {known}.")
    return max((_fitted(*pair) for pair in product(ours, theirs)), key=lambda p: _n_shared(*p))


def _n_shared(a: Ids, b: Ids) -> int:
    return len(a.distinct & b.distinct)


def _mostly_shared(a: Ids, b: Ids) -> bool:
    return 2 * _n_shared(a, b) > min(len(a.distinct), len(b.distinct))


def _may_be_alike(a: Ids, b: Ids) -> bool:
    same_length, named_alike = len(a.keys) == len(b.keys), _plain(a.name) == _plain(b.name)
    # A fresh 0, 1, 2, ... says nothing beside a shuffled table's index, or beside 1, 2, 3, ...
    is_named = named_alike and not (is_default_index(a.name) or is_default_index(b.name))
    counters = [each for each in (a, b) if counts_rows(each.values)]
    if same_length and not is_named and any(is_numbering(each.name) for each in counters):
        return False
    if same_length and len(counters) == 2:
        return a.keys == b.keys
    smaller, n_shared = min((a, b), key=lambda each: len(each.distinct)), _n_shared(a, b)
    if named_alike and a.is_sure and b.is_sure:
        forms = [{re.sub(r"\d+", "0", key) for key in each.keys} for each in (a, b)]
        return bool(n_shared or forms[0] & forms[1])
    if not named_alike and all(key.isdigit() for key in a.keys[:100]):
        # Any two sets of small numbers overlap.
        return n_shared == len(smaller.distinct) and (
            same_length or not counts_rows(smaller.values)
        )
    return _mostly_shared(a, b)


def _merit(pair: Pair) -> tuple[bool, bool, int]:
    is_numbered = any(is_numbering(each.name) and each.keys[0].isdigit() for each in pair)
    n_shared, named_alike = _n_shared(*pair), len({_plain(each.name) for each in pair}) == 1
    return not is_numbered and n_shared > 0, named_alike and n_shared > 0, n_shared


def _joined(a: Ids, b: Ids) -> tuple[Table, Table, str]:
    """Several rows of latents may share one of factors. They are then a group."""
    how = f"matched by {a.name!r}" + f" as {a.form!r} and {b.form!r}" * (a.form != b.form)
    if a.keys == b.keys:
        return a.table, b.table, f"All {len(a.keys):,} rows {how}."
    for key, count in b.recurring:
        raise InputError(
            f"The id {key!r} stands {count} times in {b}. Remove the duplicates. {BY_POSITION}"
        )
    row_of = {key: row for row, key in enumerate(b.keys) if key}
    rows = [(row, row_of[key]) for row, key in enumerate(a.keys) if key in row_of]
    if not rows:
        raise InputError(
            f"No id is in both {a} and {b}, which start with {a.keys[0]!r} and {b.keys[0]!r}. "
            f"Check that the files belong together. {BY_POSITION}"
        )
    (ours, theirs), n_ids = np.array(rows).T, _n_shared(a, b)
    latents, factors = a.table.take(ours), b.table.take(theirs)
    if n_ids < len(rows):
        how += f" to {n_ids:,} rows of {b.table.path.name}"
        latents = replace(latents, groups=theirs) if latents.groups is None else latents
    counts = (a, len(a.keys) - len(rows)), (b, len(b.keys) - n_ids)
    if left := " and ".join(f"{n:,} of {each.table.path.name}" for each, n in counts if n):
        how += f"; {left} had no match, and were left out"
    return latents, factors, f"{len(rows):,} rows {how}."
