"""The loaders that a pass reads: Lightning's own, combined or not."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from torch.utils.data import DataLoader

from ..capture.lending.randomness import borrowed_randomness
from ..capture.loaders import length_of, private_copy
from ..errors import InputError


def unused_validation_loader(trainer: Any, index: int) -> tuple[Any, int | None]:
    """The one that Lightning skips for want of a `validation_step`, and its batches to read."""
    source, limit = trainer.fit_loop.epoch_loop.val_loop._data_source, trainer.limit_val_batches
    if trainer.enable_validation or not limit or not source.is_defined():
        return None, None
    with borrowed_randomness(0, trainer.lightning_module.device):
        loaders = source.dataloader()
    loaders = getattr(loaders, "flattened", loaders)
    loaders = list(loaders.values()) if isinstance(loaders, Mapping) else loaders
    if not isinstance(loaders, list | tuple) or not all(
        isinstance(each, DataLoader) for each in loaders
    ):
        loaders = [loaders]
    _check_index(index, len(loaders))
    loader, length = private_copy(loaders[index]), length_of(loaders[index])
    if isinstance(loader, Iterator):
        return None, None
    return loader, limit if isinstance(limit, int) else length and math.ceil(limit * length)


def _check_index(index: int, count: int) -> None:
    if index >= count:
        raise InputError(
            f"dataloader_idx={index}, but there are only {count} loader(s). Choose from 0 to "
            f"{count - 1}."
        )


@dataclass(frozen=True)
class ZippedBatch:
    """One batch of each of several loaders, or None for a loader that has ended."""

    whole: Any
    chosen: Any
    stands_alone: bool  # whether the chosen loader's is a batch, and not just a batch's inputs
    some_ended: bool

    def seen_by(self, default_option: bool) -> Any:
        """A user's function gets what `validation_step` gets."""
        return self.chosen if default_option and self.stands_alone else self.whole


@dataclass(frozen=True)
class EvaluationLoaders:
    """Those of a validation or test loop, of which one is to be read."""

    combined: Any  # Lightning's CombinedLoader
    index: int
    limits: list[float]  # of each loader's batches

    @classmethod
    def of(cls, trainer: Any, index: int) -> "EvaluationLoaders":
        """The Trainer must be validating or testing."""
        loop = trainer._evaluation_loop
        before = dict(vars(loop))
        if loop._combined_loader is None:
            loop.setup_data()
        combined, limits = loop._combined_loader, loop.max_batches
        vars(loop).update(before)  # Lightning is to set it up when it would have
        _check_index(index, count := len(combined.flattened))
        if (
            combined._mode == "max_size_cycle"
            and count > 1
            and None in map(length_of, combined.flattened)
        ):
            raise InputError(
                "A CombinedLoader in max_size_cycle repeats rows, and with a loader of unknown "
                "length they cannot be told. Use mode='sequential', or pass dataloader=."
            )
        return cls(combined, index, limits)

    def batches(self) -> Iterator[Any]:
        """Afresh, as the step would get them, and without disturbing Lightning's own pass."""
        read = self.combined.flattened if self.are_zipped else [self.chosen]
        if any(isinstance(each, Iterator) for each in read):
            raise InputError(
                "The callback must read the validation batches itself here, and an iterator gives "
                "them only once. Pass the callback a dataloader=."
            )
        if self.are_zipped:
            own = type(self.combined)(self.combined.iterables, self.combined._mode)
            own.flattened = list(map(private_copy, self.combined.flattened))
            own.limits = self.limits
            return (batch for batch, _, _ in own)
        limit = self.limits[self.index]
        return islice(private_copy(self.chosen), None if limit == math.inf else int(limit))

    @property
    def index_for_step(self) -> int | None:
        """The step gets one only if it can be of several loaders."""
        return None if self.are_zipped or len(self.combined.flattened) == 1 else self.index

    @property
    def chosen(self) -> Any:
        return self.combined.flattened[self.index]

    @property
    def are_zipped(self) -> bool:
        """Whether each batch holds one batch of every loader."""
        return bool(self.combined._mode != "sequential")

    def split(self, batch: Any, batch_idx: int) -> ZippedBatch:
        parts: list[Any] = []

        def walk(loaders: Any, node: Any) -> Any:
            if any(loaders is each for each in self.combined.flattened):
                length = length_of(loaders)
                parts.append(None if length is not None and batch_idx >= length else node)
                return parts[-1]
            if isinstance(loaders, Mapping):
                return {key: walk(loaders[key], node[key]) for key in loaders}
            return [walk(*each) for each in zip(loaders, node, strict=True)]

        without_repeats = walk(self.combined.iterables, batch)
        some_ended = any(part is None for part in parts)
        whole, chosen = without_repeats if some_ended else batch, parts[self.index]
        stands_alone = self.index > 0 or isinstance(chosen, Mapping | list | tuple)
        return ZippedBatch(whole, chosen, stands_alone, some_ended)
