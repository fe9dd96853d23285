"""Which value each live tensor has. A tensor is known by its storage, so views and `.data` are."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from .graph import Step, Value
from .operators import Geometry, overlaid


@dataclass
class _Storage:
    views: dict[Geometry | None, Value] = field(default_factory=dict)
    writes: list[tuple[Geometry | None, Value]] = field(default_factory=list)  # oldest first


class Storages:
    """It keeps no tensor alive."""

    def __init__(self, add: Callable[[Tensor, Step | None], Value]) -> None:
        self._add = add
        self._known: Any = WeakIdKeyDictionary()

    def value_of(self, tensor: Tensor) -> Value:
        storage, geometry = self._find(tensor)
        if geometry not in storage.views:
            step = None
            if storage.writes:
                geometries, parts = zip(*storage.writes, strict=True)
                n_numbers = tensor.untyped_storage().nbytes() // tensor.element_size()
                step = Step(overlaid, (n_numbers, [*geometries, geometry], list(parts)))
            storage.views[geometry] = self._add(tensor, step)
        return storage.views[geometry]

    def known_value(self, tensor: Tensor) -> Value | None:
        storage, geometry = self._find(tensor)
        return storage.views.get(geometry)

    def note_result(self, tensor: Tensor, value: Value) -> None:
        """A new tensor, or a new view."""
        storage, geometry = self._find(tensor)
        if not storage.views:
            storage.writes = [(geometry, value)]
        storage.views[geometry] = value

    def note_write(self, tensor: Tensor, value: Value) -> None:
        """The storage's other views are stale from now on."""
        storage, geometry = self._find(tensor)
        earlier = storage.writes or list(storage.views.items())[:1]
        is_whole = geometry is None or tensor.nbytes == tensor.untyped_storage().nbytes()
        storage.writes = [*([] if is_whole else earlier), (geometry, value)]
        storage.views = {geometry: value}

    def _find(self, tensor: Tensor) -> tuple[_Storage, Geometry | None]:
        if not has_storage(tensor):
            return self._known.setdefault(tensor, _Storage()), None
        geometry = Geometry(tuple(tensor.shape), tensor.stride(), int(tensor.storage_offset()))
        return self._known.setdefault(tensor.untyped_storage(), _Storage()), geometry


def has_storage(tensor: Tensor) -> bool:
    is_wrapper = type(tensor).__torch_dispatch__ is not Tensor.__torch_dispatch__
    return tensor.layout == torch.strided and not (is_wrapper or tensor.is_nested)
