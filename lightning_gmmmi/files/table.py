"""A table of latents or factors, from a file of any format."""

import io
import os
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..columns.kinds import IGNORED, has_ignored
from ..columns.markers import blanked, has_long_integers, likely_markers, without_markers
from ..errors import InputError
from .array_files import ArrayFile, split_key
from .array_formats import READERS
from .array_tables import array_columns
from .arrow_tables import feather_columns, json_columns, not_json_lines, parquet_columns
from .delimited_text import no_such_column, text_columns
from .field_text import NO_VALUE, is_number, to_number
from .formats import (
    EXCEL_SUFFIXES,
    FEATHER_SUFFIXES,
    PARQUET_SUFFIXES,
    reading,
    refuse_by_name,
    refuse_declarations,
    require_file,
)
from .ids import all_differ, is_id
from .options import Columns, Parsed, TableOptions, add_column, vector_columns
from .sparse_columns import SparseColumns
from .spreadsheets import sheet_as_text
from .text_blocks import first_lines
from .text_files import with_text
from .vector_cells import vectors_in
from .word2vec import is_word2vec, word2vec_columns

MOST_LISTED = 12
FEWEST_ROWS_OF_IDS = 100


@dataclass(frozen=True)
class Table:
    path: Path
    columns: Mapping[str, np.ndarray]  # float64 or labels
    ids: Columns
    notes: list[str]  # what was skipped or assumed, for the user to see
    may_have_other_count: bool = False  # with its first row or its blank rows read the other way
    groups: np.ndarray | None = None
    others: Columns = field(default_factory=dict)  # those set apart, and any that may be an id
    picked: Sequence[str] = ()  # by the user, so they stay even if they are ids

    @property
    def n_rows(self) -> int:
        return len(next(iter(self.columns.values())) if self.groups is None else self.groups)

    @property
    def every(self) -> Mapping[str, np.ndarray]:
        return ChainMap(self.others, self.columns)  # type: ignore[arg-type]

    def take(self, rows: np.ndarray) -> "Table":
        def cut(columns: Mapping[str, np.ndarray]) -> Any:
            if isinstance(columns, SparseColumns):
                return columns.of_rows(rows)
            return {name: values[rows] for name, values in columns.items()}

        groups = None if self.groups is None else self.groups[rows]
        parts = {name: cut(getattr(self, name)) for name in ("columns", "ids", "others")}
        return replace(self, **parts, groups=groups)

    def with_id(self, name: str) -> "Table":
        """The column has turned out to name the rows."""
        if name in self.ids or name in self.picked:
            return self
        notes, ids, columns = list[str](), {name: self.every[name]}, self.columns
        if name in columns:
            with reading(self.path):
                columns = _without_ids(dict(columns), ids, notes)
        said = [*self.notes, *(f"{self.path.name} {note}." for note in notes)]
        return replace(
            self, columns=columns, ids=self.ids | ids, others=self.others | ids, notes=said
        )

    def summary(self, what: str) -> list[str]:
        return [
            f"{self.path.name}: {self.n_rows:,} rows of {len(self.columns):,} {what}(s).",
            *self.notes,
        ]

    def suspicions(self, option: str) -> list[str]:
        found = (note for item in self.columns.items() for note in _suspicions(*item, option))
        notes = [f"{self.path.name} {note}." for note in found]
        return notes[:MOST_LISTED] + [f"And {len(notes) - MOST_LISTED:,} more such."] * (
            len(notes) > MOST_LISTED
        )


def read_table(
    source: str | os.PathLike[str],
    prefix: str,
    options: TableOptions,
    expected_rows: int | None = None,
) -> Table:
    """Columns without a name are numbered after `prefix`."""
    table = read_closest(source, prefix, options, expected_rows)
    if expected_rows is not None:
        check_rows(table, expected_rows)
    return table


def check_rows(table: Table, expected_rows: int) -> None:
    if table.n_rows != expected_rows:
        raise InputError(
            f"{table.path} has {table.n_rows} rows, but {expected_rows} were expected: one for "
            "each row of the latents or inputs, in the same order."
        )


def read_closest(
    source: str | os.PathLike[str], prefix: str, options: TableOptions, hint: int | None
) -> Table:
    """What the file leaves open is settled so that it has `hint` rows, if that can be."""
    table = _read(source, prefix, options, hint, against_the_odds=False)
    if hint is not None and abs(table.n_rows - hint) == 1 and table.may_have_other_count:
        other = _read(source, prefix, options, hint, against_the_odds=True)
        if other.n_rows == hint:
            taken = "a header" if other.n_rows < table.n_rows else "values"
            note = f"{table.path.name}: by the row count, its first row was taken for {taken}."
            return replace(other, notes=[*other.notes, note])
    return table


