"""Which submodules `layers=` stands for: names, patterns, or the model's blocks."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import Any, NamedTuple

from torch import nn

from ...errors import InputError
from .places import has_forward, plain_submodules

Layers = str | Sequence[str] | None

AUTO = "auto"
INPUT = ":input"  # after a name, for what goes into that submodule
CALL = re.compile(r"-call([1-9]\d*)$")  # after that, for one of several calls
MOST_LISTED = 40
SEQUENCES = nn.Sequential, nn.ModuleList, nn.ModuleDict
# These end a layer's stage: what follows them holds nothing new, or has lost its axis of units.
PASSIVE = nn.Flatten, nn.Unflatten, nn.Identity, nn.modules.dropout._DropoutNd


class LayerPlace(NamedTuple):
    part: nn.Module
    is_input: bool = False
    call: int | None = None  # None for each of its calls


def name_of_call(layer: str, call: int) -> str:
    """The first keeps the layer's own name."""
    return layer if call == 1 else f"{layer}-call{call}"


def layer_of(name: str) -> str:
    return CALL.sub("", name)


def as_wishes(layers: Any) -> tuple[str, ...]:
    """The option as names and patterns; empty if it was left out."""
    if layers is None:
        return ()
    wishes = [layers] if isinstance(layers, str) else layers
    if not (
        isinstance(wishes, list | tuple)
        and wishes
        and all(isinstance(w, str) and w for w in wishes)
    ):
        raise InputError(
            "layers must be 'auto', or the names of submodules or patterns for them, such as "
            f"['encoder.layer.*'], not {layers!r:.80}."
        )
    return tuple(wishes)


def matching(wish: str, names: Collection[str], owner: str) -> list[str]:
    """The names that fit, but for those inside another that fits."""
    if wish in names:
        return [wish]
    found = list(names) if wish == AUTO else _outermost(n for n in names if fnmatchcase(n, wish))
    if not found:
        raise InputError(f"No layer of {owner} fits {wish!r}. {_listing(wish, names)}")
    return found


def chosen_layers(model: nn.Module, wishes: Sequence[str]) -> dict[str, dict[str, LayerPlace]]:
    """For each wish, its layers by name."""
    parts = {name: part for name, part in plain_submodules(model).items() if has_forward(part)}
    owner = type(model).__name__
    if not parts:
        raise InputError(
            f"{owner} has no submodules to take layers from. Pass encode=lambda module, batch: "
            "... in place of layers=."
        )
    return {wish: _places(wish, model, parts) for wish in wishes}


def _places(wish: str, model: nn.Module, parts: dict[str, nn.Module]) -> dict[str, LayerPlace]:
    call = None if wish in parts else CALL.search(wish)
    pattern = wish if wish in parts else layer_of(wish).removesuffix(INPUT)
    ending = wish.removeprefix(pattern)
    owner = type(model).__name__
    names = blocks(model) or list(parts) if pattern == AUTO else matching(pattern, parts, owner)
    number = int(call[1]) if call else None
    return {name + ending: LayerPlace(parts[name], INPUT in ending, number) for name in names}


def blocks(model: nn.Module) -> list[str]:
    """The outermost parts of which the model has several alike, or else each weighted layer."""
    parts = plain_submodules(model)
    composite = {
        name: part
        for name, part in parts.items()
        if has_forward(part) and any(map(_has_matrix, part.children()))
    }
    holders = {"": model} | parts
    listed = {
        name: part
        for name, part in composite.items()
        if isinstance(holders.get(name.rpartition(".")[0]), SEQUENCES)
    }
    named = {name: part for name, part in composite.items() if not isinstance(part, SEQUENCES)}
    repeated = _repeated(listed) or _repeated(named)
    return _with_the_rest_of_their_lists(repeated, listed, holders) or _stages(holders)


def _with_the_rest_of_their_lists(
    repeated: list[str], listed: dict[str, nn.Module], holders: dict[str, nn.Module]
) -> list[str]:
    """A first block may be of a class of its own, and a shared one is alone in its list."""
    lists = {name.rpartition(".")[0] for name in repeated}

    def is_block(name: str) -> bool:
        holder = name.rpartition(".")[0]
        is_listed = holder in lists or isinstance(holders[holder], nn.ModuleList)
        return is_listed and not any(each.startswith(f"{name}.") for each in repeated)

    chosen = {*repeated, *filter(is_block, listed)}
    return _outermost(name for name in holders if name in chosen)


def _repeated(parts: dict[str, nn.Module]) -> list[str]:
    counts = Counter(map(type, parts.values()))
    return _outermost(name for name, part in parts.items() if counts[type(part)] > 1)


def _stages(parts: dict[str, nn.Module]) -> list[str]:
    """Each weighted layer or, in a Sequential, the last of the norms and activations after it."""
    names, found = {part: name for name, part in parts.items()}, []
    for name, part in parts.items():
        if not (name and has_forward(part) and _has_matrix(part, recurse=False)):
            continue
        holder = parts.get(name.rpartition(".")[0])
        siblings = list(holder) if isinstance(holder, nn.Sequential) else [part]
        found.append(names[_end_of_stage(part, siblings)])
    return _outermost(found)


def _end_of_stage(part: nn.Module, siblings: list[nn.Module]) -> nn.Module:
    def belongs(each: nn.Module) -> bool:
        return not (_has_matrix(each) or isinstance(each, PASSIVE) or siblings.count(each) > 1)

    return [part, *takewhile(belongs, siblings[siblings.index(part) + 1 :])][-1]


def _has_matrix(part: nn.Module, recurse: bool = True) -> bool:
    """Norms and activations have at most a number for each unit."""
    return any(
        isinstance(p, nn.UninitializedParameter) or p.ndim > 1 for p in part.parameters(recurse)
    )


def _outermost(names: Iterable[str]) -> list[str]:
    known = dict.fromkeys(names)

    def is_inside(name: str) -> bool:
        return any(name[:end] in known for end, mark in enumerate(name) if mark == ".")

    return [name for name in known if not is_inside(name)]


def _listing(wish: str, names: Collection[str]) -> str:
    """As many levels of the names as fit, and any that look like the wish."""
    shown = set(sorted(names, key=lambda name: name.count("."))[:MOST_LISTED])
    listed = ", ".join(repr(name) for name in names if name in shown)
    more = f", and {len(names) - len(shown):,} deeper ones" if len(names) > len(shown) else ""
    better = [
        each for each in (f"{wish}.*", f"*.{wish}") if any(fnmatchcase(n, each) for n in names)
    ]
    better = better or get_close_matches(wish, names, 1)
    hint = f"Did you mean {better[0]!r}? " if better else ""
    return f"{hint}There are {listed}{more}."
