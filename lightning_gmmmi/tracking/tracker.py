"""The one path from rows to logs. `LatentMITracker` and `LatentMICallback` each drive one."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..capture.rows.held_out_rows import HeldOutRows, UnusableRowsError
from ..capture.rows.row_sample import Positions
from ..errors import OnceWarner
from ..results.container import DamagedFileError
from ..results.context import EvaluationContext, step_in_logs, weights_of
from ..results.evaluation import Evaluation
from .options import Options
from .placement import Moment
from .runs.entry import Entry, entries_in
from .runs.log_folder import LogFolder
from .runs.record import RunRecord
from .runs.run_folder import RunFolder, latest_folder
from .session import Listeners, Session


class Tracker:
    """Only the first rank opens it. The others take part in `evaluate`, and get None from it."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.warn_once = OnceWarner()
        self.record = RunRecord(self.warn_once)
        self.session: Session | None = None
        self._log_folder: LogFolder | None = None
        self._is_brief = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "session": None}

    @property
    def log_dir(self) -> Path | None:
        if self.record.folder is not None:
            return self.record.folder.path.parent
        return self._log_folder.path if self._log_folder else None

    def open(
        self,
        log_folder: LogFolder | None,
        loggers: Sequence[Any],
        listeners: Listeners,
        is_brief: bool = False,
    ) -> None:
        """A run that `is_brief`, as a trial is, starts no workers by itself."""
        self._log_folder, self._is_brief = log_folder, is_brief
        self.session = Session(self.options, self.record, loggers, listeners)

    def close(self, is_orderly: bool) -> None:
        """Log what is finished, without waiting. The record keeps the rest for the next start."""
        session, self.session = self.session, None
        if session is not None:
            session.close(is_orderly)

    # Which run it is

    def resume_folder(self) -> None:
        self.take_up_folder()
        self._train()

    def take_up_folder(self) -> None:
        """All that it holds, finished or not."""
        if self._log_folder and (folder := latest_folder(self._log_folder, self.options.prefix)):
            self.record.restore(folder.run, folder, list(entries_in(folder)))

    def go_back_before(self, step: int, owns_loggers: bool) -> None:
        """A loop evaluates this step again."""
        if not self.session or all(entry.step < step for entry in self.record.entries):
            return
        self.deliver(leave_at_most=0)
        if owns_loggers:  # in the user's own, the mark would void the user's points too
            self.session.publisher.go_back(step)
        self.record.keep_only(lambda entry: entry.step < step)
        if not self.record.entries:
            self.record.start_anew([], remembers=False)
        self._train()

    def train_from(self, moment: Moment) -> None:
        """A trainer starts, or goes on from a checkpoint of this moment."""
        if not self.session:
            return
        record, step, position = self.record, moment.step, moment.position or 0
        if trained := [each for each in record.entries if each.is_after(step, position)]:
            self.deliver(leave_at_most=0)
            if not position:
                since = record.entries.index(trained[-1]) + 1
                record.start_anew(record.entries[since:], remembers=True)
        record.keep_only(lambda entry: not entry.is_after(step, position))
        self._adopt(position)
        if not position and (steps := self._steps_of_a_broken_run()):
            self.session.publisher.go_back(min(steps))
        self._train(first_logged_step=moment.logged_step + 1 if position else None)

    def _steps_of_a_broken_run(self) -> list[int]:
        """One that was stopped before its first checkpoint starts again, with the same loggers."""
        folder = self._folder_to_share()
        info = folder.info() if folder else None
        if not (folder and info) or info.finished or info.run == self.record.run:
            return []
        return [step_in_logs(each) for each in folder.contexts().values() if each.stage == "fit"]

    def _folder_to_share(self) -> RunFolder | None:
        if self._log_folder is None or self._log_folder.is_made_up:
            return None
        return latest_folder(self._log_folder, self.options.prefix)

    def _adopt(self, position: int) -> None:
        """A checkpoint may be saved just before the evaluation of its own weights."""
        record = self.record
        last = record.entries[-1].token if record.entries else ""
        if record.folder is None or (info := record.folder.info()) is None:
            return
        for entry in record.abandoned_in(record.folder) if info.run == record.run else ():
            with suppress(OSError, DamagedFileError):
                context = entry.context()
                entry.position = weights_of(context).position
                if entry.token < last or context.stage != "fit" or entry.position != position:
                    return
                record.adopt(entry)

    def _train(self, first_logged_step: int | None = None) -> None:
        """Make the folder hold this run and no more, and take up what is unfinished."""
        assert self.session is not None
        record, before = self.record, self.record.folder
        self.session.queue.keep_only(record.entries)
        info = before.info() if before else None
        left_behind = []
        if before and info and info.run == record.run:
            left_behind = record.abandoned_in(before)
            with suppress(OSError):  # it may be a folder that can only be read
                before.drop_half_written()
        record.settle(self._log_folder, self.options.prefix, trains=True)
        abandoned = record.abandoned_in(record.folder)
        if abandoned and first_logged_step is not None:
            self.session.publisher.go_back(first_logged_step)
        record.supersede([*left_behind, *abandoned])
        self.session.trains = True
        for entry in record.entries:
            if not entry.is_logged and entry not in self.session.queue:
                self.session.submit(entry, self._is_brief)
        self.deliver()

    def known_contexts(self) -> list[EvaluationContext]:
        """Of this run's evaluations, and of those whose folder and loggers it is about to share."""
        folder = self._folder_to_share()
        found = self.record.contexts() | (folder.contexts() if folder else {})
        return [found[token] for token in sorted(found)]

    def join(self) -> None:
        """Get a folder for an evaluation outside training, and leave all else there as it is."""
        self.record.settle(self._log_folder, self.options.prefix, trains=False)

    # Evaluating

    def new_rows(self, positions: Positions, across_ranks: bool) -> HeldOutRows:
        return HeldOutRows(self.options, self.warn_once, positions, across_ranks)

    def entry_of(self, moment: Moment, digest: str | None) -> Entry | None:
        """The evaluation that training already has of these weights at this moment, if any."""
        for entry in reversed(self.record.entries):
            if entry.step == moment.step and entry.position in (None, moment.position):
                with suppress(OSError, DamagedFileError):
                    context = entry.context()
                    own = weights_of(context).digest
                    if context.stage == moment.stage and (own is None or digest in (None, own)):
                        return entry
        return None

    def begin(
        self, rows: HeldOutRows, context: EvaluationContext, warns: bool = True
    ) -> Entry | None:
        """Write an evaluation's rows into the record. All ranks must call it."""
        try:
            snapshot = rows.snapshot(context)
        except UnusableRowsError as error:
            message = f"No MI estimate at step {context.step}: {error}. Training goes on."
            if warns:
                self.warn_once(error.cause, message)
            return None
        return self.record.begin(snapshot) if self.session else None

    def estimate(self, entry: Entry | None, wait: bool) -> Evaluation | None:
        """Queue an evaluation. If `wait`, give its result, unless it failed or SIGTERM came."""
        if entry is None or self.session is None:
            return None
        if not entry.is_logged and entry not in self.session.queue:
            self.session.make_room()
            self.session.submit(entry, self._is_brief)
        self.session.deliver(0 if wait else None)
        return self.record.read(entry) if wait and entry.is_finished else None

    def deliver(self, leave_at_most: int | None = None) -> None:
        if self.session is not None:
            self.session.deliver(leave_at_most)

    @property
    def is_cut_short(self) -> bool:
        """Whether SIGTERM has kept it from waiting for an estimate."""
        return self.session is not None and self.session.is_cut_short
