"""Evaluations that stay on disk, so that a long run's history takes little memory."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import fields
from typing import Any, Protocol

from .archive import unpack_evaluation
from .evaluation import Evaluation

MOST_BYTES_IN_MEMORY = 2**23  # as files; unpacked they take about three times as much

_FIELDS = frozenset(field.name for field in fields(Evaluation))
_LARGE = frozenset({"latent_factor", "latent_latent", "layers", "baseline", "_sample", "_examples"})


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


class Packed(Protocol):
    @property
    def name(self) -> str: ...

    def result(self) -> bytes: ...


class RecentResults:
    """Those that stay in memory: all of a small run, and the last used of a long one."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Packed, tuple[Evaluation, int]] = OrderedDict()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return RecentResults, ()

    def keep(self, source: Packed, evaluation: Evaluation, size: int) -> None:
        self._kept[source] = evaluation, size
        total = sum(size for _, size in self._kept.values())
        while total > MOST_BYTES_IN_MEMORY and len(self._kept) > 1:
            _, (_, freed) = self._kept.popitem(last=False)
            total -= freed

    def read(self, source: Packed) -> Evaluation:
        if source not in self._kept:
            packed = source.result()
            self.keep(source, unpack_evaluation(packed, source.name), len(packed))
        self._kept.move_to_end(source)
        return self._kept[source][0]
