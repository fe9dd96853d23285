"""From a snapshot of latents and factors to its evaluation."""

from ..results.evaluation import Evaluation, Snapshot
from ..results.variables import Variables
from .matrix_job import MatrixJob, plan_of
from .pool import Runner
from .progress import Progress
from .sampling import sample_rows
from .scores import compute_scores, whole_layer_scores
from .whole_layer import WholeLayerJob


def core_seconds(snapshot: Snapshot) -> float:
    """A rough forecast."""
    config, partners = snapshot.occasion.config, _partners(snapshot).values()
    seconds = sum(plan_of(snapshot.latents, each, config).core_seconds for each in partners)
    return seconds + WholeLayerJob(snapshot).core_seconds


def evaluate(
    snapshot: Snapshot, runner: Runner, progress: Progress
) -> tuple[Evaluation, list[str]]:
    """The evaluation, and why each failed pair failed."""
    occasion, matrices, failures = snapshot.occasion, {}, []
    whole_layer = WholeLayerJob(snapshot)
    runner.expect(whole_layer.tasks)
    for name, factors in _partners(snapshot).items():
        job = MatrixJob(snapshot.latents, factors, occasion.config, occasion.seed)
        matrices[name] = job.run(runner, progress)
        failures += job.failures
    across, within = matrices.get("latent_factor"), matrices.get("latent_latent")
    joint, total = whole_layer.run(across, within, runner, progress)
    evaluation = Evaluation(
        **vars(occasion),
        latent_factor=across,
        latent_latent=within,
        scores=compute_scores(*matrices.values()) | whole_layer_scores(across, joint, total),
        joint=joint,
        _sample=sample_rows(snapshot, across or within),
    )
    return evaluation, failures


def _partners(snapshot: Snapshot) -> dict[str, Variables | None]:
    """For each matrix that is wanted, the factors; None stands for the latents themselves."""
    wanted = {"latent_factor": snapshot.factors} if snapshot.factors else {}
    return {**wanted, "latent_latent": None} if snapshot.latent_latent else {**wanted}
