"""The work for one evaluation, and the thread that does it while training goes on."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from ..analysis.evaluation import core_seconds, evaluate
from ..capture.snapshot import Snapshot
from ..drawing.grid import Grid
from ..parallel.progress import Progress
from ..parallel.runner import Runner
from ..results.archive import pack_evaluation
from ..results.evaluation import Evaluation, depth_figure, grids
from ..results.folder import ResultsFolder
from ..results.mi_matrix import CARD
from .runs.recorded_evaluation import RecordedEvaluation

Source = Snapshot | tuple[Evaluation, bytes]  # the latter was estimated before a resume


@dataclass
class Outcome:
    evaluation: Evaluation | None = None
    packed: bytes = b""
    pictures: dict[str, bytes] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)  # warnings, by kind


def work(
    token: str,
    source: Source,
    runner: Runner,
    progress: Progress,
    folder: ResultsFolder | None,
    with_pictures: bool,
) -> Outcome:
    """Estimate, store and draw. Whatever goes wrong is reported in the outcome."""
    outcome = Outcome()
    try:
        if isinstance(source, Snapshot):
            evaluation, outcome.problems = evaluate(source, replace(runner, progress=progress))
            source = evaluation, pack_evaluation(evaluation)
        evaluation, outcome.packed = source
        outcome.evaluation = evaluation
        # Stored at once, in case the process is killed. The record retries, and reports.
        with suppress(OSError):
            if folder is not None:
                folder.add(token, evaluation.step, outcome.packed)
        if with_pictures:
            outcome.pictures = runner.run(partial(draw, pictures_of(evaluation)))
    except Exception as error:
        what = "The MI figures were" if outcome.evaluation else "An MI evaluation was"
        outcome.problems["job"] = f"{what} lost to {error!r}. Training goes on."
    return outcome


def pictures_of(evaluation: Evaluation) -> dict[str, Callable[[], Any]]:
    """What draws each figure, with no more of the evaluation than it shows."""
    subtitle = f", step {evaluation.step}"
    cards = {name: partial(_card, grid, subtitle) for name, grid in grids(evaluation, CARD).items()}
    depth = depth_figure(evaluation, subtitle)
    return {**cards, "layers": depth} if depth else {**cards}


def draw(figures: dict[str, Callable[[], Any]]) -> dict[str, bytes]:
    """As PNG files. This runs in a worker, and only there does Matplotlib load."""
    from ..drawing.canvas import png

    return {name: png(figure()) for name, figure in figures.items()}


def _card(grid: Grid, subtitle: str) -> Any:
    from ..drawing.heatmap import plot_card

    return plot_card(grid, subtitle)


class JobQueue:
    """One evaluation at a time, in order. The thread only waits for workers."""

    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="lightning-gmmmi")
        self._jobs: deque[tuple[RecordedEvaluation, Future[Outcome], Progress]] = deque()
        self._has_announced = False

    def __len__(self) -> int:
        return len(self._jobs)

    def submit(
        self, entry: RecordedEvaluation, source: Source, folder: ResultsFolder | None, draw: bool
    ) -> None:
        progress = self._forecast(source) if isinstance(source, Snapshot) else Progress()
        job = partial(work, entry.token, source, self.runner, progress, folder, draw)
        if self.runner.n_workers:
            future = self._thread.submit(job)
        else:
            # A thread would fight the training loop for the interpreter.
            future = Future()
            with progress.shown():
                future.set_result(job())
        self._jobs.append((entry, future, progress))

    def _forecast(self, snapshot: Snapshot) -> Progress:
        progress, latents = Progress(core_seconds(snapshot) / self.runner.n_cores), snapshot.latents
        if progress.is_long and not self._has_announced:
            self._has_announced, n_layers = True, len(snapshot.layers)
            what = f"{n_layers:,} layers" if n_layers else f"{len(latents):,} latents"
            progress.announce(
                f"Each MI evaluation of {what} and {latents.n_rows:,} rows",
                "To shorten that, pass latent_latent=False or joint=False, lower top_k, "
                "max_samples or max_fits, or raise n_workers.",
            )
        return progress

    def finished(self, leave_at_most: int) -> Iterator[tuple[RecordedEvaluation, Outcome]]:
        """Those that are done, waiting for more if need be."""
        while self._jobs and (self._jobs[0][1].done() or len(self._jobs) > leave_at_most):
            entry, future, progress = self._jobs[0]
            with progress.shown(False if future.done() else None):
                outcome = future.result()
            self._jobs.popleft()
            yield entry, outcome

    def close(self) -> None:
        """Give up what is left, without waiting."""
        self.runner.cancelled.set()
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._jobs.clear()
