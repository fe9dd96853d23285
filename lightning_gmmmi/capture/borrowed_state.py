"""Contexts that hand back what they borrow, so that training cannot tell that they ran."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import nn


@contextmanager
def borrowed_randomness(seed: int, device: torch.device, loader: Any = None) -> Iterator[None]:
    """Seed the global generators, and a loader's own, and put their states back afterwards."""
    owners = loader, getattr(loader, "sampler", None)
    generators = [getattr(owner, "generator", None) for owner in owners]
    states = [(each, each.get_state()) for each in generators if isinstance(each, torch.Generator)]
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    accelerated = device.type != "cpu"
    kind = device.type if accelerated else "cuda"
    try:
        with torch.random.fork_rng([device] if accelerated else [], device_type=kind):
            random.seed(seed)
            np.random.seed(seed % 2**32)  # noqa: NPY002
            torch.default_generator.manual_seed(seed)
            if accelerated:
                torch.get_device_module(device).manual_seed(seed)
            yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        for generator, state in states:
            generator.set_state(state)


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Eval mode without gradients. Each submodule gets its own mode back: some may be frozen."""
    modes = [(part, part.training) for part in module.modules()]
    try:
        if module.training:
            module.eval()
        with torch.no_grad():
            yield
    finally:
        for part, training in modes:
            part.training = training
