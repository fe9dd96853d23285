"""One evaluation set of a Trainer: its passes, its tracker and its part of a checkpoint."""

from pathlib import Path
from typing import Any

import torch

from ..capture.lending.digest import digest_of
from ..capture.lending.randomness import borrowed_randomness
from ..capture.model_pass import ModelPass
from ..capture.picks import Picks
from ..capture.rows.held_out_rows import HeldOutRows
from ..capture.rows.row_sample import Positions
from ..results.atomic_files import replacing
from ..results.context import weights_of
from ..results.evaluation import Evaluation
from ..tracking.logs.loggers import WriterLogger
from ..tracking.options import Options
from ..tracking.placement import Moment, TrainingCurve, moment_of
from ..tracking.runs import checkpoint_state
from ..tracking.runs.log_folder import LogFolder
from ..tracking.session import Listeners
from ..tracking.tracker import Tracker
from .loaders import loader_with_columns


class WatchedSet:
    """Every rank has one. `dataloader` is the user's own, if any."""

    def __init__(self, options: Options, picks: Picks, dataloader: Any) -> None:
        self.tracker, self._picks, self._dataloader = Tracker(options), picks, dataloader
        self._pass: ModelPass | None = None
        self._logger: WriterLogger | None = None
        self._is_proven = False  # whether a batch has given rows

    def open(self, trainer: Any, folder: Path) -> None:
        self.close(is_orderly=False)  # no hook says that an earlier call has failed
        tracker = self.tracker
        self._pass = ModelPass(trainer.model, self._picks, tracker.options, tracker.warn_once)
        tracker.warn_once.restart(muted=not trainer.is_world_process_zero())
        if trainer.is_world_process_zero():
            self._logger = WriterLogger.at(folder)
            tracker.open(LogFolder(folder), [self._logger], Listeners())

    def close(self, is_orderly: bool) -> None:
        logger, self._logger, self._pass, self._is_proven = self._logger, None, None, False
        try:
            self.tracker.close(is_orderly)
        finally:
            if logger is not None:
                logger.experiment.close()

    # Checkpoints

    def _state_file(self, checkpoint: Path) -> Path:
        return checkpoint / f"{self.tracker.options.prefix}_state.pt"

    def save(self, checkpoint: Path) -> None:
        record = self.tracker.record
        if self.tracker.session and checkpoint.is_dir():
            with record.surviving_disk_errors(), replacing(self._state_file(checkpoint)) as file:
                torch.save(checkpoint_state.to_state(record), file)

    def train_from(self, moment: Moment, checkpoint: Path | None) -> None:
        """A checkpoint that was cut off before our state was in it still has the run's folder."""
        tracker = self.tracker
        if checkpoint and tracker.session and self._state_file(checkpoint).exists():
            state = torch.load(self._state_file(checkpoint), weights_only=True)
            checkpoint_state.restore(tracker.record, state, checkpoint.absolute())
        elif checkpoint and tracker.session:
            tracker.take_up_folder()
        tracker.train_from(moment)

    # Evaluating

    def read(self, trainer: Any, dataset: Any, only_first: bool = False) -> HeldOutRows:
        """A failure is a mistake in the set-up, and raises, until some batch has been read."""
        assert self._pass is not None
        loader, across_ranks = self._dataloader, trainer.args.world_size > 1
        rows = self.tracker.new_rows(Positions(), across_ranks)
        try:
            with borrowed_randomness(self.tracker.options.seed, trainer.args.device):
                if loader is None:
                    loader = loader_with_columns(trainer, dataset, self._picks)
                rows = self.tracker.new_rows(Positions.of(loader), across_ranks)
                self._pass.read(
                    loader, rows, shows_progress=False, most_batches=1 if only_first else None
                )
        except Exception as error:
            if not self._is_proven:
                raise
            rows.failure = str(error).rstrip(". ") or repr(error)
        self._is_proven |= rows.layout is not None
        return rows

    def in_training(
        self, trainer: Any, dataset: Any, moment: Moment, wait: bool
    ) -> Evaluation | None:
        """After a resume, the Trainer may evaluate again where the checkpoint was saved."""
        tracker, digest = self.tracker, digest_of(trainer.model)
        entry = tracker.entry_of(moment, digest)
        if not of_first_rank(entry is not None):
            rows = self.read(trainer, dataset)
            entry = tracker.begin(rows, tracker.options.context(moment, moment.stage, digest))
        return tracker.estimate(entry, wait)

    def has_evaluated(self, trainer: Any) -> bool:
        """The present weights, at any step: the best ones may have been loaded again."""
        digest, contexts = digest_of(trainer.model), self.tracker.record.contexts().values()
        return bool(of_first_rank(any(weights_of(each).digest == digest for each in contexts)))

    def outside_training(self, trainer: Any, dataset: Any, moment: Moment) -> Evaluation | None:
        """It belongs to the step at which training had these weights."""
        tracker, digest = self.tracker, digest_of(trainer.model)
        rows, known = self.read(trainer, dataset), tracker.known_contexts()
        seen = [moment_of(each) for each in known if weights_of(each).digest == digest]
        moment, curve = (seen or [moment])[0], TrainingCurve(known)
        if on_curve := curve.goes_on_with(moment, digest):
            moment = moment._replace(logged_step=max(moment.step, curve.first_free_step))
        if tracker.session:
            tracker.join()
        context = tracker.options.context(moment, "validate", digest, on_curve)
        return tracker.estimate(tracker.begin(rows, context), wait=True)


def of_first_rank(value: Any) -> Any:
    if not (torch.distributed.is_available() and torch.distributed.is_initialized()):
        return value
    torch.distributed.broadcast_object_list(values := [value])
    return values[0]
