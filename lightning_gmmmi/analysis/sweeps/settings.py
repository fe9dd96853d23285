"""Which runs are seeds of one setting, as their hyperparameters tell."""

import re
from collections.abc import Hashable, Iterable, Sequence
from difflib import get_close_matches

from ...errors import InputError
from ...results.hyperparameters import FILES
from .runs import Run

SEED = re.compile(r"(^|[._])(seed|random_state)([._]|\d*$)", re.IGNORECASE)
# What says where a run is kept, and not how it was trained.
PLACE = re.compile(
    r"(^|[._])(dir|dirpath|filename|version|ckpt_path|(run|exp|experiment|job)_?(name|id))$"
    r"|(^|\.)logger\."
)
NAME_THEM = "say which runs go together, as in compare_runs({'small': folders, 'large': others})"
ONE_SETTING = "all"


def varying(runs: Sequence[Run]) -> list[str]:
    """The hyperparameters that differ between these runs."""
    names = dict.fromkeys(name for run in runs for name in run.hyperparameters)
    return [name for name in names if len({run.hyperparameters.get(name) for run in runs}) > 1]


def seed_names(runs: Sequence[Run]) -> list[str]:
    return list(filter(SEED.search, varying(runs)))


def differences_among(runs: Sequence[Run]) -> list[str]:
    """The fewest hyperparameters, other than seeds and places, that tell the runs apart."""
    names: list[str] = []
    for name in varying(runs):
        tells_more = len(grouped(runs, [*names, name])) > len(grouped(runs, names))
        if tells_more and not (SEED.search(name) or PLACE.search(name)):
            names.append(name)
    return names


def full_names(runs: Sequence[Run], by: Iterable[str] | None) -> list[str]:
    """Of the hyperparameters to group by. The end of a nested one's name will do for it."""
    known = list(dict.fromkeys(name for run in runs for name in run.hyperparameters))
    if not known:
        raise InputError(
            f"No run has any hyperparameters in {' or '.join(FILES)}; {runs[0].folder} is one. "
            f"Call self.save_hyperparameters() in your module, or {NAME_THEM}."
        )
    if by is None:
        return differences_among(runs)
    return [_full_name(runs, name, known) for name in by]


def _full_name(runs: Sequence[Run], wanted: str, known: list[str]) -> str:
    fitting = [name for name in known if name == wanted or name.endswith(f".{wanted}")]
    differing = [name for name in varying(runs) if name in fitting]
    whole = [name for name in fitting if all(name in run.hyperparameters for run in runs)]
    # Runs of an older model may have it in config.yaml alone.
    fitting = [name for name in whole if name in differing] or whole or differing or fitting
    if not fitting:
        likely = get_close_matches(wanted, known) + differences_among(runs)
        choices = (
            f"Did you mean {' or '.join(dict.fromkeys(likely))}? Or" if likely else "Save it, or"
        )
        raise InputError(f"No run has the hyperparameter {wanted!r}. {choices} {NAME_THEM}.")
    if wanted in fitting:
        return wanted
    if len({tuple(run.hyperparameters.get(name) for run in runs) for name in fitting}) > 1:
        raise InputError(f"by={wanted!r} could mean {' or '.join(fitting)}. Name one in full.")
    return fitting[0]


def setting_of(run: Run, names: Sequence[str]) -> Hashable:
    values = tuple(run.hyperparameters.get(name) for name in names)
    return values[0] if len(names) == 1 else values or ONE_SETTING


def grouped(runs: Sequence[Run], names: Sequence[str]) -> dict[Hashable, list[Run]]:
    """In the order of their values. A run that lacks a hyperparameter has None for it."""
    settings: dict[Hashable, list[Run]] = {}
    for run in runs:
        settings.setdefault(setting_of(run, names), []).append(run)
    return {setting: settings[setting] for setting in sorted(settings, key=_order)}


def _order(value: object) -> tuple[object, ...]:
    """Numbers, then text, then lists."""
    if isinstance(value, tuple):
        return 2, tuple(map(_order, value))
    return (0, value) if isinstance(value, int | float) else (1, str(value))
