"""One call of validate or test: which step its weights are from, and what it returns."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import torch

from ..results.context import EvaluationContext, weights_of
from ..tracking.logs.logged_keys import score_values
from ..tracking.placement import Moment, TrainingCurve, moment_of
from ..tracking.tracker import Tracker
from . import schedule
from .held_out_pass import HeldOutPass, Source
from .run import Run, SavedMoment, as_tensors


class EvaluationRun(Run):
    def __init__(
        self,
        trainer: Any,
        tracker: Tracker,
        source: Source,
        stage: str,
        saved: Mapping[str, Moment],
    ) -> None:
        """`saved` has the moment of each checkpoint that this callback saw, by its digest."""
        super().__init__(trainer, tracker, source)
        self._stage, self._saved = stage, saved
        self._to_return: tuple[list[dict[str, Any]], dict[str, float]] | None = None

    def evaluate(self, finished: HeldOutPass) -> None:
        tracker = self.tracker
        context = self._context(finished.digest or "")
        tracker.join()
        entry = tracker.begin(finished.rows, context, warns=not self.trainer.fast_dev_run)
        evaluation = tracker.estimate(entry, wait=True)
        values = self.shared(score_values(evaluation, tracker.options.prefix) if evaluation else {})
        self.set_metrics(values)
        self._to_return = self.trainer._evaluation_loop._logged_outputs, values

    def _context(self, digest: str) -> EvaluationContext:
        tracker = self.tracker
        moment = self._moment(digest, tracker.known_contexts())
        is_untrained = self._stage == "validate" and not (moment.position or moment.step)
        if is_untrained and tracker.record.has_trained:
            tracker.record.start_anew([], remembers=True)  # it comes before another fit
        curve = TrainingCurve(tracker.known_contexts())
        if on_curve := curve.goes_on_with(moment, digest):
            logged_step = max(moment.logged_step + 1, curve.first_free_step)
        else:
            logged_step = max(moment.logged_step, 0)
        moment = moment._replace(logged_step=logged_step)
        return tracker.options.context(moment, self._stage, digest, on_curve)

    def _moment(self, digest: str, known: Sequence[EvaluationContext]) -> Moment:
        """That of the checkpoint, or the last at which these weights were seen, or the present."""
        present = schedule.moment_after_batch(self.trainer)
        seen = [each for each in known if weights_of(each).digest == digest]
        trained = [moment_of(each) for each in seen if each.stage == "fit"]
        found = self._moment_of_checkpoint() or next(reversed(trained), self._saved.get(digest))
        if found is None and seen:
            found = moment_of(seen[-1])._replace(logged_step=seen[-1].step - 1)
        return present if found is None or found.position == present.position else found

    def _moment_of_checkpoint(self) -> Moment | None:
        if self.loaded is not None:
            return self.loaded.moment
        if path := self.trainer.ckpt_path:
            # One with weights alone reaches no callback. Mapping it reads none of them.
            with suppress(Exception):
                mapped = torch.load(path, map_location="cpu", weights_only=True, mmap=True)
                return SavedMoment.of(mapped).moment
        return None

    def add_to_results(self) -> None:
        """Once Lightning has logged its own, or it would log ours at its step."""
        if self._to_return:
            (results, values), self._to_return = self._to_return, None
            for metrics in (*results, self.trainer.logged_metrics):
                metrics.update(as_tensors(values))
