"""Random generators that are seeded for a look, and put back after it."""

import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch


@contextmanager
def borrowed_randomness(
    seed: int, device: torch.device, owners: Iterable[Any] = ()
) -> Iterator[None]:
    """Seed the global generators. Put them back afterwards, and those that the owners hold."""
    held = (value for owner in owners for value in getattr(owner, "__dict__", {}).values())
    accelerated = device.type not in ("cpu", "meta")  # offloaded weights lie on "meta"
    kind = device.type if accelerated else "cuda"
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        for put_back in filter(None, map(_way_back, held)):
            stack.callback(put_back)
        stack.enter_context(
            torch.random.fork_rng([device] if accelerated else [], device_type=kind)
        )
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        torch.default_generator.manual_seed(seed)
        if accelerated:
            torch.get_device_module(device).manual_seed(seed)
        yield


def parts_of_loader(loader: Any) -> list[Any]:
    """Those that may hold a generator, which the training loader may share."""
    loader = getattr(loader, "repeated", loader)  # of a RepeatedLoader
    parts = [loader, getattr(loader, "sampler", None), getattr(loader, "collate_fn", None)]
    dataset = getattr(loader, "dataset", None)
    while dataset is not None and not any(dataset is each for each in parts):
        parts += [dataset, getattr(dataset, "transform", None)]
        dataset = getattr(dataset, "dataset", None)  # of a Subset
    return parts


def _way_back(value: Any) -> Callable[[], object] | None:
    kind = type(value)
    if issubclass(kind, torch.Generator | np.random.RandomState):
        return partial(value.set_state, value.get_state())
    if issubclass(kind, np.random.Generator):
        return partial(setattr, value.bit_generator, "state", value.bit_generator.state)
    if kind is random.Random:
        return partial(value.setstate, value.getstate())
    return None
