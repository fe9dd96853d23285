"""Which results a checkpoint holds: a bounded amount, however long the run."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ...results.abridged import pack_abridged, pack_summary
from ...results.container import DamagedFileError
from ...results.evaluation import Evaluation
from .entry import Entry

MOST_BYTES_OF_ABRIDGED = 3 * 2**20
MOST_BYTES_OF_SUMMARIES = 4 * 2**20


def abridge(entries: Sequence[Entry], read: Callable[[Entry], Evaluation]) -> None:
    """Give the latest results an abridged copy, and as many as can be a summary."""
    finished = [entry for entry in entries if entry.is_finished]
    room = MOST_BYTES_OF_ABRIDGED
    for entry in reversed(finished):
        with suppress(OSError, DamagedFileError):
            if entry.summary is None:
                entry.summary = pack_summary(read(entry))
            if entry.abridged is None and room > 0:
                entry.abridged, entry.lacks_matrices = pack_abridged(read(entry))
        room -= len(entry.abridged or b"")
        if room < 0:
            entry.abridged = b""
    _thin([entry for entry in finished if entry.summary])


def _thin(entries: list[Entry]) -> None:
    """Drop summaries where they lie closest, so that the rest still span the run."""
    excess = sum(len(entry.summary or b"") for entry in entries) - MOST_BYTES_OF_SUMMARIES
    while excess > 0:
        steps = np.array([entry.step for entry in entries])
        gaps_left = np.abs(steps[2:] - steps[:-2])
        entry = entries.pop(1 + int(gaps_left.argmin()) if len(gaps_left) else 0)
        excess -= len(entry.summary or b"")
        entry.summary = b""
