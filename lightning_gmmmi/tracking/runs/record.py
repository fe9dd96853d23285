"""A run's record: which evaluations belong to it, and how far each has come.

The folder is the record, and each change here is written there first. The history, the loggers
and the checkpoints follow from it. A failing disk gets a warning, and never ends training.
"""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from ...capture.snapshot import Snapshot
from ...capture.snapshot_files import write_snapshot
from ...errors import OnceWarner
from ...results.atomic_files import replacing
from ...results.container import DamagedFileError
from ...results.context import EvaluationContext, weights_of
from ...results.evaluation import Evaluation
from ...results.folder import RunInfo
from ...results.history import History
from ...results.stored_evaluation import RecentResults, StoredEvaluation
from ..logs.curves import Curves
from .entry import Entry, entries_in
from .log_folder import LogFolder
from .run_folder import RunFolder, folder_for, next_token


class RunRecord:
    def __init__(self, warn_once: OnceWarner) -> None:
        self.warn_once = warn_once
        self.run: str | None = None  # named when it first gets a folder
        self.folder: RunFolder | None = None
        self.entries: list[Entry] = []
        self.curves = Curves()
        self.history = History()
        self._of_earlier_runs: list[Entry] = []  # which only the history keeps
        self._recent = RecentResults()
        self._shown: dict[Entry, Evaluation] = {}
        self._started = ""
        self._is_guest = False  # then it brings none of its earlier results along

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "history": History(), "_shown": {}}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._update_history()

    @property
    def has_trained(self) -> bool:
        return any(entry.position or entry.step for entry in self.entries)

    # Starting, resuming and going back

    def restore(self, run: str | None, folder: RunFolder | None, entries: list[Entry]) -> None:
        """Take up a run that was saved with this folder."""
        if folder is not None and folder.run == run and (info := folder.info()):
            self.curves = Curves(info.curves)
        self.run, self.folder, self.entries, self._of_earlier_runs = run, folder, entries, []
        self._update_history()

    def start_anew(self, kept: list[Entry], remembers: bool) -> None:
        """Another run begins. If it `remembers`, the history still has the earlier one."""
        self._of_earlier_runs += [each for each in self.entries if remembers and each not in kept]
        self.run, self.folder, self.entries, self.curves = None, None, kept, Curves()
        self._update_history()

    def settle(self, log_folder: LogFolder | None, prefix: str, trains: bool) -> None:
        """Get a folder, and bring the run's results there."""
        self.run = self.run or next_token()
        self.folder = None
        if log_folder is None:
            return
        self.folder = RunFolder(log_folder.path / prefix, self.run)
        with self.surviving_disk_errors():
            self.folder = folder_for(log_folder, prefix, self.run, trains)
            self._is_guest = not trains and self.folder.info() is not None
            if trains:
                self._started = next_token(self._last_token())
                self.folder.drop_half_written()
            if not self._is_guest:
                self.describe(finished=not trains)
        self.save()

    def adopt(self, entry: Entry) -> None:
        self.entries.append(entry)
        self._update_history()

    def keep_only(self, is_kept: Callable[[Entry], bool]) -> None:
        self.entries = list(filter(is_kept, self.entries))
        self._update_history()

    def abandoned_in(self, folder: RunFolder | None) -> list[Entry]:
        """What the folder holds of a future that this run does not have."""
        if folder is None:
            return []
        return list(entries_in(folder, but_for={each.token for each in self.entries}))

    def supersede(self, abandoned: list[Entry]) -> None:
        """Results in the run's own folder are set aside. Rows are dropped, wherever they lie."""
        with self.surviving_disk_errors():
            for entry in reversed(abandoned):
                assert entry.home is not None
                if self.folder is not None and entry.home.path == self.folder.path:
                    self.folder.supersede(entry.token, entry.step)
                entry.home.drop_pending(entry.token)
        self.curves = self.curves.of_tokens({each.token for each in self.entries})
        self.describe()

    def describe(self, finished: bool = False) -> None:
        if self.folder is not None and self.folder.run == self.run:
            with self.surviving_disk_errors():
                info = RunInfo(self.run, self._started, finished, self.curves.as_list())
                self.folder.describe(info)

    # One evaluation

    def begin(self, snapshot: Snapshot) -> Entry:
        context, token = snapshot.context, next_token(self._last_token())
        entry = Entry(token, context.step, weights_of(context).position, self.folder)
        entry.snapshot = snapshot
        self.entries.append(entry)
        self.save()
        return entry

    def finish(self, entry: Entry, evaluation: Evaluation, packed: bytes) -> None:
        entry.is_finished, entry.snapshot = True, None
        entry.unsaved = b"" if entry.file() else packed
        self._recent.keep(entry, evaluation, len(packed))
        self._update_history()
        self.save()

    def note_logged(self, entry: Entry) -> None:
        entry.is_logged = True
        self.save()

    def put_off(self, entry: Entry) -> None:
        """Until the next start. Its rows need no memory till then, if they are on disk."""
        if entry.home is not None and entry.home.rows_path(entry.token).exists():
            entry.snapshot = None
        else:
            self.abandon(entry)

    def abandon(self, entry: Entry) -> None:
        self.entries.remove(entry)
        with self.surviving_disk_errors(entry):
            if entry.home is not None:
                entry.home.drop_pending(entry.token)

    def read(self, entry: Entry) -> Evaluation:
        return self._recent.read(entry)

    def contexts(self) -> dict[str, EvaluationContext]:
        """Of each evaluation that can be read, by its token."""
        found = {}
        for entry in self.entries:
            with suppress(OSError, DamagedFileError):
                found[entry.token] = entry.context()
        return found

    # The disk

    def save(self) -> None:
        """Write all that the folder lacks. What fails is tried again the next time."""
        if (folder := self.folder) is None:
            return
        for entry in self.entries:
            is_at_rest = entry.home is folder and entry.is_at_rest
            is_owed = entry.home is folder or (entry.unsaved and folder.run == self.run)
            if not is_at_rest and (is_owed or not self._is_guest):
                with self.surviving_disk_errors(entry):
                    _save(entry, folder)

    @contextmanager
    def surviving_disk_errors(self, entry: Entry | None = None) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            what = f"The MI evaluation of step {entry.step}" if entry else "The run's MI folder"
            self.warn_once(
                f"disk {error.errno}",
                f"{what} could not be written to disk ({error}). Training goes on. Results stay "
                "in the history, and are written once that works again.",
            )

    def _last_token(self) -> str | None:
        return max([self._started, *(each.token for each in self.entries[-1:])]) or None

    def _update_history(self) -> None:
        finished = (each for each in (*self._of_earlier_runs, *self.entries) if each.is_finished)
        self._shown = {
            entry: self._shown.get(entry)
            or StoredEvaluation(entry.step, partial(self._recent.read, entry))
            for entry in finished
        }
        self.history[:] = self._shown.values()


def _save(entry: Entry, folder: RunFolder) -> None:
    """Its rows stay where they were written until it is logged: another resume may look there."""
    entry.home = home = entry.home or folder
    if entry.is_at_rest:  # as most are after a resume, which is to be quick
        source = home.result_path(entry.token, entry.step)
        if folder.link(entry.token, entry.step, source):
            entry.home = folder
            return
    if entry.snapshot is not None and not (path := home.rows_path(entry.token)).exists():
        with replacing(path) as file:
            write_snapshot(entry.snapshot, file)
    if entry.is_finished and not zipfile.is_zipfile(folder.result_path(entry.token, entry.step)):
        folder.add(entry.token, entry.step, entry.unsaved or entry.file() or entry.result())
    entry.unsaved = b""
    if entry.is_logged:
        entry.home, entry.is_at_rest = folder, True
        if home.find(entry.token, entry.step):
            home.drop_pending(entry.token)
