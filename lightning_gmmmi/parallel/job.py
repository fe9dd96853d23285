"""A job is data: tasks that need nothing from each other, and words for their progress bar."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T", covariant=True)


@dataclass(frozen=True)
class Job(Generic[T]):
    title: str
    unit: str  # what the bar counts
    tasks: Sequence[Callable[[], T]]
    sizes: Sequence[int]  # how many of those each task does
