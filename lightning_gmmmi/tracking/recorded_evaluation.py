"""One evaluation of a run, from its snapshot to its stored result."""

from dataclasses import dataclass, replace

from ..results.archive import pack_evaluation
from ..results.evaluation import Evaluation, Snapshot, sample_of
from ..results.folder import ResultsFolder

MOST_BYTES_IN_CHECKPOINT = 2**20  # for each evaluation


@dataclass(eq=False)
class RecordedEvaluation:
    step: int
    token: str
    snapshot: Snapshot | None = None  # until it is finished
    evaluation: Evaluation | None = None
    packed: bytes = b""
    home: ResultsFolder | None = None  # where its snapshot or its result is to be found
    abridged: bytes = b""  # of a result that is large or has rows, what a checkpoint holds
    lacks_matrices: bool = False  # whether `abridged` leaves out more than the rows
    position: int | None = None  # training batches before it, where they are known

    def is_after(self, step: int, position: int | None) -> bool:
        if position is None or self.position is None:
            return self.step > step
        return self.position > position

    def finish(self, evaluation: Evaluation, packed: bytes) -> None:
        self.evaluation, self.packed, self.snapshot = evaluation, packed, None
        self.lacks_matrices = len(packed) > MOST_BYTES_IN_CHECKPOINT
        if self.lacks_matrices:
            self.abridged = _without_large_matrices(evaluation)
        elif sample_of(evaluation):  # checkpoints get shared, and the rows are the user's data
            self.abridged = pack_evaluation(replace(evaluation, _sample=None))


def _without_large_matrices(evaluation: Evaluation) -> bytes:
    """Without the latent-latent matrix or, if that is still large, with the scores alone."""
    evaluation = replace(evaluation, latent_latent=None, _sample=None)
    packed = pack_evaluation(evaluation)
    is_small = len(packed) <= MOST_BYTES_IN_CHECKPOINT
    return packed if is_small else pack_evaluation(replace(evaluation, latent_factor=None))
