"""From a snapshot of latents and factors to its evaluation."""

from ..results.evaluation import Evaluation, Snapshot
from ..results.variables import Variables
from .matrix_job import MatrixJob, plan_of
from .pool import Runner
from .progress import Progress
from .scores import compute_scores


def forecast(snapshot: Snapshot, runner: Runner) -> Progress:
    config, partners = snapshot.occasion.config, _partners(snapshot).values()
    seconds = sum(plan_of(snapshot.latents, each, config).core_seconds for each in partners)
    return Progress(seconds / runner.n_cores)


def evaluate(
    snapshot: Snapshot, runner: Runner, progress: Progress
) -> tuple[Evaluation, list[str]]:
    """The evaluation, and why each failed pair failed."""
    occasion, matrices, failures = snapshot.occasion, {}, []
    for name, factors in _partners(snapshot).items():
        job = MatrixJob(snapshot.latents, factors, occasion.config, occasion.seed)
        matrices[name] = job.run(runner, progress)
        failures += job.failures
    evaluation = Evaluation(
        **vars(occasion),
        latent_factor=matrices.get("latent_factor"),
        latent_latent=matrices.get("latent_latent"),
        scores=compute_scores(*matrices.values()),
    )
    return evaluation, failures


def _partners(snapshot: Snapshot) -> dict[str, Variables | None]:
    """For each matrix that is wanted, the factors; None stands for the latents themselves."""
    wanted = {"latent_factor": snapshot.factors} if snapshot.factors else {}
    return {**wanted, "latent_latent": None} if snapshot.latent_latent else {**wanted}
