"""What a checkpoint holds of a run's results: a bounded amount, however long the run.

It never holds the explorer's rows or examples. Checkpoints get shared, and those are users' data.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ...results.archive import pack_evaluation
from ...results.container import DamagedFileError
from ...results.evaluation import Evaluation
from ...results.findings import with_its_layers, without
from .entry import Entry

MOST_BYTES_OF_ONE = 2**20
MOST_BYTES_OF_ABRIDGED = 3 * 2**20
MOST_BYTES_OF_SUMMARIES = 4 * 2**20


def abridge(entries: Sequence[Entry], read: Callable[[Entry], Evaluation]) -> None:
    """Give the latest results an abridged copy, and as many as can be a summary."""
    finished = [entry for entry in entries if entry.is_finished]
    room = MOST_BYTES_OF_ABRIDGED
    for entry in reversed(finished):
        with suppress(OSError, DamagedFileError):
            if entry.summary is None:
                entry.summary = _summary(read(entry))
            if entry.abridged is None and room > 0:
                entry.abridged, entry.lacks_matrices = _abridged(read(entry))
        room -= len(entry.abridged or b"")
        if room < 0:
            entry.abridged = b""
    _thin([entry for entry in finished if entry.summary])


def _summary(evaluation: Evaluation) -> bytes:
    """The scores and `joint`."""
    parts = "_sample", "_examples", "latent_latent", "latent_factor"
    return pack_evaluation(without(evaluation, *parts))


def _abridged(evaluation: Evaluation) -> tuple[bytes, bool]:
    """As much as is small enough, and whether that lacks a matrix."""
    whole = without(evaluation, "_sample", "_examples")
    for choice in filter(_may_fit, (whole, without(whole, "latent_latent"))):
        if len(packed := pack_evaluation(choice)) <= MOST_BYTES_OF_ONE:
            return packed, choice is not whole
    return b"", True


def _may_fit(evaluation: Evaluation) -> bool:
    """A wide matrix is slow to pack. Each of its pairs takes over half a byte for a replicate."""
    parts = with_its_layers(evaluation)
    matrices = filter(None, (own for e in parts for own in (e.latent_factor, e.latent_latent)))
    n_pairs = sum(each.mean.size // (1 + each.symmetric) for each in matrices)
    return n_pairs * evaluation.config.n_bootstrap <= 2 * MOST_BYTES_OF_ONE


def _thin(entries: list[Entry]) -> None:
    """Drop summaries where they lie closest, so that the rest still span the run."""
    excess = sum(len(entry.summary or b"") for entry in entries) - MOST_BYTES_OF_SUMMARIES
    while excess > 0:
        steps = np.array([entry.step for entry in entries])
        gaps_left = np.abs(steps[2:] - steps[:-2])
        entry = entries.pop(1 + int(gaps_left.argmin()) if len(gaps_left) else 0)
        excess -= len(entry.summary or b"")
        entry.summary = b""
