"""A loader that is read several times, and must give the same batches each time."""

import zlib
from collections.abc import Iterable, Iterator
from itertools import chain, zip_longest
from typing import Any

import numpy as np
import torch

from ..errors import InputError
from .layout.leaves import arrays_in
from .loaders import check_ends, length_of, private_copy
from .tracing.nested import tensors_in

OTHER_BATCHES = (
    "The dataloader is read more than once, and gave other batches this time, though it was seeded "
    "alike. Pass list(dataloader), which keeps them."
)
_ENDED: Any = object()


class RepeatedLoader:
    """Whoever reads it seeds the generators alike each time. An iterator's batches are kept."""

    def __init__(self, loader: Iterable[Any]) -> None:
        check_ends(loader)
        self.repeated = loader
        self._checksums: list[int] | None = None

    def __len__(self) -> int:
        if (length := length_of(self.repeated)) is None:
            raise TypeError("The loader has no length.")
        return length

    def __iter__(self) -> Iterator[Any]:
        return self._first_time() if self._checksums is None else self._again(self._checksums)

    def first(self) -> Any:
        """Its first batch, which an iterator will give again."""
        batch = next(iter(private_copy(self.repeated)), _ENDED)
        if batch is _ENDED:
            raise InputError(
                "The dataloader gave no inputs. If it is an iterator, it may be used up."
            )
        if isinstance(self.repeated, Iterator):
            self.repeated = chain([batch], self.repeated)
        return batch

    def _first_time(self) -> Iterator[Any]:
        is_used_up, kept, checksums = isinstance(self.repeated, Iterator), [], []
        for batch in private_copy(self.repeated):
            checksums.append(_checksum(batch))
            kept += [batch] * is_used_up
            yield batch
        self._checksums = checksums
        if is_used_up:
            self.repeated = kept

    def _again(self, checksums: list[int]) -> Iterator[Any]:
        batches = private_copy(self.repeated)
        for batch, checksum in zip_longest(batches, checksums, fillvalue=_ENDED):
            if batch is _ENDED or _checksum(batch) != checksum:
                raise InputError(OTHER_BATCHES)
            yield batch


def _checksum(batch: Any) -> int:
    checksum = 0
    for array in arrays_in(batch).values():
        if isinstance(array, np.ndarray) and array.dtype != object:
            checksum = zlib.crc32(array.tobytes(), checksum)
    for tensor in tensors_in(batch):
        if tensor.layout == torch.strided and not tensor.is_nested:
            flat = tensor.detach().cpu().flatten().clone(memory_format=torch.contiguous_format)
            checksum = zlib.crc32(flat.view(torch.uint8).numpy().data, checksum)
    return checksum
