"""Of an online and a target encoder, the one that learns."""

import re
from collections.abc import Mapping

from torch import nn

from ..lending.muted import trainer_of

# A self-supervised model has two such parts of one build: `online_encoder`, `backbone_momentum`.
ONE_OF_TWO = re.compile(r"(^|[._])(encoder|backbone|online|student)([._]|$)", re.I)
FOLLOWER = re.compile(r"target|teacher|momentum|(^|[._])(ema|k|key)([._]|$)", re.I)


def twins_of(name: str, parts: Mapping[str, nn.Module]) -> list[str]:
    """The encoders as far out as this one that have weights of the same shapes. It comes first."""
    shapes = _shapes(parts[name])
    others = (key for key in parts if key != name and key.count(".") == name.count("."))
    named = (key for key in others if ONE_OF_TWO.search(key) or FOLLOWER.search(key))
    return [name, *(key for key in named if shapes and _shapes(parts[key]) == shapes)]


def learners(names: list[str], parts: Mapping[str, nn.Module], module: nn.Module) -> list[str]:
    """Those that are left by each sign in turn: gradients, an optimizer, and at last the name."""
    optimizers = getattr(trainer_of(module), "optimizers", ())
    groups = (group for optimizer in optimizers for group in optimizer.param_groups)
    optimized = {id(each) for group in groups for each in group["params"]}
    signs = (
        lambda name: any(each.requires_grad for each in parts[name].parameters()),
        lambda name: any(id(each) in optimized for each in parts[name].parameters()),
        lambda name: not FOLLOWER.search(name),
    )
    for sign in signs:
        names = list(filter(sign, names)) or names
    return names


def _shapes(part: nn.Module) -> list[tuple[str, object]]:
    weights = part.named_parameters()
    return [(name, each.shape) for name, each in weights if not nn.parameter.is_lazy(each)]
