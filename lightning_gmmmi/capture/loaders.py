"""Any loader of batches, as something that we read beside its owner."""

import copy
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from torch.utils.data import DataLoader

from ..errors import InputError, OnceWarner
from .rows.held_out_rows import HeldOutRows

HOW_TO_END = "pass only its first batches, as in list(itertools.islice(dataloader, 100))"


def check_loader(loader: Any) -> None:
    if loader is not None and (isinstance(loader, Iterator) or not hasattr(loader, "__iter__")):
        raise InputError(
            f"dataloader must give batches afresh each time, as a DataLoader does, which a "
            f"{type(loader).__name__} cannot."
        )


def check_ends(loader: Any) -> None:
    if isinstance(loader, itertools.cycle):
        raise InputError(f"This dataloader never ends. Pass one that does, or {HOW_TO_END}.")


def private_copy(loader: Any) -> Any:
    """Persistent workers keep one iterator, which a trainer may be using for the same loader."""
    if isinstance(loader, DataLoader) and loader.persistent_workers:
        loader = copy.copy(loader)
        loader._iterator = None
    return loader


def batches_of(loader: Iterable[Any], rows: HeldOutRows, warn_once: OnceWarner) -> Iterator[Any]:
    """All of them: the first ones of a sorted stream would be no fair sample."""
    check_ends(loader)
    may_be_endless = length_of(loader) is None
    for batch in loader:
        if may_be_endless and rows.is_full:
            warn_once(
                "endless",
                "The dataloader has no length, and has already given all the rows that max_samples "
                "keeps. It is read to its end, so that those are a fair sample. If it never ends, "
                f"{HOW_TO_END}.",
            )
        yield batch


def length_of(loader: Any) -> int | None:
    try:
        return len(loader)
    except (TypeError, NotImplementedError):
        return None
