"""From opening a tracker to closing it: the queue, and the way of each result to the loggers."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..analysis.evaluation import NOTICE
from ..errors import InputError, say
from ..parallel.pool import spare_cores, stop_pools, usable_cores
from ..parallel.runner import Runner
from ..results.evaluation import Evaluation
from ..results.pictures import PicturedRows
from .logs.loggers import takes_pictures
from .logs.publishing import Publisher
from .options import Options
from .queue import EvaluationQueue, Outcome
from .runs.entry import Entry
from .runs.record import RunRecord
from .sigterm import SigtermWatch, Terminated

MOST_UNFINISHED = 4


@dataclass(frozen=True)
class Listeners:
    """They are called with each result, from the loop's own thread."""

    on_result: Callable[[Evaluation], None] = lambda evaluation: None
    illustrators: Sequence[Callable[[Evaluation], dict[str, bytes]]] = field(default_factory=list)


class Session:
    def __init__(
        self, options: Options, record: RunRecord, loggers: Sequence[Any], listeners: Listeners
    ) -> None:
        self._options, self._record, self._listeners = options, record, listeners
        self._warn_once = record.warn_once
        self._takes_pictures = any(map(takes_pictures, loggers))
        self._sigterm = SigtermWatch()
        self.publisher = Publisher(loggers, options.prefix, record.warn_once)
        self.publisher.open()
        self.queue = EvaluationQueue()
        self.trains = False
        self.is_cut_short = False

    def submit(self, entry: Entry, is_brief: bool) -> None:
        """By default each core has a worker, and one of them rests until the loop waits."""
        options, default = self._options, 0 if is_brief else usable_cores()
        runner = Runner.choose(options.n_workers, options.executor, options.config, default)
        if options.n_workers is None and options.executor is None:
            runner.most_at_once = min(spare_cores(), runner.n_workers)
        self.queue.submit(entry, runner, self._pictured_rows, self._takes_pictures)

    @cached_property
    def _pictured_rows(self) -> PicturedRows:
        """Not before the first submission: a resumed run has its earlier results by then."""
        finished = [each for each in self._record.entries if each.is_finished]
        with suppress(OSError, InputError):
            return PicturedRows(self._record.read(finished[-1]) if finished else None)
        return PicturedRows(None)

    def make_room(self) -> None:
        self.deliver(len(self.queue))
        if len(self.queue) >= MOST_UNFINISHED and not self._sigterm.has_come:
            self._warn_once(
                "behind",
                f"At step {self._record.entries[-1].step} the MI estimates are {MOST_UNFINISHED} "
                "evaluations behind, so training waits for them. Evaluate less often, raise "
                "n_workers, or lower max_samples or top_k.",
            )
            self.deliver(MOST_UNFINISHED - 1)

    def deliver(self, leave_at_most: int | None) -> None:
        """Record and log what is done, and wait for more if need be.

        Loggers must be used from the loop's own thread.
        """
        self._sigterm.renew()
        while queued := self.queue.queued:
            first = queued[0]
            if not first.done.done():
                is_due = leave_at_most is not None and len(queued) > leave_at_most
                if not (is_due or first.here):
                    return
                try:
                    first.wait(self._sigterm.waiting())
                except Terminated:
                    self.is_cut_short = True
                    return
            self._deliver(first.entry, first.outcome)
            queued.popleft()  # only now: if that is interrupted, closing takes it up again

    def close(self, is_orderly: bool) -> None:
        queued, is_whole = self.queue.queued, is_orderly and not self._sigterm.has_come
        found = [(each.entry, each.outcome, each.done.done()) for each in queued]
        self.queue.close()
        try:
            for entry, outcome, is_done in found:
                if outcome.evaluation is None:
                    break
                self._deliver(entry, outcome, lacks_pictures=not is_done and self._takes_pictures)
            if self.trains and is_whole:
                self._record.describe(finished=True)
        finally:
            self._sigterm.close()
            self.publisher.close()
            if not is_whole and self.queue.has_used_workers:
                stop_pools()
        if left := [str(entry.step) for entry, _, _ in found if not entry.is_finished]:
            fate = "A resumed run finishes it." if self._record.folder else "It has no folder."
            say(f"{self._options.prefix}: the MI of step {', '.join(left)} is unfinished. {fate}")

    def _deliver(self, entry: Entry, outcome: Outcome, lacks_pictures: bool = False) -> None:
        """If it `lacks_pictures`, it stays pending, and the next start draws and logs them."""
        record, evaluation = self._record, outcome.evaluation
        if entry.is_logged:
            record.save()
        elif evaluation is not None:
            record.finish(entry, evaluation, outcome.packed)
            self._listeners.on_result(evaluation)
            self._publish(entry, evaluation, outcome.pictures)
            if not lacks_pictures:
                record.note_logged(entry)
        elif outcome.may_work_later:
            record.put_off(entry)
        else:
            record.abandon(entry)
        for cause, text in outcome.problems.items():
            if cause == NOTICE:
                self._warn_once.say(cause, text)
            else:
                self._warn_once(cause, f"MI at step {entry.step}: {text}")

    def _publish(self, entry: Entry, evaluation: Evaluation, pictures: dict[str, bytes]) -> None:
        record = self._record
        curves = record.curves.after(evaluation, entry.token)
        if evaluation.stage == "fit" and curves.as_list() != record.curves.as_list():
            record.curves = curves
            record.describe()
        for illustrate in self._listeners.illustrators if self._takes_pictures else ():
            try:
                pictures = pictures | illustrate(evaluation)
            except Exception as error:
                message = f"A picture of step {entry.step} was lost to {error!r}. Training goes on."
                self._warn_once(f"picture {type(error)}", message)
        receipt = entry.home.receipt_path(entry.token) if entry.home else None
        self.publisher.publish(evaluation, pictures, curves, receipt)
        later = (each for each in record.entries if each.is_logged and each.token > entry.token)
        with suppress(OSError):
            self.publisher.repeat(map(record.read, later), curves)
