"""A batch as its single inputs, from which other batches can be made for an experiment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from torch import Tensor

from ...columns.inputs import as_array
from ..batches import inputs_of, is_graphs
from ..latents.places import LatentsNotFoundError
from ..tracing.nested import likeliest_inputs
from .leaves import Path, arrays_in, is_array, key_of, mapped
from .masks import MAIN, Mask, MaskOption, find_masks

# Where a batch has its inputs: on axis 0 of its arrays, on axis 1, in lists, or as graphs.
Packing = Literal["first", "second", "listed", "graphs"]


@dataclass(frozen=True)
class Inputs:
    batch: Any
    packing: Packing
    count: int
    masks: Mapping[str, Mask]

    @classmethod
    def of(cls, batch: Any, packing: Packing, mask: MaskOption, has_decoder: bool) -> "Inputs":
        if packing == "graphs":
            return _of_graphs(batch)
        inputs = cls(batch, packing, _count(batch, packing), {})
        return replace(inputs, masks=find_masks(batch, inputs.arrays, mask, has_decoder))

    @cached_property
    def arrays(self) -> dict[Path, Any]:
        """Those that have a part for each input, with the inputs on axis 0."""
        axes = {
            path: (each, self._axis(path, each)) for path, each in arrays_in(self.batch).items()
        }
        return {path: each.swapaxes(0, at) for path, (each, at) in axes.items() if at is not None}

    @property
    def has_padding(self) -> bool:
        return self.packing != "graphs" and not all(m.unpadded.all() for m in self.masks.values())

    @property
    def image_size(self) -> tuple[int, ...]:
        """The sides of the inputs, if they are images or videos."""
        inputs = likeliest_inputs(self.batch) if self.packing == "first" else None
        return tuple(inputs.shape[2:]) if inputs is not None and inputs.ndim > 3 else ()

    def _axis(self, path: Path, values: Any) -> int | None:
        # Torch's layers take their masks with the inputs first, whatever `batch_first` is.
        is_second = self.packing == "second" and "padding_mask" not in key_of(path)
        axes = (1, 0) if is_second else (0,)
        return next((at for at in axes if values.shape[at : at + 1] == (self.count,)), None)

    def _is_list_of_inputs(self, path: Path, node: Any) -> bool:
        if type(node) not in (list, tuple) or len(node) != self.count:
            return False
        if not any(is_array(each) or isinstance(each, Mapping | list | tuple) for each in node):
            return True
        return self.packing == "listed" and bool(path)

    def take(self, rows: Sequence[int]) -> "Inputs":
        """These inputs, padded as they are here."""
        if self.packing == "graphs":
            graphs = [self.batch.get_example(row) for row in rows]
            return _of_graphs(type(self.batch).from_data_list(graphs))

        def taken(path: Path, leaf: Any) -> Any:
            if isinstance(leaf, list | tuple):
                return type(leaf)(leaf[row] for row in rows)
            axis = self._axis(path, leaf) if is_array(leaf) else None
            return leaf if axis is None else leaf[(*[slice(None)] * axis, list(rows))]

        batch = mapped(self.batch, taken, self._is_list_of_inputs)
        masks = {name: mask.of_rows(list(rows)) for name, mask in self.masks.items()}
        return Inputs(batch, self.packing, len(rows), masks)

    def with_arrays(self, arrays: Mapping[Path, Any], masks: Mapping[str, Mask]) -> "Inputs":
        """`arrays` have the inputs on axis 0."""

        def put(path: Path, leaf: Any) -> Any:
            if path not in arrays:
                return leaf
            values = arrays[path].swapaxes(0, self._axis(path, leaf) or 0)
            return values.contiguous() if isinstance(values, Tensor) else values

        return replace(self, batch=mapped(self.batch, put), masks={**self.masks, **masks})

    def cropped(self, name: str, span: Sequence[slice]) -> "Inputs":
        """With only these positions of one mask."""
        mask, arrays = self.masks[name], {}
        for path, axes in mask.members.items():
            arrays[path] = self.arrays[path][(*[slice(None)] * axes[0], *span)]
        own = (slice(None), *span)
        cropped = replace(mask, real=mask.real[own], unpadded=mask.unpadded[own])
        return self.with_arrays(arrays, {name: cropped})

    def alone(self, row: int) -> "Inputs":
        """One input, without its padding."""
        single = self.take([row])
        for name, mask in single.masks.items():
            single = single.cropped(name, mask.span(0)) if mask.members else single
        return single


def packings_of(batch: Any) -> Iterator[Packing]:
    """Those that this batch may have, the likeliest first."""
    if is_graphs(batch):
        yield "graphs"
        return
    listed, inputs = _listed_inputs(batch), likeliest_inputs(batch)
    arrays = arrays_in(batch).values()
    counts = {len(each) for each in arrays if each.ndim == 1}
    if listed is not None and (inputs is None or _is_ragged(listed)):
        yield "listed"
    elif inputs is not None and any(each is inputs for each in arrays):
        # Rows of real numbers have no axis of tokens that could come first.
        may_be_second = inputs.ndim > (2 if inputs.is_floating_point() else 1)
        fits_first = not counts or inputs.shape[0] in counts
        fits_second = may_be_second and (not counts or inputs.shape[1] in counts)
        if fits_second and not fits_first:
            yield "second"
        yield "first"
        if fits_second and fits_first:
            yield "second"


def _listed_inputs(batch: Any) -> Sequence[Any] | None:
    try:
        inputs = inputs_of(batch)
    except (LatentsNotFoundError, IndexError):
        return None
    inputs = batch if isinstance(inputs, str) and isinstance(batch, list | tuple) else inputs
    return inputs if type(inputs) in (list, tuple) else None


def _is_ragged(items: Sequence[Any]) -> bool:
    """Whether these are single inputs, and not several views of a whole batch."""
    if not all(map(is_array, items)):
        return not any(map(is_array, items))
    are_images = all(each.ndim == 3 and len(each) in (1, 3) for each in items)
    return are_images or len({each.shape[:1] for each in items}) > 1


def _count(batch: Any, packing: Packing) -> int:
    if packing == "listed":
        return len(_listed_inputs(batch) or ())
    inputs = likeliest_inputs(batch)
    return 0 if inputs is None else inputs.shape[packing == "second"]


def _of_graphs(batch: Any) -> Inputs:
    n_nodes = np.diff(as_array(batch.ptr, "the graphs"))
    real = np.arange(n_nodes.max(initial=0)) < n_nodes[:, None]
    return Inputs(batch, "graphs", len(n_nodes), {MAIN: Mask("", real, real, {})})
