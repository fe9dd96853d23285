"""One evaluation of a run, from its snapshot to its stored result."""

from dataclasses import dataclass

from ...capture.snapshot import Snapshot
from ...results.archive import pack_evaluation
from ...results.evaluation import Evaluation
from ...results.findings import examples_of, sample_of, with_its_layers, without
from ...results.folder import ResultsFolder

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
        # Checkpoints get shared, and the rows and examples are the user's data.
        if any(sample_of(each) or examples_of(each) for each in with_its_layers(evaluation)):
            evaluation = without(evaluation, "_sample", "_examples")
            is_wide = len(packed) > MOST_BYTES_IN_CHECKPOINT and _has_wide_square(evaluation)
            self.abridged = packed = packed if is_wide else pack_evaluation(evaluation)
        self.lacks_matrices = len(packed) > MOST_BYTES_IN_CHECKPOINT
        if self.lacks_matrices:
            self.abridged = _without_large_matrices(evaluation)


def _has_wide_square(evaluation: Evaluation) -> bool:
    """One that is surely too large, and slow to pack: a pair takes a byte for each replicate."""
    squares = filter(None, (each.latent_latent for each in with_its_layers(evaluation)))
    n_pairs = sum(each.mean.size // 2 for each in squares)
    return n_pairs * evaluation.config.n_bootstrap > 2 * MOST_BYTES_IN_CHECKPOINT


def _without_large_matrices(evaluation: Evaluation) -> bytes:
    """Without the latent-latent matrix or, if that is still large, with the scores alone."""
    evaluation = without(evaluation, "latent_latent")
    packed = pack_evaluation(evaluation)
    is_small = len(packed) <= MOST_BYTES_IN_CHECKPOINT
    return packed if is_small else pack_evaluation(without(evaluation, "latent_factor"))
