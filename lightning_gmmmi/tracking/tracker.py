"""The one path from rows to logs. `LatentMITracker` and `LatentMICallback` each drive one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis.evaluation import NOTICE
from ..capture.rows.held_out_rows import HeldOutRows, UnusableRowsError
from ..capture.rows.row_sample import Positions
from ..capture.snapshot import Snapshot
from ..errors import OnceWarner
from ..parallel.runner import Runner
from ..results.context import EvaluationContext
from ..results.evaluation import Evaluation
from ..results.folder import ResultsFolder
from .jobs import JobQueue, Outcome, Source
from .logs.logged_keys import Curves
from .logs.loggers import log_evaluation, takes_pictures
from .options import Options
from .runs.checkpoint_state import from_state, to_state
from .runs.recorded_evaluation import RecordedEvaluation
from .runs.run_record import RunRecord
from .runs.run_storage import RunStorage

MOST_UNFINISHED = 4


@dataclass(frozen=True)
class _Session:
    """What exists only while a tracker is open, and only on the first rank."""

    queue: JobQueue
    loggers: Sequence[Any]
    on_result: Callable[[Evaluation], None]


class Tracker:
    def __init__(self, options: Options) -> None:
        self.options = options
        self.warn_once = OnceWarner()
        self.storage = RunStorage(self.warn_once)
        self.record = RunRecord(self.storage)
        self._curves = Curves()
        self._session: _Session | None = None

    @property
    def log_dir(self) -> Path | None:
        return self.storage.folder.path.parent if self.storage.folder else None

    def open(
        self,
        log_dir: Path | None,
        loggers: Sequence[Any],
        default_workers: int,
        on_result: Callable[[Evaluation], None] = lambda evaluation: None,
    ) -> None:
        """On the first rank only. The others take part in `evaluate`, and get None from it."""
        options = self.options
        self.storage.use(None if log_dir is None else ResultsFolder(log_dir / options.prefix))
        runner = Runner.choose(options.n_workers, options.executor, options.config, default_workers)
        self._session = _Session(JobQueue(runner), loggers, on_result)

    def close(self) -> None:
        """Give up what is unfinished, without waiting."""
        if self._session:
            self._session.queue.close()
        self._session = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_session": None}

    def state_dict(self) -> dict[str, Any]:
        return to_state(self.record.entries, self.storage)

    def load_state_dict(self, state: dict[str, Any], checkpoint: Path | None = None) -> None:
        self.record.replace(from_state(state, self.storage, checkpoint))

    def resume_folder(self) -> None:
        """Take up all that the folder holds, finished or not."""
        if self.storage.folder is not None:
            self.record.replace(entries := self.storage.read())
            if entries:
                self.resume(max(entry.step for entry in entries))

    def resume(self, step: int, position: int | None = None) -> None:
        """Go on from this point of training, and take up what was unfinished there."""
        if not self._session:
            return
        for entry in self.record.continue_from(step, position):
            if source := self.storage.recover(entry):
                entry.snapshot = source if isinstance(source, Snapshot) else None
                self._submit(entry, source)
                if entry.snapshot is None:
                    self.deliver(leave_at_most=0)
            else:
                self.record.abandon(entry)
                where = f" in {entry.home.path}" if entry.home else ""
                self.warn_once(
                    f"lost {entry.token}",
                    f"The MI evaluation of step {entry.step} was still running when the checkpoint "
                    f"was saved, and cannot be recovered: neither its result nor its latents are "
                    f"found{where}. The history has a gap there.",
                )

    def new_rows(self, positions: Positions, across_ranks: bool) -> HeldOutRows:
        return HeldOutRows(self.options, self.warn_once, positions, across_ranks)

    def context(self, step: int, logged_step: int, epoch: int, stage: str) -> EvaluationContext:
        if stage != "fit" and self._session:
            # TensorBoard drops a curve's points from a new point's step on.
            logged_step = max(logged_step, self.storage.last_training_point() + 1)
        options = self.options
        return EvaluationContext(
            step=step,
            logged_step=logged_step,
            epoch=epoch,
            stage=stage,
            posterior=options.posterior,
            seed=options.seed,
            config=options.config,
        )

    def evaluate(
        self, rows: HeldOutRows, context: EvaluationContext, wait: bool, position: int | None = None
    ) -> Evaluation | None:
        """Queue an evaluation. If `wait`, give its result, unless it failed.

        `position` counts the training batches so far, where the caller knows them.
        """
        try:
            snapshot = rows.snapshot(context)
        except UnusableRowsError as error:
            message = f"No MI estimate at step {context.step}: {error}. Training goes on."
            self.warn_once("rows", message)
            return None
        if not self._session:
            return None
        # After a resume, Lightning may validate again where the checkpoint was saved.
        entry = self.record.restored_at(context, position)
        if entry is None:
            self._make_room(self._session.queue)
            entry = self.record.begin(snapshot, position)
            self._submit(entry, snapshot)
        self.deliver(leave_at_most=0 if wait else MOST_UNFINISHED)
        return entry.evaluation if wait else None

    def _make_room(self, queue: JobQueue) -> None:
        self.deliver()
        if len(queue) >= MOST_UNFINISHED:
            self.warn_once(
                "behind",
                f"MI estimates are {MOST_UNFINISHED} evaluations behind, so training waits for "
                "them. Evaluate less often, raise n_workers, or lower max_samples or top_k.",
            )
            self.deliver(leave_at_most=MOST_UNFINISHED - 1)

    def _submit(self, entry: RecordedEvaluation, source: Source) -> None:
        assert self._session is not None
        draw = any(map(takes_pictures, self._session.loggers))
        self._session.queue.submit(entry, source, self.storage.folder, draw)

    def deliver(self, leave_at_most: int = MOST_UNFINISHED) -> None:
        """Record and log what is finished. Loggers must be used from the loop's own thread."""
        if not (session := self._session):
            return
        for entry, outcome in session.queue.finished(leave_at_most):
            for kind, message in outcome.problems.items():
                (self.warn_once.say if kind == NOTICE else self.warn_once)(kind, message)
            if outcome.evaluation is None:
                self.record.abandon(entry)
                continue
            self._publish(session, entry, outcome)

    def salvage(self) -> None:
        """Deliver, without waiting, all that has a result, even if its figures are not drawn."""
        self.deliver()
        for entry in self.record.entries:
            found = self.storage.recover(entry) if entry.evaluation is None else None
            if self._session and isinstance(found, tuple):
                self._publish(self._session, entry, Outcome(*found))

    def _publish(self, session: _Session, entry: RecordedEvaluation, outcome: Outcome) -> None:
        assert outcome.evaluation is not None
        self.record.finish(entry, outcome.evaluation, outcome.packed)
        session.on_result(outcome.evaluation)
        self._curves.admit(outcome.evaluation)
        for logger in session.loggers:
            self._log(logger, outcome.evaluation, outcome.pictures)

    def _log(self, logger: Any, evaluation: Evaluation, pictures: dict[str, bytes]) -> None:
        try:
            log_evaluation(logger, evaluation, pictures, self.options.prefix, self._curves)
        except Exception as error:
            name = type(logger).__name__
            kind = "disk" if isinstance(error, OSError) else name
            self.warn_once(kind, f"{name} could not log MI ({error!r}). Training goes on.")
