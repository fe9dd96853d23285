"""A run's evaluations, finished or not, kept in step with its folder and its checkpoints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from ..results.archive import (
    DamagedFileError,
    check_version,
    pack_evaluation,
    pack_snapshot,
    unpack_evaluation,
    unpack_occasion,
    unpack_snapshot,
)
from ..results.evaluation import Evaluation, Occasion, Snapshot, sample_of, step_in_logs
from ..results.folder import ResultsFolder, next_token, write_atomically
from ..results.history import History

STATE_VERSION = 2
MOST_BYTES_IN_CHECKPOINT = 2**20  # for each evaluation


@dataclass(eq=False)
class Entry:
    step: int
    token: str
    snapshot: Snapshot | None = None  # until it is finished
    evaluation: Evaluation | None = None
    packed: bytes = b""
    home: ResultsFolder | None = None  # where its snapshot or its result is to be found
    abridged: bytes = b""  # of a result that is large or has rows, what a checkpoint holds
    lacks_matrices: bool = False  # whether that leaves out more than the rows
    position: int | None = None  # training batches before it, where they are known

    def is_after(self, step: int, position: int | None) -> bool:
        if position is None or self.position is None:
            return self.step > step
        return self.position > position


class RunRecord:
    def __init__(self, warn_once: Callable[[str, str], None]) -> None:
        self.history = History()
        self.entries: list[Entry] = []  # of this run; the history also keeps earlier runs
        self.folder: ResultsFolder | None = None
        self._warn_once = warn_once
        self._restored: list[Entry] = []  # those that training started with, until it evaluates

    @contextmanager
    def surviving_disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._warn_once(
                "disk",
                f"MI results could not be written to disk ({error}). Training goes on; they stay "
                "in callback.history and in checkpoints, and are written once there is room.",
            )

    def use(self, folder: ResultsFolder | None) -> None:
        self.folder = folder
        with self.surviving_disk_errors():
            if folder is not None:
                folder.path.mkdir(parents=True, exist_ok=True)

    def begin(self, snapshot: Snapshot, position: int | None) -> Entry:
        token = next_token(self.entries[-1].token if self.entries else None)
        self.entries.append(
            Entry(snapshot.occasion.step, token, snapshot, home=self.folder, position=position)
        )
        return self.entries[-1]

    def finish(self, entry: Entry, evaluation: Evaluation, packed: bytes) -> None:
        entry.evaluation, entry.packed, entry.snapshot = evaluation, packed, None
        entry.lacks_matrices = len(packed) > MOST_BYTES_IN_CHECKPOINT
        if entry.lacks_matrices:
            entry.abridged = _abridged(evaluation)
        elif sample_of(evaluation):  # checkpoints get shared, and the rows are the user's data
            entry.abridged = pack_evaluation(replace(evaluation, _sample=None))
        self.history.append(evaluation)
        with self.surviving_disk_errors():
            pending_in = entry.home
            self._store_all()
            if pending_in is not None and pending_in.find(entry.token):
                pending_in.snapshot_path(entry.token).unlink(missing_ok=True)

    def abandon(self, entry: Entry) -> None:
        self.entries.remove(entry)

    def restored_at(self, occasion: Occasion, position: int | None) -> Entry | None:
        """The evaluation that the checkpoint already has of this very point of training, if any."""
        restored, self._restored = self._restored, []
        if occasion.stage != "fit" or position is None:
            return None
        for entry in restored:
            own = entry.snapshot.occasion if entry.snapshot else entry.evaluation
            same = entry.step == occasion.step and entry.position in (None, position)
            if same and own is not None and own.stage == "fit":
                return entry
        return None

    def last_training_point(self) -> int:
        """The logged step of the folder's last evaluation in training, by any run; or -1."""
        for path in reversed(self.folder.files() if self.folder else []):
            with suppress(OSError, DamagedFileError):
                if (occasion := unpack_occasion(path.read_bytes(), str(path))).stage == "fit":
                    return step_in_logs(occasion)
        return -1

    def read_folder(self) -> int | None:
        """Take up all that the folder holds, finished or not. Gives the last step, if any."""
        if self.folder is None:
            return None
        entries = {}
        for token, evaluation in self.folder.read():
            entries[token] = Entry(evaluation.step, token, None, evaluation, home=self.folder)
        for path in self.folder.pending():
            with suppress(DamagedFileError):
                step = unpack_occasion(path.read_bytes(), str(path)).step
                entries.setdefault(path.stem, Entry(step, path.stem, home=self.folder))
        self._replace_entries([entries[token] for token in sorted(entries)])
        return max((entry.step for entry in self.entries), default=None)

    def forget_from(self, step: int) -> None:
        """Training has gone back to before this step."""
        self._replace_entries([entry for entry in self.entries if entry.step < step])
        with self.surviving_disk_errors():
            if self.folder is not None:
                self.folder.set_aside(step - 1, {entry.token for entry in self.entries})

    def _replace_entries(self, entries: list[Entry]) -> None:
        self.entries = entries
        self.history = History(entry.evaluation for entry in entries if entry.evaluation)

    def keep_pending(self) -> None:
        """Write the rows of unfinished evaluations beside the logs."""
        for entry in self.entries:
            if entry.snapshot is not None and entry.home is not None:
                with self.surviving_disk_errors():
                    if not (path := entry.home.snapshot_path(entry.token)).exists():
                        write_atomically(path, pack_snapshot(entry.snapshot))

    def _store_all(self) -> None:
        if self.folder is not None:
            stored = self.folder.tokens()
            for entry in self.entries:
                if entry.evaluation is not None and entry.token not in stored:
                    packed = entry.packed or pack_evaluation(entry.evaluation)
                    self.folder.add(entry.token, entry.step, packed)
                if entry.abridged:
                    entry.home, entry.packed = self.folder, b""

    def continue_from(self, step: int, position: int | None) -> list[Entry]:
        """Start or resume training. Gives the entries that are not finished."""
        self.entries = [entry for entry in self.entries if not entry.is_after(step, position)]
        self._restored = list(self.entries)
        with self.surviving_disk_errors():
            if self.folder is not None:
                self.folder.set_aside(step or -1, {entry.token for entry in self.entries})
                self._store_all()
        return [entry for entry in self.entries if entry.evaluation is None]

    def recover(self, entry: Entry) -> Snapshot | tuple[Evaluation, bytes] | None:
        """What is left of an evaluation that was running when its run was saved or stopped."""
        for folder in filter(None, [entry.home, self.folder]):
            try:
                if path := folder.find(entry.token):
                    return unpack_evaluation(packed := path.read_bytes(), str(path)), packed
                path = folder.snapshot_path(entry.token)
                return entry.snapshot or unpack_snapshot(path.read_bytes(), str(path))
            except (OSError, DamagedFileError):
                continue
        return entry.snapshot

    def state_dict(self) -> dict[str, Any]:
        """Finished results go in whole, unless they are large and safely stored beside the logs.

        Rows stay there too: the explorer's, and the latents of unfinished evaluations.
        """
        self.keep_pending()
        saved: list[dict[str, Any]] = []
        for entry in self.entries:
            saved.append({"step": entry.step, "token": entry.token, "position": entry.position})
            if entry.evaluation is not None:
                held = bytearray(entry.packed or entry.abridged)
                saved[-1]["result"] = torch.frombuffer(held, dtype=torch.uint8)
                if not entry.packed and entry.home is not None:
                    saved[-1]["folder"] = str(entry.home.path)
                    saved[-1]["lacks_matrices"] = entry.lacks_matrices
            elif entry.home is not None:
                saved[-1]["folder"] = str(entry.home.path)
        return {"format_version": STATE_VERSION, "evaluations": saved}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        source = "The checkpoint's LatentMICallback state"
        check_version(state["format_version"], STATE_VERSION, source)
        entries = []
        for saved in state["evaluations"]:
            entry = Entry(saved["step"], saved["token"], position=saved.get("position"))
            if "folder" in saved:
                entry.home = ResultsFolder(Path(saved["folder"]))
            if "result" in saved:
                entry.packed = saved["result"].cpu().numpy().tobytes()
                entry.evaluation = unpack_evaluation(entry.packed, source)
                if entry.home is not None:
                    entry.lacks_matrices = saved.get("lacks_matrices", True)
                    self._restore_whole(entry)
            entries.append(entry)
        self._replace_entries(entries)

    def _restore_whole(self, entry: Entry) -> None:
        if isinstance(found := self.recover(entry), tuple):
            entry.evaluation, entry.abridged, entry.packed = found[0], entry.packed, b""
        elif entry.home is not None and entry.lacks_matrices:
            self._warn_once(
                "abridged",
                f"The checkpoint leaves wide MI matrices in {entry.home.path}, where that of step "
                f"{entry.step} is not found. The history keeps the scores, and any small matrix.",
            )


def _abridged(evaluation: Evaluation) -> bytes:
    """Without the latent-latent matrix or, if that is still large, with the scores alone."""
    evaluation = replace(evaluation, latent_latent=None, _sample=None)
    packed = pack_evaluation(evaluation)
    is_small = len(packed) <= MOST_BYTES_IN_CHECKPOINT
    return packed if is_small else pack_evaluation(replace(evaluation, latent_factor=None))
