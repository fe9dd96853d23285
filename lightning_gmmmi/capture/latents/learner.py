"""Of an online and a target network, the one that learns."""

import re
from collections import defaultdict
from collections.abc import Mapping

from torch import nn

from ..lending.muted import trainer_of

ENCODER = re.compile(r"(^|_)(encoder|backbone)(_|$)", re.I)
ONLINE = re.compile(r"(^|_)(online|student)(_|$)", re.I)
FOLLOWER = re.compile(r"(^|_)(target|teacher|momentum|ema|k|key)(_|$)", re.I)


def learners_by_follower(parts: Mapping[str, nn.Module], module: nn.Module) -> dict[str, str]:
    """Among siblings with weights of the same shapes, where just one of them learns."""
    twins = defaultdict(list)
    for name, part in parts.items():
        parent, _, last = name.rpartition(".")
        is_named = any(each.search(last) for each in (ENCODER, ONLINE, FOLLOWER))
        if is_named and (shapes := _shapes(part)):
            twins[parent, shapes].append(name)
    found: dict[str, str] = {}
    for names in twins.values():
        learner, *others = _learners(names, parts, module)
        if not others:
            found |= {name: learner for name in names if name != learner}
    return found


def _learners(names: list[str], parts: Mapping[str, nn.Module], module: nn.Module) -> list[str]:
    """Those that are left by each sign in turn: gradients, an optimizer, and at last the name."""
    optimizers = getattr(trainer_of(module), "optimizers", ())
    groups = (group for optimizer in optimizers for group in optimizer.param_groups)
    optimized = {id(each) for group in groups for each in group["params"]}
    signs = (
        lambda name: any(each.requires_grad for each in parts[name].parameters()),
        lambda name: any(id(each) in optimized for each in parts[name].parameters()),
        lambda name: not FOLLOWER.search(name.rpartition(".")[2]),
    )
    for sign in signs:
        names = list(filter(sign, names)) or names
    return names


def _shapes(part: nn.Module) -> tuple[object, ...]:
    weights = part.named_parameters()
    return tuple((name, each.shape) for name, each in weights if not nn.parameter.is_lazy(each))
