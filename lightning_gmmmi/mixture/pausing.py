"""Lets several estimates share their batches of EM, whose small tensors cost mostly overhead.

An estimate that needs mixtures is a generator. It pauses with `selections = yield search`, and
whoever runs it does the searches of all that are waiting as one batch.
"""

from collections.abc import Generator, Sequence
from typing import TypeVar

from .selection import Search, Selection, select

T = TypeVar("T")
Pausing = Generator[Search, list[Selection], T]


def run_alone(work: Pausing[T]) -> T:
    (result,) = run_together([work])
    if isinstance(result, Exception):
        raise result
    return result


def run_together(works: Sequence[Pausing[T]]) -> list[T | Exception]:
    """The result of each, or what it raised. One that fails leaves the others as they are."""
    results: dict[int, T | Exception] = {}
    answers: dict[int, list[Selection] | Exception | None] = dict.fromkeys(range(len(works)))
    while answers:
        waiting = {}
        for index, answer in answers.items():
            try:
                waiting[index] = _resumed(works[index], answer)
            except StopIteration as ended:
                results[index] = ended.value
            except Exception as error:
                results[index] = error
        answers = dict(zip(waiting, _selected(list(waiting.values())), strict=True))
    return [results[index] for index in range(len(works))]


def _resumed(work: Pausing[T], answer: list[Selection] | Exception | None) -> Search:
    if isinstance(answer, Exception):
        return work.throw(answer)
    return next(work) if answer is None else work.send(answer)


def _selected(searches: Sequence[Search]) -> Sequence[list[Selection] | Exception]:
    try:
        return select(searches)
    except Exception as error:
        return [error] if len(searches) == 1 else [_selected([each])[0] for each in searches]
