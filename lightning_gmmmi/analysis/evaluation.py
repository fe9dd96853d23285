"""From a snapshot of latents and factors to its evaluation."""

from ..columns.conditions import Condition
from ..estimators.torch_isolation import isolated
from ..parallel.conditional_job import matrix_job
from ..parallel.matrix_job import describe_failures, plan_of
from ..parallel.pool import Runner
from ..parallel.progress import Progress
from ..results.evaluation import Evaluation, Snapshot
from ..results.variables import Variables
from ..sampling.design import SamplingDesign
from ..sampling.rows import design_for_table
from .dependent_factors import notice_of_dependence
from .explorer_rows import sample_rows
from .scores import compute_scores, whole_layer_scores
from .whole_layer import WholeLayerJob, describe_lost

NOTICE = "dependent factors"


def core_seconds(snapshot: Snapshot) -> float:
    """A rough forecast."""
    config, partners = snapshot.context.config, _partners(snapshot).values()
    condition = Condition.among(snapshot.factors, snapshot.given)
    plans = (plan_of(snapshot.latents, f, config, bool(f and condition)) for f in partners)
    seconds = sum(plan.core_seconds for plan in plans)
    table = SamplingDesign.of(snapshot.latents.n_rows, config, 0)
    return seconds + WholeLayerJob(snapshot, table, condition).core_seconds


def evaluate(
    snapshot: Snapshot, runner: Runner, progress: Progress
) -> tuple[Evaluation, dict[str, str]]:
    """The evaluation, and a warning for each kind of trouble. `NOTICE` is only to be said."""
    context, matrices, failures = snapshot.context, {}, []
    with isolated():
        table, of_rows = design_for_table(
            snapshot.latents, snapshot.factors, snapshot.groups, context.config, context.seed
        )
    condition = Condition.among(snapshot.factors, snapshot.given)
    whole_layer = WholeLayerJob(snapshot, table, condition)
    runner.expect(whole_layer.tasks)
    for name, factors in _partners(snapshot).items():
        job = matrix_job(
            snapshot.latents, factors, condition if factors else None, table, context.config
        )
        matrices[name] = job.run(runner, progress)
        failures += job.failures
    across, within = matrices.get("latent_factor"), matrices.get("latent_latent")
    joint, total = whole_layer.run(across, within, runner, progress)
    evaluation = Evaluation(
        **vars(context),
        latent_factor=across,
        latent_latent=within,
        scores=compute_scores(*matrices.values()) | whole_layer_scores(across, joint, total),
        joint=joint,
        _sample=sample_rows(snapshot, table, across or within),
        n_groups=table.n_table_groups,
        given=condition.given if condition else (),
    )
    problems = {"pairs": describe_failures(failures)} if failures else {}
    if of_rows:
        problems["dependent rows"] = of_rows
    if not condition and (notice := notice_of_dependence(snapshot.factors, table, context.config)):
        problems[NOTICE] = notice
    if whole_layer.failures:
        problems["whole layer"] = describe_lost(whole_layer.failures)
    return evaluation, problems


def _partners(snapshot: Snapshot) -> dict[str, Variables | None]:
    """For each matrix that is wanted, the factors; None stands for the latents themselves."""
    wanted = {"latent_factor": snapshot.factors} if snapshot.factors else {}
    return {**wanted, "latent_latent": None} if snapshot.latent_latent else {**wanted}
