"""A run's evaluations as the callback's state in a checkpoint. docs/storage.md has the format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from ...results.archive import unpack_evaluation
from ...results.container import check_version
from ...results.folder import ResultsFolder
from .recorded_evaluation import RecordedEvaluation
from .run_storage import RunStorage

STATE_VERSION = 2
_SOURCE = "The checkpoint's LatentMICallback state"


def to_state(entries: Sequence[RecordedEvaluation], storage: RunStorage) -> dict[str, Any]:
    """Finished results go in whole, unless they are large and safely stored beside the logs.

    Rows stay there too: the explorer's, and the latents of unfinished evaluations.
    """
    storage.keep_pending(entries)
    return {"format_version": STATE_VERSION, "evaluations": list(map(_saved, entries))}


def from_state(
    state: dict[str, Any], storage: RunStorage, checkpoint: Path | None
) -> list[RecordedEvaluation]:
    check_version(state["format_version"], STATE_VERSION, _SOURCE)
    return [_restored(saved, storage, checkpoint) for saved in state["evaluations"]]


def _saved(entry: RecordedEvaluation) -> dict[str, Any]:
    saved: dict[str, Any] = {"step": entry.step, "token": entry.token, "position": entry.position}
    if entry.evaluation is not None:
        held = bytearray(entry.packed or entry.abridged)
        saved["result"] = torch.frombuffer(held, dtype=torch.uint8)
        if not entry.packed and entry.home is not None:
            saved |= {"folder": str(entry.home.path), "lacks_matrices": entry.lacks_matrices}
    elif entry.home is not None:
        saved["folder"] = str(entry.home.path)
    return saved


def _home(folder: Path, token: str, checkpoint: Path | None) -> ResultsFolder:
    """A run that was moved or copied has its results beside the checkpoint, as they were before."""
    ends = [Path(*folder.parts[-count:]) for count in range(1, len(folder.parts))]
    beside = (
        ResultsFolder(top / end)
        for top in (checkpoint.parents if checkpoint else ())
        for end in ends
    )
    found = (each for each in beside if each.snapshot_path(token).exists() or each.find(token))
    return next(found, ResultsFolder(folder))


def _restored(
    saved: dict[str, Any], storage: RunStorage, checkpoint: Path | None
) -> RecordedEvaluation:
    entry = RecordedEvaluation(saved["step"], saved["token"], position=saved.get("position"))
    if "folder" in saved:
        entry.home = _home(Path(saved["folder"]), entry.token, checkpoint)
    if "result" not in saved:
        return entry
    entry.packed = saved["result"].cpu().numpy().tobytes()
    entry.evaluation = unpack_evaluation(entry.packed, _SOURCE)
    if entry.home is None:
        return entry
    entry.lacks_matrices = saved.get("lacks_matrices", True)
    if isinstance(whole := storage.recover(entry), tuple):
        entry.evaluation, entry.abridged, entry.packed = whole[0], entry.packed, b""
    elif entry.lacks_matrices:
        storage.warn_once(
            "abridged",
            f"The checkpoint leaves wide MI matrices in {entry.home.path}, where that of step "
            f"{entry.step} is not found. The history keeps the scores, and any small matrix.",
        )
    return entry
