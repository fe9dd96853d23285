"""The part of a matrix that a table or a heatmap shows, and its wording."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats
from ..config import UNITS_PER_NAT
from ..drawing.grid import Grid
from ..significance import FALSE_ALARM_RATE
from .estimate import (
    MIEstimate,
    bits_to_flags,
    estimate_text,
    flags_to_bits,
    format_value,
    warning_flags,
)
from .given import given_text
from .matrix_values import MatrixValues


class Room(NamedTuple):
    """How much of a matrix is shown."""

    latents: int
    factors: int
    latents_in_square: int


FULL, CARD = Room(20, 60, 12), Room(12, 24, 10)
MOST_PICTURED_IN_ORDER = 64  # up to this many latents, a heatmap has them all
MOST_PICTURED_OF_MANY = 32
BOUND = np.uint32(flags_to_bits(["lower_bound"]))  # shown as ≥, and no warning

Joint = Mapping[str, MIEstimate] | None


def as_grid(matrix: MatrixValues, joint: Joint = None) -> Grid:
    """For a table. A matrix with too many latents to show has the strongest first."""
    rows = _strongest_first(matrix, FULL)
    return _grid(matrix, rows, shown_entries(matrix)[1], joint, ())


def picture_grid(
    matrix: MatrixValues,
    joint: Joint = None,
    inactive: Collection[str] = (),
    rows: Sequence[str] | None = None,
    columns: Sequence[int] | None = None,
) -> Grid:
    """For a heatmap. One of the `rows` that the matrix lacks stays empty."""
    rows = pictured_rows(matrix, room=FULL) if rows is None else rows
    return _grid(matrix, rows, columns or shown_entries(matrix)[1], joint, inactive)


def pictured_rows(
    matrix: MatrixValues, earlier: Sequence[str] = (), room: Room = CARD
) -> list[str]:
    """The latents of a heatmap, so that those of an `earlier` step keep their places.

    One that has come to be among the strongest is added below. Only when there is no room left
    does it take the place of the weakest.
    """
    wanted, most = list(matrix.latent_names), MOST_PICTURED_IN_ORDER
    if len(wanted) > most:
        wanted, most = _strongest_first(matrix, room), MOST_PICTURED_OF_MANY
        if earlier:  # noise would bring new ones at each step
            is_sure = surely_held(matrix).sum(1)
            wanted = [name for name in wanted if is_sure[matrix.latent_names.index(name)]]
    strength = dict(zip(matrix.latent_names, np.nan_to_num(matrix.mean).max(1), strict=True))
    rows = list(earlier)
    for name in (each for each in wanted if each not in earlier):
        if len(rows) < most:
            rows.append(name)
        else:
            others = (each for each in rows if each not in wanted)
            weakest = min(others, key=lambda each: strength.get(each, -1.0))
            rows[rows.index(weakest)] = name
    return rows


def _strongest_first(matrix: MatrixValues, room: Room) -> list[str]:
    """Or all in their order, if there is room."""
    rows, columns = shown_entries(matrix, room)
    if len(rows) < matrix.shape[0] and not matrix.symmetric:
        rows.sort(key=lambda i: -np.nan_to_num(matrix.mean[i, columns]).max())
    return [matrix.latent_names[i] for i in rows]


def _grid(
    matrix: MatrixValues,
    row_names: Sequence[str],
    columns: Sequence[int],
    joint: Joint,
    inactive: Collection[str],
) -> Grid:
    place = {name: i for i, name in enumerate(matrix.latent_names)}
    rows = [place.get(name, -1) for name in row_names]
    columns = rows if matrix.symmetric else columns
    names = row_names if matrix.symmetric else [matrix.factor_names[j] for j in columns]
    window = np.ix_(rows, columns)
    is_there = np.outer(np.array(rows) >= 0, np.array(columns) >= 0)
    flag_bits = matrix.flag_bits[window] * is_there
    together = [joint[name] for name in names] if joint else []
    grid = Grid(
        title=_title(matrix, len(rows), len(columns)),
        note=flag_note(flag_bits, together),
        row_names=list(row_names),
        column_names=list(names),
        texts=[[entry_text(matrix, i, j) if min(i, j) >= 0 else "" for j in columns] for i in rows],
        values=np.where(is_there, matrix.mean[window], np.nan),
        sure=matrix.significant()[window] & is_there,
        flagged=flag_bits & ~BOUND > 0,
        units_per_nat=UNITS_PER_NAT[matrix.unit],
        inactive=frozenset(name for name in row_names if name in inactive),
    )
    is_wide = len(rows) < matrix.shape[0]
    return _with_joint(grid, together, 0 if is_wide else len(rows)) if together else grid


def _with_joint(grid: Grid, together: list[MIEstimate], at: int) -> Grid:
    is_sure = [each.mean > 0 and each.interval()[0] != 0 for each in together]
    return replace(
        grid,
        row_names=[*grid.row_names[:at], "all", *grid.row_names[at:]],
        texts=[*grid.texts[:at], list(map(estimate_text, together)), *grid.texts[at:]],
        values=np.insert(grid.values, at, [each.mean for each in together], 0),
        sure=np.insert(grid.sure, at, is_sure, 0),
        flagged=np.insert(grid.flagged, at, [bool(warning_flags(each)) for each in together], 0),
        gap_above=max(1, at),
    )


def shown_entries(matrix: MatrixValues, room: Room = FULL) -> tuple[list[int], list[int]]:
    """The rows and columns to display, in order: of many, those that hold the most.

    Each factor's best latent comes first, or the holders of one strong factor would fill the rows.
    """
    mean = np.nan_to_num(matrix.mean)

    def strongest(strength: Floats, most: int) -> list[int]:
        return sorted(np.argsort(-strength, kind="stable")[:most].tolist())

    if matrix.symmetric:
        rows = strongest(mean.max(1), room.latents_in_square)
        return rows, rows
    columns, strength = strongest(mean.max(0), room.factors), mean.max(1)
    strength[mean[:, columns].argmax(0)] += strength.max()
    return strongest(strength, room.latents), columns


def _title(matrix: MatrixValues, n_rows: int, n_columns: int) -> str:
    title = f"{'Latent-latent' if matrix.symmetric else 'Latent-factor'} MI ({matrix.unit})"
    if matrix.given:
        title += f", {given_text(matrix.given)}"
    if matrix.n_groups:
        title += f", {matrix.n_groups:,} groups"
    if n_rows < matrix.shape[0]:
        title += f", top {n_rows} of {matrix.shape[0]} latents"
    if n_columns < matrix.shape[1] and not matrix.symmetric:
        title += f", {n_columns} of {matrix.shape[1]} factors"
    return title


def flag_note(flag_bits: np.ndarray, others: Sequence[MIEstimate] = ()) -> str:
    bits = np.bitwise_or.reduce(flag_bits, None)
    flags = sorted(set(bits_to_flags(bits & ~BOUND)).union(*map(warning_flags, others)))
    return f"* flagged: {', '.join(flags)}" if flags else ""


def entry_text(matrix: MatrixValues, i: int, j: int) -> str:
    if matrix.symmetric and i == j:
        return ""
    sign, mark = (
        "≥ " * bool(matrix.flag_bits[i, j] & BOUND),
        "*" * bool(matrix.flag_bits[i, j] & ~BOUND),
    )
    return sign + format_value(matrix.mean[i, j], matrix.std[i, j]) + mark


def surely_held(matrix: MatrixValues) -> NDArray[np.bool_]:
    """(D, K): the entries that chance would hardly give anywhere in the matrix (Bonferroni).

    Only these are ever named as a factor's best.
    """
    return matrix.significant(1 - FALSE_ALARM_RATE / matrix.mean.size)


def best_latents(matrix: MatrixValues, factor: int) -> list[int]:
    """The two latents that hold the most of a factor, of those that surely hold some."""
    held = np.where(surely_held(matrix), matrix.mean, 0.0)[:, factor]
    return [i for i in np.argsort(-held, kind="stable")[:2].tolist() if held[i]]
