"""A copy of a model with fresh weights, drawn by the initialisers that its own parts have."""

import inspect
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from ...errors import InputError
from ..lending.randomness import borrowed_randomness
from ..placement import Placement
from .rebuilt import redraw_as_built

# Of torch.nn, and of timm and transformers. Those of a holder run after those of its parts.
OF_ITSELF = ("reset_parameters", "_reset_parameters")
OF_ALL_INSIDE = "init_weights"
OF_EACH_INSIDE = "_init_weights"
IS_LOADED = "_is_hf_initialized"  # transformers leaves alone what has this mark

HOW_TO_BUILD = "Build an untrained model yourself, and pass it as baseline=."


def untrained_twin(model: nn.Module, seed: int) -> tuple[nn.Module, tuple[str, ...]]:
    """The twin, and the names of the weights that no initialiser drew, which are the model's.

    Each weight is NaN at first, so whichever still is afterwards has been left out.
    """
    learned = _weights(model)
    if any(each.is_meta for each in learned.values()):
        raise InputError(f"Some of the model's weights are offloaded. {HOW_TO_BUILD}")
    twin = _copy_of(model)
    with torch.no_grad(), borrowed_randomness(seed, Placement.of(twin).device):
        for weight in _weights(twin).values():
            if weight.is_floating_point() or weight.is_complex():
                weight.fill_(math.nan)
        _initialise(twin)
        fresh = _weights(twin)
        pairs = {name: (fresh[name], each) for name, each in learned.items() if name in fresh}
        kept = tuple(name for name, pair in pairs.items() if not _is_fresh(*pair))
        for name in kept:
            fresh[name].copy_(learned[name])
    if all(name in kept for name, _ in model.named_parameters()):
        raise InputError(
            f"{type(model).__name__} has no weights that a reset_parameters() or init_weights() "
            f"draws afresh, so its twin would be the same model. {HOW_TO_BUILD}"
        )
    return twin, kept


def _weights(model: nn.Module) -> dict[str, Tensor]:
    """Its parameters, and the buffers that may have been learned, as a codebook is."""
    saved = model.state_dict(keep_vars=True)
    buffers = model.named_buffers()
    learned = {name: each for name, each in buffers if name in saved and each.is_floating_point()}
    weights = dict(model.named_parameters()) | learned
    return {name: each for name, each in weights.items() if not nn.parameter.is_lazy(each)}


def _is_fresh(weight: Tensor, learned: Tensor) -> bool:
    """An initialiser may also load a checkpoint."""
    if not (weight.is_floating_point() or weight.is_complex()) or weight.isnan().any():
        return False
    is_matrix = isinstance(weight, nn.Parameter) and weight.ndim > 1
    return not (is_matrix and torch.equal(weight, learned) and weight.std() > 0)


def _copy_of(model: nn.Module) -> nn.Module:
    """A tensor that a forward pass left behind, such as a KL term, cannot be copied as it is."""
    held = (each for part in model.modules() for each in (vars(part) | part._buffers).values())
    left_behind = [each for each in held if isinstance(each, Tensor) and not each.is_leaf]
    try:
        return deepcopy(model, {id(each): each.detach().clone() for each in left_behind})
    except Exception as error:
        raise InputError(f"The model cannot be copied ({error!r}). {HOW_TO_BUILD}") from error


def _initialise(twin: nn.Module) -> None:
    for each in (*twin.modules(), *twin.parameters(), *twin.buffers()):
        vars(each).pop(IS_LOADED, None)
    # An initialiser writes into a parametrised weight as it was computed, which must be kept.
    with parametrize.cached():
        try:
            twin.apply(_initialise_part)
        except Exception as error:
            raise InputError(f"An initialiser failed with {error!r}. {HOW_TO_BUILD}") from error
        holders: list[Any] = list(filter(parametrize.is_parametrized, twin.modules()))
        computed = [(part, name) for part in holders for name in part.parametrizations]
        drawn = [getattr(part, name) for part, name in computed]
    for (part, name), weight in zip(computed, drawn, strict=True):
        if all(hasattr(step, "right_inverse") for step in part.parametrizations[name]):
            setattr(part, name, weight)


def _initialise_part(part: nn.Module) -> None:
    for name in OF_ITSELF:
        if _takes(part, name, 0):
            getattr(part, name)()
    if _takes(part, OF_ALL_INSIDE, 0):
        getattr(part, OF_ALL_INSIDE)()
    elif name := next((n for n in (OF_EACH_INSIDE, OF_ALL_INSIDE) if _takes(part, n, 1)), ""):
        part.apply(getattr(part, name))
    redraw_as_built(part)


def _takes(part: nn.Module, method: str, n_arguments: int) -> bool:
    """A wrapper may hand on the methods of what it wraps, which have run by then."""
    if not callable(getattr(type(part), method, None)):
        return False
    try:
        inspect.signature(getattr(part, method)).bind(*[None] * n_arguments)
    except TypeError:
        return False
    return True


@contextmanager
def apart_from(model: nn.Module, baseline: nn.Module) -> Iterator[None]:
    """A function that holds on to the model would give its numbers as those of the baseline."""
    called: list[str] = []
    shared = set(baseline.modules())
    with ExitStack() as hooks:
        for name, part in model.named_modules():
            if part not in shared and next(part.parameters(recurse=False), None) is not None:

                def note(*_: Any, name: str = name) -> None:
                    called.append(name)

                hooks.enter_context(nn.Module.register_forward_pre_hook(part, note))
        try:
            yield
        finally:
            if called:
                raise InputError(
                    f"Running the baseline ran {called[0] or 'forward'!r} of the model itself, so "
                    "some function refers to the model by a variable. In encode= and forward=, "
                    "use the first argument. If the model holds such a function, build an "
                    "untrained one yourself, and pass it as baseline=."
                )
