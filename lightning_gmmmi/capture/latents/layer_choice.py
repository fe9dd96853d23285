"""Which submodules `layers=` stands for: names, patterns, or the model's blocks."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import Any

from torch import nn

from ...errors import InputError
from .places import has_forward, plain_submodules

Layers = str | Sequence[str] | None

AUTO = "auto"
MOST_LISTED = 40
SEQUENCES = nn.Sequential, nn.ModuleList, nn.ModuleDict
# These end a layer's stage: what follows them holds nothing new, or has lost its axis of units.
PASSIVE = nn.Flatten, nn.Unflatten, nn.Identity, nn.modules.dropout._DropoutNd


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


def chosen_layers(model: nn.Module, wishes: Sequence[str]) -> dict[str, dict[str, nn.Module]]:
    """For each wish, its submodules by name."""
    parts = {name: part for name, part in plain_submodules(model).items() if has_forward(part)}
    owner = type(model).__name__
    if not parts:
        raise InputError(
            f"{owner} has no submodules to take layers from. Pass encode=lambda module, batch: "
            "... in place of layers=."
        )
    names = {
        wish: blocks(model) or list(parts) if wish == AUTO else matching(wish, parts, owner)
        for wish in wishes
    }
    return {wish: {name: parts[name] for name in own} for wish, own in names.items()}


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
    return _repeated(listed) or _repeated(named) or _stages(holders)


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
