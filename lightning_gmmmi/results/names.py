"""Latents and factors by name or by position."""

from collections.abc import Collection, Iterable, Sequence
from numbers import Integral

from ..errors import InputError


def names_of_all(named: Iterable[Collection[str]]) -> list[str]:
    """Those that any has, in the order of the one that has the most."""
    fullest_first = sorted(named, key=len, reverse=True)
    return list(dict.fromkeys(name for each in fullest_first for name in each))


def check_some_chosen(scores: object, factors: object) -> None:
    if not (scores or factors):
        raise InputError("scores and factors are both empty. Name one, or leave both out for all.")


def chosen(wanted: str | Iterable[str], names: Sequence[str], kind: str) -> list[str]:
    """One name or several, each of which must be there."""
    keys = [wanted] if isinstance(wanted, str) else wanted
    return [names[position_of(key, names, kind, InputError)] for key in keys]


def position_of(key: str | int, names: Sequence[str], kind: str, error: type[Exception]) -> int:
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    known = f"The {len(names)} {kind}s are {', '.join(names)}" if names else "None was estimated"
    raise error(f"There is no {kind} {key!r}. {known}.")