def _read(
    source: str | os.PathLike[str],
    prefix: str,
    options: TableOptions,
    hint: int | None,
    against_the_odds: bool,
) -> Table:
    path, key = split_key(source)
    refuse_by_name(path)
    require_file(path)
    notes: list[str] = []
    with reading(path):
        parsed = _parse(path, key, prefix, options, notes, against_the_odds)
        if parsed.sparse is not None:
            wanted = options.columns and _picked(options.columns, parsed.sparse, {})
            sparse = parsed.sparse.named(wanted) if wanted else parsed.sparse
            return Table(path, sparse, parsed.columns, [], others=parsed.columns)
        columns, blank = parsed.columns, parsed.blank_rows
        has_blanks = blank is not None and bool(blank.any())
        if blank is not None and has_blanks and len(blank) != hint:
            for name in columns:
                columns[name] = columns[name][~blank]
        if not columns or not len(next(iter(columns.values()))):
            raise InputError("it holds no rows of numbers or labels.")
        for name in columns:
            columns[name] = _masked(columns[name], options.missing)
        entries = _split_vectors(columns, options)
        groups, every = columns.get(options.groups or ""), dict(columns)
        if groups is not None and options.groups not in (options.columns or ()):
            del columns[options.groups or ""]
        ids = {
            name: values
            for name, values in columns.items()
            if name == options.id or is_id(name, values, name in parsed.stored_ids)
        }
        if columns and options.columns is not None:
            columns = {name: columns[name] for name in _picked(options.columns, columns, entries)}
        elif columns:
            columns = _without_ids(columns, ids, notes)
    ids |= {name: values for name, values in every.items() if name == options.id}
    others = {
        name: values
        for name, values in every.items()
        if name in ids or name not in columns or values.dtype.kind == "U" or all_differ(values)
    }
    for name, values in columns.items():
        is_exact = values.dtype.kind == "U" or has_long_integers(values)
        columns[name] = values if is_exact else values.astype(float, copy=False)
    counts = ((name, _count_missing(values)) for name, values in columns.items())
    if gaps := listed(f"{count} in {name!r}" for name, count in counts if count):
        notes.append(f"has missing values: {gaps}")
    said, in_doubt = [f"{path.name} {note}." for note in notes], parsed.header_is_in_doubt
    picked = options.columns or ()
    return Table(path, columns, ids, said, in_doubt or has_blanks, groups, others, picked)


def _split_vectors(columns: Columns, options: TableOptions) -> dict[str, list[str]]:
    """Each column of vectors becomes one for each entry, in its place. Gives their names."""
    entries, given = {}, list(columns.items())
    columns.clear()
    for name, values in given:
        may_be_vectors = (
            values.dtype.kind == "U" and options.wants(name) and name not in options.labels
        )
        if may_be_vectors and (vectors := vectors_in(name, values)) is not None:
            values = vectors
        own = {name: values}
        if values.ndim > 1:
            options.check_columns(values.shape[1])
            entries[name] = list(own := vector_columns(f"{name}_", values))
        for item in own.items():
            add_column(columns, *item)
    return entries


def _parse(
    path: Path,
    key: str | None,
    prefix: str,
    options: TableOptions,
    notes: list[str],
    against_the_odds: bool,
) -> Parsed:
    suffix = path.suffix.lower()
    if suffix in READERS:
        return array_columns(ArrayFile(path), key, prefix, options)
    if suffix in PARQUET_SUFFIXES:
        return parquet_columns(path, options, notes)
    if suffix in FEATHER_SUFFIXES:
        return feather_columns(path, options, notes)
    if suffix in (".gz", ".bz2", ".xz"):
        suffix = Path(path.stem).suffix.lower()

    def of_text(text: IO[str]) -> Parsed:
        sample = first_lines(text)
        start = "".join(sample[:9]).lstrip()
        if start.startswith('{"') or (
            suffix in (".json", ".jsonl", ".ndjson") and start[:1] == "{"
        ):
            return Parsed(json_columns("".join(sample) + text.read(), options, notes))
        if suffix in (".json", ".jsonl", ".ndjson"):
            raise not_json_lines()
        refuse_declarations(sample)
        if is_word2vec(sample):
            return word2vec_columns(chain(sample, text), prefix, options)
        return text_columns(sample, text, suffix, prefix, options, notes, against_the_odds)

    if suffix in EXCEL_SUFFIXES and path.suffix.lower() == suffix:
        return of_text(io.StringIO(sheet_as_text(path, key, notes)))
    return with_text(path, options.encoding, notes, of_text)


def _picked(
    wanted: Sequence[str], known: Collection[str], entries: dict[str, list[str]]
) -> list[str]:
    names = [each for name in wanted for each in entries.get(name, [name])]
    for name in names:
        if name not in known:
            raise no_such_column(name, list(known))
    return names


def _without_ids(columns: Columns, ids: Columns, notes: list[str]) -> Columns:
    notes += [f"has a column of ids or file names, {name!r}, which was skipped" for name in ids]
    if len(ids) == len(columns):
        raise InputError(
            "it has only id columns, whose values all differ. If they are meant, pick them by name."
        )
    return {name: values for name, values in columns.items() if name not in ids}


def _masked(values: np.ndarray, markers: Sequence[str | float]) -> np.ndarray:
    if values.dtype.kind == "U":
        return without_markers(blanked(values, np.isin(values, [*NO_VALUE])), markers)
    texts = filter(is_number, map(str, markers))
    return without_markers(values, [to_number(t, "." if is_number(t, ".") else ",") for t in texts])


def _suspicions(name: str, values: np.ndarray, option: str) -> list[str]:
    """Values that were read as they stand, but may mean something else."""
    if len(values) >= FEWEST_ROWS_OF_IDS and all_differ(values):
        return [f"has another whole number in each row of {name!r}; if it is an id, leave it out"]
    if has_ignored(values):
        return [f"has {IGNORED} in {name!r}, which among class numbers means no label"]
    return [
        f"has {marker!r} in {count:,} row(s) of {name!r}; if it marks a missing value, pass "
        f"{option} {marker!r}"
        for marker, count in likely_markers(values).items()
    ]


def _count_missing(values: np.ndarray) -> int:
    return int((values == "" if values.dtype.kind == "U" else np.isnan(values)).sum())


def listed(items: Iterable[str]) -> str:
    every = list(items)
    more = [f"and {len(every) - MOST_LISTED:,} more"] * (len(every) > MOST_LISTED)
    return ", ".join(every[:MOST_LISTED] + more)
