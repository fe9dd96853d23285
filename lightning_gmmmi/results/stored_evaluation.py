"""An evaluation that stays on disk, so that a long run's history takes little memory."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from .evaluation import Evaluation

_FIELDS = frozenset(field.name for field in fields(Evaluation))
_LARGE = frozenset({"latent_factor", "latent_latent", "layers", "_sample", "_examples"})


class StoredEvaluation(Evaluation):
    """It reads its matrices whenever they are asked for. A copy is a plain `Evaluation`."""

    def __new__(cls, *arguments: Any, **values: Any) -> Any:
        # `dataclasses.replace` calls the class with all its fields.
        return Evaluation(**values) if values else super().__new__(cls)

    def __init__(self, step: int, read: Callable[[], Evaluation], /) -> None:
        vars(self).update(step=step, _read=read)

    def __getattribute__(self, name: str) -> Any:
        known = super().__getattribute__("__dict__")
        if name in known or name not in _FIELDS:
            return super().__getattribute__(name)
        whole = vars(known["_read"]())
        known.update({key: own for key, own in whole.items() if not (key in _LARGE and own)})
        return whole[name]

    def __eq__(self, other: object) -> bool:
        return bool(vars(self)["_read"]() == other)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (Evaluation,), vars(vars(self)["_read"]())
