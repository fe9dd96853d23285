"""Where in a batch the ids of its groups are."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from ...errors import InputError

Groups = Literal[False] | int | str | Callable[[Any], Any] | None


def check_groups(groups: Any) -> None:
    if groups is True or not (groups is None or callable(groups) or isinstance(groups, str | int)):
        raise InputError(
            "groups must be a key or index of the batch, a function of the batch, or False, not "
            f"{'True' if groups is True else f'a {type(groups).__name__}'}."
        )


def ids_in(batch: Any, groups: Groups) -> Any:
    """None and False stay as they are."""
    if groups is None or groups is False:
        return groups
    try:
        return groups(batch) if callable(groups) else batch[groups]
    except (LookupError, TypeError) as error:
        keys = f" Its keys are {list(batch)}." if isinstance(batch, Mapping) else ""
        raise InputError(
            f"The groups of a batch could not be read from {origin_of(groups)}: {error!r}.{keys} "
            "Pass groups=lambda batch: ... to pick them."
        ) from error


def origin_of(groups: Groups) -> str:
    return "your groups function" if callable(groups) else f"batch[{groups!r}]"
