"""A run's record as the state in a checkpoint. docs/storage.md has the format."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...results.container import check_version
from .abridging import abridge
from .entry import Entry, entry_in
from .record import RunRecord
from .run_folder import RunFolder

STATE_VERSION = 3

RUNNING = (
    "step {step} was still running when the checkpoint was saved, and neither its result nor its "
    "rows are found{where}. The history has a gap there."
)
GONE = "step {step} is not found{where}, nor in the checkpoint. The history has a gap there."
ABRIDGED = "step {step} is not found{where}. The history keeps its scores, and any small matrix."

Saved = dict[str, Any]


def to_state(record: RunRecord) -> Saved:
    record.save()
    abridge(record.entries, record.read)
    held = b"".join(entry.in_checkpoint for entry in record.entries)
    return {
        "format_version": STATE_VERSION,
        "run": record.run,
        "folder": record.folder and str(record.folder.place),
        "evaluations": [_saved(entry, record.folder) for entry in record.entries],
        "results": torch.from_numpy(np.frombuffer(held, np.uint8).copy()),  # many are slow to load
    }


def _saved(entry: Entry, folder: RunFolder | None) -> Saved:
    saved: Saved = {"step": entry.step, "token": entry.token, "position": entry.position}
    saved["finished"] = entry.is_finished
    if entry.home is not None and entry.home is not folder:
        saved["folder"] = str(entry.home.place)
    if held := entry.in_checkpoint:
        saved["result" if entry.abridged else "summary"] = len(held)
    saved["lacks_matrices"] = entry.lacks_matrices or not entry.abridged
    return saved


def restore(record: RunRecord, state: Saved, checkpoint: Path | None) -> None:
    """The checkpoint says which evaluations there were, and the folder how far they have come."""
    check_version(state["format_version"], STATE_VERSION, "The checkpoint's LatentMICallback state")
    state = _unpacked(state) if state["format_version"] == STATE_VERSION else _migrated(state)
    listed, run = state["evaluations"], state["run"]
    named = {
        name: [saved for saved in listed if saved.get("folder", state["folder"]) == name]
        for name in {state["folder"], *(saved.get("folder") for saved in listed)} - {None}
    }
    folders = {name: _found(Path(name), run, own, checkpoint) for name, own in named.items()}
    # Work that is under way is not disturbed, as when a tuner saves and loads in mid-run.
    entries = {each.token: each for each in record.entries if each.unsaved or not each.is_logged}
    without_file = []
    for saved in listed:
        if saved["token"] not in entries:
            homes = (folders.get(name) for name in (saved.get("folder"), state["folder"]))
            entries[saved["token"]] = entry = _restored(saved, [*filter(None, homes)])
            without_file += [(saved, entry)] * (entry.home is None)
    known = (entries[saved["token"]] for saved in listed)
    usable = [each for each in known if each.home or each.is_finished or each.snapshot]
    record.restore(run, folders.get(state["folder"]), usable)
    _warn_of_losses(record, without_file, state["folder"])


def _unpacked(state: Saved) -> Saved:
    """Each evaluation gets its bytes, in place of their number."""
    held = io.BytesIO(_bytes(state["results"]))
    listed = [
        saved | {key: held.read(saved.get(key, 0)) for key in ("result", "summary")}
        for saved in state["evaluations"]
    ]
    return state | {"evaluations": listed}


def _migrated(state: Saved) -> Saved:
    """Versions 1 and 2 named no run, and a folder only where an evaluation needed one."""
    listed = [
        saved | {"finished": "result" in saved, "result": _bytes(saved.get("result"))}
        for saved in state["evaluations"]
    ]
    folders = [saved["folder"] for saved in listed if "folder" in saved]
    return {
        "run": listed[0]["token"] if listed else None,
        "folder": folders[-1] if folders else None,
        "evaluations": listed,
    }


def _found(path: Path, run: str, listed: Sequence[Saved], checkpoint: Path | None) -> RunFolder:
    """A run that was moved or copied has its results beside the checkpoint, as they were before."""
    ends = [Path(*path.parts[-count:]) for count in range(1, len(path.parts))]
    places = (top / end for top in (checkpoint.parents if checkpoint else ()) for end in ends)
    for folder in (RunFolder(place, run) for place in places if os.path.isdir(place)):
        info = folder.info()
        is_of_run = not listed and info is not None and info.run == run
        if is_of_run or any(entry_in(folder, each["token"], each["step"]) for each in listed):
            return folder
    return RunFolder(path, run)


def _restored(saved: Saved, homes: Sequence[RunFolder]) -> Entry:
    identity = saved["token"], saved["step"], saved.get("position")
    entry = next(filter(None, (entry_in(home, *identity) for home in homes)), Entry(*identity))
    if saved["finished"]:
        entry.abridged = saved["result"]
        entry.summary = saved.get("summary") or (None if entry.abridged else b"")
        entry.lacks_matrices = saved.get("lacks_matrices", "folder" in saved)
        if entry.home is None:
            entry.unsaved = entry.in_checkpoint
            entry.is_finished = entry.is_logged = bool(entry.unsaved)
    return entry


def _bytes(held: torch.Tensor | None) -> bytes:
    return b"" if held is None else held.cpu().numpy().tobytes()


def _warn_of_losses(
    record: RunRecord, without_file: Sequence[tuple[Saved, Entry]], folder: str | None
) -> None:
    steps: dict[str, list[int]] = {RUNNING: [], GONE: [], ABRIDGED: []}
    for saved, entry in without_file:
        if not entry.is_finished:
            steps[GONE if saved["finished"] else RUNNING].append(entry.step)
        elif entry.lacks_matrices:
            steps[ABRIDGED].append(entry.step)
    for cause, own in steps.items():
        if own:
            text = cause.format(step=own[0], where=f" in {folder}" if folder else "")
            more = f" So it is with {len(own) - 1:,} more, up to step {own[-1]}." * (len(own) > 1)
            record.warn_once(text, f"The MI evaluation of {text}{more}")
