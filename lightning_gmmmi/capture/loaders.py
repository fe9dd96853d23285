"""Any loader of batches, as something that we read beside its owner."""

import copy
from collections.abc import Iterator
from typing import Any

from torch.utils.data import DataLoader

from ..errors import InputError


def check_loader(loader: Any) -> None:
    if loader is not None and (isinstance(loader, Iterator) or not hasattr(loader, "__iter__")):
        raise InputError(
            f"dataloader must give batches afresh each time, as a DataLoader does, which a "
            f"{type(loader).__name__} cannot."
        )


def private_copy(loader: Any) -> Any:
    """Persistent workers keep one iterator, which a trainer may be using for the same loader."""
    if isinstance(loader, DataLoader) and loader.persistent_workers:
        loader = copy.copy(loader)
        loader._iterator = None
    return loader


def length_of(loader: Any) -> int | None:
    try:
        return len(loader)
    except (TypeError, NotImplementedError):
        return None
