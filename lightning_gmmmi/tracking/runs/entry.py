"""One evaluation in a run's record, from its rows to its logged result."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...capture.snapshot import Snapshot
from ...capture.snapshot_files import unpack_snapshot
from ...results.archive import unpack_evaluation
from ...results.container import DamagedFileError, unpack_context
from ...results.context import EvaluationContext
from ...results.evaluation import Evaluation
from .run_folder import RunFolder


@dataclass(eq=False)
class Entry:
    token: str
    step: int
    position: int | None = None  # training batches before it, where they are known
    home: RunFolder | None = None  # where its rows or its result lie
    is_finished: bool = False
    is_logged: bool = False
    is_at_rest: bool = False  # logged, with its result at home and nothing else left there
    is_abandoned: bool = False  # by a run that went back while it was being estimated
    snapshot: Snapshot | None = None  # until it is finished
    unsaved: bytes = b""  # its result, while no folder has it
    # What a checkpoint holds of it. None until it is needed; empty if there is no room.
    abridged: bytes | None = None
    summary: bytes | None = None
    lacks_matrices: bool = False  # whether `abridged` leaves out more than the rows

    @property
    def in_checkpoint(self) -> bytes:
        return self.abridged or self.summary or b""

    def is_after(self, step: int, position: int) -> bool:
        return self.step > step if self.position is None else self.position > position

    def file(self) -> Path | None:
        return self.home.find(self.token, self.step) if self.home else None

    def store(self, result: bytes) -> None:
        """From any thread."""
        if self.home is not None:
            self.home.add(self.token, self.step, result)
            if self.is_abandoned:  # asked afterwards, since that may happen at any time
                self.home.supersede(self.token, self.step)

    def result(self) -> bytes:
        """The most that is left of it."""
        if not self.unsaved and (path := self.file()):
            return path.read_bytes()
        if held := self.unsaved or self.in_checkpoint:
            return held
        raise FileNotFoundError(
            f"{self.name} is not kept in memory, and its file is gone. To keep all of a long "
            "run's results, call load_history before you remove its folder."
        )

    def evaluation(self) -> Evaluation:
        return unpack_evaluation(self.result(), self.name)

    def rows(self) -> Snapshot:
        if self.snapshot is not None:
            return self.snapshot
        assert self.home is not None
        return unpack_snapshot(path := self.home.rows_path(self.token), str(path))

    def context(self) -> EvaluationContext:
        if self.snapshot is not None:
            return self.snapshot.context
        if self.is_finished or self.home is None:
            return unpack_context(self.file() or self.result(), self.name)
        return unpack_context(self.file() or self.home.rows_path(self.token), self.name)

    @property
    def name(self) -> str:
        where = f" in {self.home.path}" if self.home else ""
        return f"The MI result of step {self.step}{where}"


def entry_in(folder: RunFolder, token: str, step: int, position: int | None = None) -> Entry | None:
    """As the folder tells it: rows are written before work starts, and dropped after logging."""
    path, has_rows = folder.find(token, step), folder.rows_path(token).exists()
    if path is None and not has_rows:
        return None
    # A superseded result has also left the loggers' curves.
    is_logged = path == folder.result_path(token, step) and not has_rows
    entry = Entry(token, step, position, folder, is_finished=path is not None)
    entry.is_logged = entry.is_at_rest = is_logged
    return entry


def entries_in(folder: RunFolder, but_for: Collection[str] = ()) -> Iterator[Entry]:
    """All that a folder holds, finished or not, in order."""
    steps = folder.steps()
    for token in sorted({*steps, *folder.pending()}.difference(but_for)):
        with suppress(OSError, DamagedFileError):
            rows = folder.rows_path(token)
            step = steps[token] if token in steps else unpack_context(rows, str(rows)).step
            if entry := entry_in(folder, token, step):
                yield entry
