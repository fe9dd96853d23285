"""From a snapshot of latents and factors to its evaluation."""

from ..results.evaluation import Evaluation, Snapshot
from .matrix import estimate_matrix
from .pool import Runner
from .scores import compute_scores


def evaluate(snapshot: Snapshot, runner: Runner) -> tuple[Evaluation, list[str]]:
    """The evaluation, and why each failed pair failed."""
    occasion = snapshot.occasion
    how = occasion.config, occasion.seed, runner
    latent_latent, failures = estimate_matrix(snapshot.latents, None, *how)
    latent_factor = None
    scores = {}
    if snapshot.factors is not None:
        latent_factor, more_failures = estimate_matrix(snapshot.latents, snapshot.factors, *how)
        failures += more_failures
        scores = compute_scores(latent_factor)
    scores |= compute_scores(latent_latent)
    evaluation = Evaluation(
        **vars(occasion), latent_factor=latent_factor, latent_latent=latent_latent, scores=scores
    )
    return evaluation, failures
