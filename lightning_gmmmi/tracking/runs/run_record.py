"""Which evaluations belong to a run, as it goes on, resumes or goes back."""

from ...capture.snapshot import Snapshot
from ...results.context import EvaluationContext
from ...results.evaluation import Evaluation
from ...results.folder import next_token
from ...results.history import History
from .recorded_evaluation import RecordedEvaluation
from .run_storage import RunStorage


class RunRecord:
    def __init__(self, storage: RunStorage) -> None:
        self.history = History()
        self.entries: list[RecordedEvaluation] = []  # the history also keeps earlier runs
        self._storage = storage
        self._restored: list[RecordedEvaluation] = []  # at the start, until training evaluates

    def begin(self, snapshot: Snapshot, position: int | None) -> RecordedEvaluation:
        token = next_token(self.entries[-1].token if self.entries else None)
        step, home = snapshot.context.step, self._storage.folder
        self.entries.append(RecordedEvaluation(step, token, snapshot, home=home, position=position))
        return self.entries[-1]

    def finish(self, entry: RecordedEvaluation, evaluation: Evaluation, packed: bytes) -> None:
        pending_in = entry.home
        entry.finish(evaluation, packed)
        self.history.append(evaluation)
        self._storage.store_finished(self.entries)
        self._storage.drop_pending(entry.token, pending_in)

    def abandon(self, entry: RecordedEvaluation) -> None:
        self.entries.remove(entry)

    def replace(self, entries: list[RecordedEvaluation]) -> None:
        self.entries = entries
        self.history = History(entry.evaluation for entry in entries if entry.evaluation)

    def forget_from(self, step: int) -> None:
        """Training has gone back to before this step."""
        self.replace([entry for entry in self.entries if entry.step < step])
        self._storage.set_aside(step - 1, self.entries)

    def continue_from(self, step: int, position: int | None) -> list[RecordedEvaluation]:
        """Start or resume training. Gives the entries that are not finished."""
        self.entries = [entry for entry in self.entries if not entry.is_after(step, position)]
        self._restored = list(self.entries)
        self._storage.set_aside(step or -1, self.entries)
        self._storage.store_finished(self.entries)
        return [entry for entry in self.entries if entry.evaluation is None]

    def restored_at(
        self, context: EvaluationContext, position: int | None
    ) -> RecordedEvaluation | None:
        """The evaluation that the checkpoint already has of this very point of training, if any."""
        restored, self._restored = self._restored, []
        if context.stage != "fit" or position is None:
            return None
        for entry in restored:
            own = entry.snapshot.context if entry.snapshot else entry.evaluation
            same = entry.step == context.step and entry.position in (None, position)
            if same and own is not None and own.stage == "fit":
                return entry
        return None
