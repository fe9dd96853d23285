"""Where in a model the latents are."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import nn

from ...errors import InputError
from .learner import ENCODER, learners_by_follower

USUAL_SUBMODULES = {"encoder", "backbone", "trunk", "feature_extractor", "avgpool", "global_pool"}
# Only for a model with no other usual place, such as a regression on a body without a name.
MEAN_HEADS = {"fc_mu", "fc_mean", "to_mu", "to_mean", "mu", "mu_head", "mu_layer", "mean_layer"}
MOST_SUGGESTIONS = 12
HOW_TO_ENCODE = (
    "To say where the latents are, pass the name of a method or submodule, as in encode='encoder', "
    "or encode=lambda module, batch: ..., which returns a tensor, (mean, log_variance) or a torch "
    "distribution."
)


class LatentsNotFoundError(InputError):
    """Its message ends with a remedy: the general one, unless the cause names its own."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause if "encode=" in cause else f"{cause} {HOW_TO_ENCODE}")


@dataclass(frozen=True)
class Place:
    """A method to call, or a submodule to listen to."""

    name: str
    method: Callable[..., Any] | None = None
    submodule: nn.Module | None = None

    @property
    def label(self) -> str:
        return f"{self.name}()" if self.submodule is None else self.name

    def __str__(self) -> str:
        return f"{self.name}()" if self.submodule is None else f"the submodule {self.name!r}"


def named_place(module: nn.Module, name: str) -> Place:
    if (part := (plain_submodules(module) | dict(module.named_modules())).get(name)) is not None:
        return Place(name, submodule=part)
    found: Any = module
    for key in name.split("."):
        found = getattr(found, key, None)
    if isinstance(found, nn.Module):  # a second name for it, or a property
        return Place(name, submodule=found)
    if callable(found):
        return Place(name, method=found)
    raise _nothing_fits(module, f"no method or submodule {name!r}")


def usual_place(module: nn.Module) -> Place:
    """The outermost of the usual places, if there is just one."""
    if callable(method := getattr(module, "encode", None)):
        return Place("encode", method=method)
    places = _that_learn(_outermost_places(module), module)
    if not places:
        raise _nothing_fits(module, "no method or submodule 'encode', nor another usual place,")
    if len(places) > 1:
        raise LatentsNotFoundError(
            f"{type(module).__name__} has several places where the latents may be. Choose one: "
            f"{_as_options([place.name for place in places])}."
        )
    return places[0]


def plain_submodules(module: nn.Module) -> dict[str, nn.Module]:
    """By their plain names: torch.compile puts a level of its own into them."""
    named = (
        (re.sub(r"^_orig_mod\.?|\._orig_mod", "", name), part)
        for name, part in module.named_modules()
    )
    return {name: part for name, part in named if name}


def has_forward(part: nn.Module) -> bool:
    return is_implemented(getattr(part, "forward", None))  # a script lacks those that never run


def is_implemented(method: Any) -> bool:
    """Torch's and Lightning's base classes have stubs, which only raise or warn."""
    defined_in = getattr(method, "__module__", None) or ""  # None for generated code
    return callable(method) and not defined_in.endswith(("core.module", "modules.module"))


def _outermost_places(module: nn.Module) -> list[Place]:
    parts = plain_submodules(module)
    places = {name: _place_at(name, part) for name, part in parts.items()}
    if not any(places.values()):
        heads = (name for name in parts if name.rpartition(".")[2] in MEAN_HEADS)
        places = {name: Place(name, submodule=parts[name]) for name in heads}
    depth = min((name.count(".") for name, place in places.items() if place), default=0)
    return [place for name, place in places.items() if place and name.count(".") == depth]


def _that_learn(places: list[Place], module: nn.Module) -> list[Place]:
    """With an online network in place of the target that only follows it."""
    parts = plain_submodules(module)
    learner_of = learners_by_follower(parts, module)
    kept = [
        place
        for place in places
        if not any(f"{place.name}.".startswith(f"{follower}.") for follower in learner_of)
    ]
    if not learner_of or len(kept) == len(places) == 1:
        return places
    learners = list(dict.fromkeys(learner_of.values()))
    encoders = [name for name in learners if ENCODER.search(name.rpartition(".")[2])]
    if kept and not encoders:
        return kept
    return [
        _place_at(name, parts[name]) or Place(name, submodule=parts[name])
        for name in encoders or learners
    ]


def _place_at(name: str, part: nn.Module) -> Place | None:
    if callable(method := getattr(part, "encode", None)):
        return Place(f"{name}.encode", method=method)
    is_base_model = getattr(part, "base_model", None) is part  # of transformers, without its head
    if is_base_model or name.rpartition(".")[2] in USUAL_SUBMODULES:
        return Place(name, submodule=part)
    return None


def _nothing_fits(module: nn.Module, lack: str) -> LatentsNotFoundError:
    by_depth = sorted(plain_submodules(module), key=lambda name: name.count("."))
    names = list(dict.fromkeys([*(place.name for place in _outermost_places(module)), *by_depth]))
    children = ", ".join(name for name, _ in module.named_children()) or "none"
    named = f"one of {_as_options(names[:MOST_SUGGESTIONS])}, or " if names else ""
    return LatentsNotFoundError(
        f"{type(module).__name__} has {lack} to get latents from (its submodules: {children}). "
        f"Pass {named}encode=lambda module, batch: ... to compute them."
    )


def _as_options(names: list[str]) -> str:
    return ", ".join(f"encode={name!r}" for name in names)
