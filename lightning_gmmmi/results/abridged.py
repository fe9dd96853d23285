"""Small copies of a result, for checkpoints.

They never hold the explorer's rows or examples. Checkpoints get shared, and those are users' data.
"""

from .archive import pack_evaluation
from .evaluation import Evaluation
from .findings import with_its_layers, without

MOST_BYTES = 2**20


def pack_summary(evaluation: Evaluation) -> bytes:
    """The scores and `joint`."""
    parts = "_sample", "_examples", "latent_latent", "latent_factor", "usage", "_pictured"
    return pack_evaluation(without(evaluation, *parts))


def pack_abridged(evaluation: Evaluation) -> tuple[bytes, bool]:
    """As much as is small enough, and whether that lacks a matrix."""
    whole = without(evaluation, "_sample", "_examples")
    for choice in filter(_may_fit, (whole, without(whole, "latent_latent"))):
        if len(packed := pack_evaluation(choice)) <= MOST_BYTES:
            return packed, choice is not whole
    return b"", True


def _may_fit(evaluation: Evaluation) -> bool:
    """A wide matrix is slow to pack. Each of its pairs takes over half a byte for a replicate."""
    parts = with_its_layers(evaluation)
    matrices = filter(None, (own for e in parts for own in (e.latent_factor, e.latent_latent)))
    n_pairs = sum(each.mean.size // (1 + each.symmetric) for each in matrices)
    return n_pairs * evaluation.config.n_bootstrap <= 2 * MOST_BYTES
