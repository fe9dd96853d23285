"""A run's evaluations on disk. A full or failing disk gets a warning, and never ends training."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from ...capture.snapshot import Snapshot
from ...results.archive import pack_evaluation, unpack_evaluation
from ...results.atomic_files import replacing
from ...results.container import DamagedFileError, unpack_context
from ...results.context import step_in_logs
from ...results.evaluation import Evaluation
from ...results.folder import ResultsFolder
from .recorded_evaluation import RecordedEvaluation
from .snapshot_files import unpack_snapshot, write_snapshot


class RunStorage:
    def __init__(self, warn_once: Callable[[str, str], None]) -> None:
        self.folder: ResultsFolder | None = None
        self.warn_once = warn_once

    @contextmanager
    def _surviving_disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.warn_once(
                "disk",
                f"MI results could not be written to disk ({error}). Training goes on; they stay "
                "in callback.history and in checkpoints, and are written once there is room.",
            )

    def use(self, folder: ResultsFolder | None) -> None:
        self.folder = folder
        with self._surviving_disk_errors():
            if folder is not None:
                folder.path.mkdir(parents=True, exist_ok=True)

    def read(self) -> list[RecordedEvaluation]:
        """All that the folder holds, finished or not, in order."""
        if (folder := self.folder) is None:
            return []
        found = {
            token: RecordedEvaluation(evaluation.step, token, None, evaluation, home=folder)
            for token, evaluation in folder.read()
        }
        for path in folder.pending():
            with suppress(DamagedFileError):
                step = unpack_context(path.read_bytes(), str(path)).step
                found.setdefault(path.stem, RecordedEvaluation(step, path.stem, home=folder))
        return [found[token] for token in sorted(found)]

    def last_training_point(self) -> int:
        """The logged step of the folder's last evaluation in training, by any run; or -1."""
        for path in reversed(self.folder.files() if self.folder else []):
            with suppress(OSError, DamagedFileError):
                if (context := unpack_context(path.read_bytes(), str(path))).stage == "fit":
                    return step_in_logs(context)
        return -1

    def recover(self, entry: RecordedEvaluation) -> Snapshot | tuple[Evaluation, bytes] | None:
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

    def store_finished(self, entries: Sequence[RecordedEvaluation]) -> None:
        """Write the results that the folder lacks."""
        if self.folder is None:
            return
        with self._surviving_disk_errors():
            stored = self.folder.tokens()
            for entry in entries:
                if entry.evaluation is not None and entry.token not in stored:
                    packed = entry.packed or pack_evaluation(entry.evaluation)
                    self.folder.add(entry.token, entry.step, packed)
                if entry.abridged:
                    entry.home, entry.packed = self.folder, b""

    def keep_pending(self, entries: Sequence[RecordedEvaluation]) -> None:
        """Write the rows of unfinished evaluations beside the logs."""
        for entry in entries:
            if entry.snapshot is not None and entry.home is not None:
                with self._surviving_disk_errors():
                    if not (path := entry.home.snapshot_path(entry.token)).exists():
                        with replacing(path) as file:
                            write_snapshot(entry.snapshot, file)

    def drop_pending(self, token: str, folder: ResultsFolder | None) -> None:
        """Only if the result lies beside those rows."""
        with self._surviving_disk_errors():
            if folder is not None and folder.find(token):
                folder.snapshot_path(token).unlink(missing_ok=True)

    def set_aside(self, after_step: int, kept: Sequence[RecordedEvaluation]) -> None:
        with self._surviving_disk_errors():
            if self.folder is not None:
                self.folder.set_aside(after_step, {entry.token for entry in kept})
