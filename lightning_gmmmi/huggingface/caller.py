"""The Trainer that has called a hook.

A hook gets neither the Trainer nor the data set as the user gave it, but only a loader that has
lost the columns which the model does not take. So both are looked up on the call stack.
"""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from transformers import Trainer

from ..errors import InputError


def _calls() -> Iterator[Mapping[str, Any]]:
    """The local variables of the Trainer's methods that are running, the innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        if isinstance(frame.f_locals.get("self"), Trainer):
            yield frame.f_locals
        frame = frame.f_back


def calling_trainer() -> Any:
    for variables in _calls():
        return variables["self"]
    raise InputError("LatentMITrainerCallback works only in the callbacks= of a Trainer.")


def argument(name: str) -> Any:
    """Of the innermost method of the Trainer that has one of this name. None if none has."""
    return next((variables[name] for variables in _calls() if name in variables), None)


def is_training() -> bool:
    """The Trainer's own flag stays set if training has failed."""
    return any("resume_from_checkpoint" in variables for variables in _calls())
