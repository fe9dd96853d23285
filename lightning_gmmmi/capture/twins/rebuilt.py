"""timm and torchvision initialise many models in their constructors, so those are built anew."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import get_type_hints

import torch
from torch import Size, nn

Build = Callable[[], nn.Module]


def redraw_as_built(part: nn.Module) -> None:
    """Those of its weights that a new one has too. A head of the user's stays as it is."""
    with warnings.catch_warnings(action="ignore"):
        build = _of_timm(part) or _of_torchvision(part)
        if build is None:
            return
        fresh = build().state_dict()
    shapes = _shapes(part)
    fitting = {name: each for name, each in fresh.items() if (name, each.shape) in shapes}
    part.load_state_dict(fitting, strict=False)


def _of_timm(part: nn.Module) -> Build | None:
    if not type(part).__module__.startswith("timm."):
        return None
    timm, name = sys.modules["timm"], getattr(part, "pretrained_cfg", {}).get("architecture")
    return partial(timm.create_model, name) if name and timm.is_model(name) else None


def _of_torchvision(part: nn.Module) -> Build | None:
    """It does not know its name, so this is the classifier whose weights are most like its own."""
    if not type(part).__module__.startswith("torchvision.models."):
        return None
    models, own = sys.modules["torchvision.models"], _shapes(part)
    builders = map(models.get_model_builder, models.list_models(module=models))
    alike = [each for each in builders if get_type_hints(each).get("return") is type(part)]
    return min(alike, key=lambda build: len(_shapes(_outline(build)) ^ own), default=None)


def _outline(build: Build) -> nn.Module:
    """Without memory for its weights, unless its constructor needs their values."""
    try:
        with torch.device("meta"):
            return build()
    except (NotImplementedError, RuntimeError):
        return build()


def _shapes(model: nn.Module) -> set[tuple[str, Size]]:
    return {(name, each.shape) for name, each in model.state_dict().items()}
