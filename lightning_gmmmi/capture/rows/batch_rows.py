"""The rows of one batch, which all its layers, factors and groups share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...columns.group_ids import checked_ids, group_keys, id_array
from ...columns.kinds import IGNORED
from ...columns.limits import most_factors
from ...config import GMMMIConfig
from ...errors import InputError
from ..labels.factor_search import unreadable
from ..labels.factors import FactorLayout, factor_columns
from ..layout.locality import stretched
from .batch_reader import Labels
from .layer_rows import LayerRows
from .row_sample import compact
from .rows import Rows

# What says which rows belong together. "none" is the user's word that they are independent.
Grouping = Literal["ids", "inputs", "none", "unknown"]


@dataclass(frozen=True)
class BatchRows:
    rows: Rows
    means: dict[str, Any]  # (n, D) of each layer, dense or sparse
    latents: dict[str, Any]
    columns: list[np.ndarray]
    layout: FactorLayout
    grouping: Grouping
    group_keys: np.ndarray | None  # for each row, if the batch has ids
    documents: np.ndarray | None  # for each row, if several were packed into its input

    @classmethod
    def of(
        cls, layers: Mapping[str, LayerRows], labels: Labels, config: GMMMIConfig
    ) -> "BatchRows":
        first = next(iter(layers.values()))
        _check_counts(layers, first.factors)
        maps = [i for i, form in enumerate(first.reader.label_maps[: len(first.factors)]) if form]
        rows = _shared_rows(layers, [first.factors[index] for index in maps])

        of_positions = rows.of_positions

        def as_rows(values: np.ndarray) -> Any:
            return compact(of_positions(values))

        by_row = [
            of_positions(values) if index in maps else rows.of_inputs(values)
            for index, values in enumerate(first.factors)
        ]
        try:
            columns, layout = factor_columns(
                labels.factors._replace(values=by_row), most_factors(config)
            )
        except InputError as error:
            raise unreadable(error) from error
        means = {name: as_rows(layer.means) for name, layer in layers.items()}
        latents = {
            name: means[name] if layer.latents is layer.means else as_rows(layer.latents)
            for name, layer in layers.items()
        }
        grouping, keys, documents = _grouping(labels, rows), None, None
        if grouping == "ids":
            ids = id_array(labels.groups)
            own = first.by_position(ids)
            by_input = checked_ids(ids, rows.n_inputs) if own is None else own
            keys = group_keys(rows.of_inputs(by_input) if own is None else of_positions(own))
        elif grouping == "inputs" and labels.documents is not None:
            own = first.by_position(labels.documents)
            documents = None if own is None else of_positions(own)
        return cls(rows, means, latents, columns, layout, grouping, keys, documents)

    def grouping_phrase(self, labels: Labels) -> str:
        if self.group_keys is not None:
            count = len(np.unique(self.group_keys))
            return f"groups from {labels.groups_origin} ({count:,} in this batch)"
        if self.documents is not None:
            return "grouped by the texts that are packed into each input"
        by_input = f"grouped by input ({self.rows.n_inputs:,} groups in this batch)"
        return by_input if self.grouping == "inputs" else ""


def _grouping(labels: Labels, rows: Rows) -> Grouping:
    if labels.groups is None:
        return "unknown" if rows.real is None else "inputs"
    return "none" if labels.groups is False else "ids"


def _check_counts(layers: Mapping[str, LayerRows], factors: list[np.ndarray]) -> None:
    (first_name, first), *others = layers.items()
    for values in factors:
        if values.shape[:1] != first.means.shape[:1]:
            raise InputError(
                f"A batch gave {len(first.means)} rows of latents but "
                f"{len(np.atleast_1d(values))} rows of factors. Check the encoder and the "
                "factors: each must give one row for each input."
            )
    for name, layer in others:
        if (len(layer.means), layer.means.ndim) != (len(first.means), first.means.ndim):
            raise _other_rows(first_name, first, name, layer)


def _shared_rows(layers: Mapping[str, LayerRows], label_maps: list[np.ndarray]) -> Rows:
    """The coarsest grid among layers and labels. A finer one is read at each cell's centre."""
    (first_name, first), *_ = layers.items()
    reals = {name: layer.real for name, layer in layers.items() if layer.real is not None}
    if first.real is None:
        return Rows(len(first.means))
    for name, real in reals.items():
        if not label_maps and not np.array_equal(real, first.real):
            raise _other_rows(first_name, first, name, layers[name])
    n_axes = first.real.ndim
    grid = np.min([each.shape[1:n_axes] for each in (*reals.values(), *label_maps)], 0).tolist()
    real = np.all([stretched(each, grid) for each in reals.values()], 0)
    if single := [stretched(each, grid) for each in label_maps if each.ndim == n_axes]:
        real &= ~np.all([each == IGNORED for each in single], 0)
    return Rows(len(real), real)


def _other_rows(first_name: str, first: LayerRows, name: str, layer: LayerRows) -> InputError:
    counts = [len(each.means) if each.real is None else each.real.sum() for each in (first, layer)]
    return InputError(
        f"All layers must give the same rows, but {first_name or 'encode'!r}, of shape "
        f"{first.taken.shape}, gives {counts[0]:,}, and {name!r}, of shape {layer.taken.shape}, "
        f"gives {counts[1]:,}. Leave one of them out, or take a row for each input with "
        "pooling='mean'."
    )
