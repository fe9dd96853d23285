"""The batches of an evaluation set, with the columns that the Trainer has removed."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader, DistributedSampler, IterableDataset

from ..capture.batches import INPUT_KEYS
from ..capture.picks import Picks
from ..columns.kinds import IGNORED


def loader_with_columns(trainer: Any, dataset: Any, picks: Picks) -> DataLoader[Any]:
    """In the order of the data set, and split among the ranks. `dataset` may be one's name."""
    theirs = trainer.get_eval_dataloader(dataset)
    if dataset is None or isinstance(dataset, str):
        dataset = trainer.eval_dataset if dataset is None else trainer.eval_dataset[dataset]
    removed = _columns(dataset) - _columns(theirs.dataset) if _columns(theirs.dataset) else set()
    args, sampler = trainer.args, None
    if args.world_size > 1 and not isinstance(dataset, IterableDataset):
        sampler = DistributedSampler[Any](dataset, args.world_size, args.process_index, False)
    collate = KeepingColumns(theirs.collate_fn, removed, picks)
    return DataLoader(dataset, args.eval_batch_size, sampler=sampler, collate_fn=collate)


def _columns(dataset: Any) -> set[str]:
    return set(getattr(dataset, "column_names", None) or ())


class KeepingColumns:
    """The Trainer's collator makes the model's part of a batch, and this adds what `picks` need."""

    def __init__(self, collator: Any, removed: Collection[str], picks: Picks) -> None:
        # Copies, since a collator may make its random generator when it is first called.
        self._collator = inner = copy(collator)
        if hasattr(collator, "data_collator"):  # the wrapper that removes columns
            inner = self._collator.data_collator = copy(collator.data_collator)
        self.generator = getattr(inner, "generator", None)  # so that a pass puts its state back
        self._removed = removed
        options: list[Any] = [picks.groups, picks.mask, picks.examples, picks.encode, picks.forward]
        options += picks.factors if isinstance(picks.factors, list | tuple) else [picks.factors]
        self._named = {"factors", *(each for each in options if isinstance(each, str))}
        self._may_need_any = any(map(callable, options))

    def _is_needed(self, key: str) -> bool:
        is_raw_input = any(key in row for row in INPUT_KEYS)
        return key in self._named or (self._may_need_any and not is_raw_input)

    def __call__(self, items: Sequence[Any]) -> Any:
        if not isinstance(items[0], Mapping):
            return self._collator(items)
        kept = [{key: item[key] for key in item if key not in self._removed} for item in items]
        batch = dict(self._collator(kept))
        for key in filter(self._is_needed, items[0].keys() - batch.keys()):
            batch[key] = _collated([item[key] for item in items], batch.get("attention_mask"))
        return batch


def _collated(values: list[Any], mask: torch.Tensor | None) -> Any:
    """Labels of tokens are put where the mask has its tokens. What is no array stays a list."""
    try:
        arrays = [np.asarray(value) for value in values]
    except (ValueError, TypeError):
        return values
    kinds = {each.dtype.kind for each in arrays}
    real = None if mask is None else mask.numpy(force=True) != 0
    if real is not None and [each.shape for each in arrays] == [(n,) for n in real.sum(1)]:
        flat = np.concatenate(arrays)
        filler = {"f": np.nan, "U": None, "O": None}.get(flat.dtype.kind, IGNORED)
        padded = np.full(real.shape, filler)
        padded[real] = flat
        return padded
    is_table = kinds <= set("biuf") and len({each.shape for each in arrays}) == 1
    return np.stack(arrays) if is_table else values
