"""The work for one evaluation, and the thread that does it while training goes on."""

import threading
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from functools import partial

from ..analysis.evaluation import evaluate, n_rounds_of
from ..analysis.forecast import seconds_for
from ..capture.snapshot import Snapshot
from ..parallel.pool import GLANCE_SECONDS
from ..parallel.runner import WORKER_DIED, Runner
from ..progress import Progress
from ..results.archive import pack_evaluation
from ..results.evaluation import Evaluation
from ..results.pictures import PicturedRows, draw, pictures_of
from .runs.entry import Entry


@dataclass
class Outcome:
    evaluation: Evaluation | None = None
    packed: bytes = b""
    pictures: dict[str, bytes] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)  # warnings, by their cause
    may_work_later: bool = False  # whether a failure was the workers', and not the rows'


def work(
    entry: Entry, runner: Runner, rows: PicturedRows, with_pictures: bool, outcome: Outcome
) -> None:
    """Estimate, store and draw, as far as that is not done. The outcome fills as it goes."""
    try:
        if entry.is_finished or entry.file():
            outcome.packed = entry.result()
            evaluation = entry.evaluation()
        else:
            evaluation, outcome.problems = evaluate(entry.rows(), runner)
            evaluation = rows.settle(evaluation)
            outcome.packed = pack_evaluation(evaluation)
            with suppress(OSError):  # the record tries again, and reports
                entry.store(outcome.packed)
        outcome.evaluation = evaluation
        if with_pictures:
            figures = pictures_of(evaluation)
            drawn = dict(runner.run_all([partial(draw, each) for each in figures.values()]))
            outcome.pictures = {name: drawn[index] for index, name in enumerate(figures)}
    except Exception as error:
        if runner.cancelled.is_set():  # which is then the cause
            return
        outcome.may_work_later = isinstance(error, BrokenExecutor | MemoryError)
        what = "The figures were" if outcome.evaluation else "The evaluation was"
        text = f"{what} lost to {error!r}. Training goes on."
        if outcome.may_work_later and not outcome.evaluation and entry.home:
            text += " Its rows are kept, and a resumed run estimates them again."
        outcome.problems[f"{what} {type(error)}"] = text
    else:
        if runner.n_restarts:
            outcome.problems["worker"] = WORKER_DIED


@dataclass(frozen=True, eq=False)
class Queued:
    entry: Entry
    outcome: Outcome
    runner: Runner
    done: Future[None]
    here: Callable[[], None] | None  # its work, if no thread does it

    def wait(self, interruptible: AbstractContextManager[None]) -> None:
        self.runner.most_at_once = None
        with self.runner.progress.shown(), interruptible:  # a half-made bar would complain
            if self.here is not None:
                self.done.set_result(self.here())
            # A signal that lands in another thread would not end a wait without a timeout.
            while not self.done.done():
                wait([self.done], GLANCE_SECONDS)


class EvaluationQueue:
    """One evaluation at a time, in order. The thread only waits for workers."""

    def __init__(self) -> None:
        self.queued: deque[Queued] = deque()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="lightning-gmmmi")
        self._cancelled = threading.Event()
        self._has_announced = False
        self._seconds_of_round = 0.0
        self.has_used_workers = False

    def __len__(self) -> int:
        return len(self.queued)

    def __contains__(self, entry: Entry) -> bool:
        return any(each.entry is entry for each in self.queued)

    def submit(self, entry: Entry, runner: Runner, rows: PicturedRows, with_pictures: bool) -> None:
        runner.cancelled = self._cancelled
        self.has_used_workers |= runner.n_workers > 0
        if entry.snapshot is not None:
            runner.progress = self._forecast(entry.snapshot, runner.n_cores)
        job = partial(work, entry, runner, rows, with_pictures, outcome := Outcome())
        # Without workers, a thread would fight the training loop for the interpreter.
        done, here = (self._thread.submit(job), None) if runner.n_workers else (Future(), job)
        self.queued.append(Queued(entry, outcome, runner, done, here))

    def keep_only(self, entries: Collection[Entry]) -> None:
        """The run has gone back, and the others are no longer part of it."""
        for queued in [each for each in self.queued if each.entry not in entries]:
            queued.entry.is_abandoned = True
            queued.done.cancel()
            self.queued.remove(queued)

    def _forecast(self, snapshot: Snapshot, n_cores: int) -> Progress:
        n_rounds, latents = n_rounds_of(snapshot), snapshot.latents
        if n_rounds and not self._seconds_of_round:  # once, since training waits for it
            self._seconds_of_round = seconds_for(n_rounds) / n_rounds
        progress = Progress(n_rounds * self._seconds_of_round / n_cores)
        if progress.is_long and not self._has_announced:
            self._has_announced, n_layers = True, len(snapshot.layers)
            what = f"{n_layers:,} layers" if n_layers else f"{len(latents):,} latents"
            progress.announce(
                f"Each MI evaluation of {what} and {latents.n_rows:,} rows",
                "To shorten that, pass latent_latent=False or joint=False, lower top_k, "
                "max_samples or max_fits, or raise n_workers.",
            )
        return progress

    def close(self) -> None:
        """Give up what is left, without waiting."""
        self._cancelled.set()
        self._thread.shutdown(wait=False, cancel_futures=True)
