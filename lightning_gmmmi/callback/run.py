"""One call of fit, validate or test: its queue of evaluations, and their way to the loggers."""

from collections.abc import Callable, Collection
from typing import Any

import torch

from ..analysis.pool import Runner
from ..results.evaluation import Evaluation, Snapshot
from ..tracking.jobs import JobQueue, Source
from ..tracking.logged_keys import Curves
from ..tracking.loggers import log_evaluation, takes_pictures
from ..tracking.run_record import Entry, RunRecord

MOST_UNFINISHED = 4


class Run:
    """Only the first rank has one."""

    def __init__(
        self,
        trainer: Any,
        record: RunRecord,
        curves: Curves,
        runner: Runner,
        prefix: str,
        warn_once: Callable[[str, str], None],
    ) -> None:
        self._trainer, self._record, self._curves = trainer, record, curves
        self._prefix, self._warn_once = prefix, warn_once
        self._queue = JobQueue(runner)

    def resume(self) -> None:
        """Take up what was unfinished at the step from which training starts."""
        for entry in self._record.continue_from(self._trainer.global_step):
            if source := self._record.recover(entry):
                entry.snapshot = source if isinstance(source, Snapshot) else None
                self._submit(entry, source)
                if entry.snapshot is None:
                    self.deliver(leave_at_most=0)
            else:
                self._record.abandon(entry)
                where = f" in {entry.home.path}" if entry.home else ""
                self._warn_once(
                    f"lost {entry.token}",
                    f"The MI evaluation of step {entry.step} was still running when the checkpoint "
                    f"was saved, and cannot be recovered: neither its result nor its latents are "
                    f"found{where}. The history has a gap there.",
                )

    def evaluate(self, snapshot: Snapshot, wait: bool) -> Evaluation | None:
        """Queue an evaluation. If `wait`, give its result, unless it failed."""
        occasion = snapshot.occasion
        # After a resume, Lightning may validate again at the checkpoint's step.
        entry = self._record.at(occasion.step) if occasion.stage == "fit" else None
        if entry is None:
            self.deliver()
            if len(self._queue) >= MOST_UNFINISHED:
                self._warn_once(
                    "behind",
                    f"MI estimates are {MOST_UNFINISHED} evaluations behind, so training waits for "
                    "them. Raise every_n_epochs or n_workers, or lower max_samples or top_k.",
                )
                self.deliver(leave_at_most=MOST_UNFINISHED - 1)
            entry = self._record.begin(snapshot)
            self._submit(entry, snapshot)
        self.deliver(leave_at_most=0 if wait else MOST_UNFINISHED)
        return entry.evaluation

    def _submit(self, entry: Entry, source: Source) -> None:
        draw = any(map(takes_pictures, self._trainer.loggers))
        self._queue.submit(entry, source, self._record.folder, draw)

    def deliver(self, leave_at_most: int = MOST_UNFINISHED) -> None:
        """Record and log what is finished. Loggers must be used from the trainer's thread."""
        for entry, outcome in self._queue.finished(leave_at_most):
            for kind, message in outcome.problems.items():
                self._warn_once(kind, message)
            if outcome.evaluation is None:
                self._record.abandon(entry)
                continue
            self._record.finish(entry, outcome.evaluation, outcome.packed)
            self._log(outcome.evaluation, outcome.pictures)

    def _log(self, evaluation: Evaluation, pictures: dict[str, bytes]) -> None:
        scores = {f"{self._prefix}/{name}": score.mean for name, score in evaluation.scores.items()}
        self._trainer.callback_metrics.update({k: torch.tensor(v) for k, v in scores.items()})
        # Outside fit the scores go through the module, so that validate and test return them.
        left_out: Collection[str] = () if evaluation.stage == "fit" else scores
        self._curves.admit(evaluation)
        for logger in self._trainer.loggers:
            try:
                log_evaluation(logger, evaluation, pictures, self._prefix, self._curves, left_out)
            except Exception as error:
                name = type(logger).__name__
                kind = "disk" if isinstance(error, OSError) else name
                self._warn_once(kind, f"{name} could not log MI ({error!r}). Training goes on.")

    def close(self) -> None:
        self._queue.close()
