"""From a snapshot of latents and factors to its evaluation."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from ..capture.snapshot import Snapshot
from ..columns.conditions import Condition
from ..columns.variables import Variables
from ..errors import OnceWarner
from ..estimators.torch_isolation import isolated
from ..parallel.job import Job
from ..parallel.runner import Runner
from ..results.evaluation import Evaluation
from ..results.findings import from_rows
from ..results.usage import with_holders
from ..sampling.design import SamplingDesign
from ..sampling.rows import design_for_table
from ..version import __version__
from .dependent_factors import notice_of_dependence
from .explorer_rows import sample_rows
from .matrices.estimate import describe_failures, estimate_matrix
from .matrices.factor_models import FactorModels, confounders_by_factor, fit_factor_models
from .matrices.pairs import Pairs
from .matrix import running
from .scores import compute_scores, whole_layer_scores
from .unit_examples import unit_examples
from .whole_layer import WholeLayerJob, describe_lost

NOTICE = "dependent factors"
LAYERS_WITH_FULL_ROOM = 8  # more layers share the room that so many have for the explorer

Outcome = tuple[Evaluation, dict[str, str]]


def n_rounds_of(snapshot: Snapshot) -> float:
    """Its work, as `forecast` counts it."""
    layers = (snapshot.of_layer(read()) for read in snapshot.layers.values())
    return sum(map(_n_rounds, layers)) + (_n_rounds(snapshot) if snapshot.latents else 0)


def _n_rounds(snapshot: Snapshot) -> float:
    condition = Condition.among(snapshot.factors, snapshot.given)
    table = SamplingDesign.of(snapshot.latents.n_rows, snapshot.context.config, 0, snapshot.groups)
    of_matrices = sum(each.plan.n_rounds for each in _wanted(snapshot, table, condition).values())
    return of_matrices + WholeLayerJob(snapshot, table, condition).n_rounds


def evaluate_and_wait(
    snapshot: Snapshot,
    n_workers: int | None,
    executor: Executor | None,
    progress: bool | None,
    warn_once: OnceWarner,
) -> Evaluation:
    what, config = f"MI for {snapshot.latents.n_rows:,} rows", snapshot.context.config
    with running(what, n_rounds_of(snapshot), n_workers, executor, config, progress) as runner:
        evaluation, problems = evaluate(snapshot, runner)
    for kind, problem in problems.items():
        (warn_once.say if kind == NOTICE else warn_once)(problem, problem)
    return evaluation


def evaluate(snapshot: Snapshot, runner: Runner) -> Outcome:
    """The evaluation, and a warning for each kind of trouble. `NOTICE` is only to be said."""
    models = _factor_models(snapshot, runner)
    own, problems = _of_latents(snapshot, models, runner) if snapshot.latents else (None, {})
    if own and not snapshot.layers:
        return own, problems
    names, found = list(snapshot.layers), _of_layers(snapshot, models, runner)
    layers = {name: found[index][0] for index, name in enumerate(names)}
    for index, name in enumerate(names):
        for kind, text in found[index][1].items():
            problems.setdefault(kind, text if kind == NOTICE else f"In the layer {name!r}: {text}")
    if own is None:
        first, nothing = layers[names[0]], {"latent_factor": None, "latent_latent": None}
        own = replace(first, **nothing, scores={}, joint={}, _sample=None, _examples=None)  # type: ignore[arg-type]
    return replace(own, layers=layers), problems


def _factor_models(snapshot: Snapshot, runner: Runner) -> FactorModels:
    """For each layer in which no row is a copy of another."""
    factors, context = snapshot.factors, snapshot.context
    if not factors or (condition := Condition.among(factors, snapshot.given)) is None:
        return ()
    table = SamplingDesign.of(factors.n_rows, context.config, context.seed, snapshot.groups)
    ws = confounders_by_factor(condition, table, context.config)
    return fit_factor_models(factors, ws, table, runner)


def _of_layers(snapshot: Snapshot, models: FactorModels, runner: Runner) -> list[Outcome]:
    """Each worker takes whole layers, if there are enough. Few are in memory at any time."""
    share, shared = (
        min(1.0, LAYERS_WITH_FULL_ROOM / len(snapshot.layers)),
        snapshot.of_layer(snapshot.latents.take([])),
    )
    tasks = [partial(_of_layer, shared, models, read, share) for read in snapshot.layers.values()]
    if len(tasks) >= runner.n_workers:
        return runner.gather(Job("MI", "layer", tasks, [1] * len(tasks)))
    return [task(runner) for task in tasks]


def _of_layer(
    shared: Snapshot,
    models: FactorModels,
    read: Callable[[], Variables],
    share: float,
    runner: Runner | None = None,
) -> Outcome:
    return _of_latents(shared.of_layer(read()), models, runner or Runner(0), share)


def _of_latents(
    snapshot: Snapshot, models: FactorModels, runner: Runner, share: float = 1.0
) -> Outcome:
    """`share` is that of the explorer's room for one layer."""
    context, matrices, failures = snapshot.context, {}, []
    with isolated():
        table, of_rows = design_for_table(
            snapshot.latents,
            snapshot.factors,
            snapshot.groups,
            context.config,
            context.seed,
            snapshot.is_quantised,
        )
    condition = Condition.among(snapshot.factors, snapshot.given)
    models = () if table.has_copies else models
    whole_layer = WholeLayerJob(snapshot, table, condition, runner.n_workers, models)
    for name, pairs in _wanted(snapshot, table, condition, models).items():
        matrices[name], failed = estimate_matrix(pairs, runner)
        failures += failed
    across, within = matrices.get("latent_factor"), matrices.get("latent_latent")
    joint, total = whole_layer.run(across, within, runner)
    usage = snapshot.usage
    if usage and across and context.posterior == "sample":
        usage = with_holders(usage, across)
    evaluation = Evaluation(
        **vars(context),
        latent_factor=across,
        latent_latent=within,
        scores=compute_scores(*matrices.values()) | whole_layer_scores(across, joint, total),
        joint=joint,
        usage=usage,
        _sample=sample_rows(snapshot, table, across or within, share),
        _examples=unit_examples(snapshot, table, across or within, share),
        n_groups=table.n_table_groups,
        given=condition.given if condition else (),
        version=__version__,
    )
    problems = {"pairs": describe_failures(failures)} if failures else {}
    if of_rows:
        problems["dependent rows"] = of_rows
    if not condition and (notice := notice_of_dependence(snapshot.factors, table, context.config)):
        problems[NOTICE] = notice
    if whole_layer.failures:
        problems["whole layer"] = describe_lost(whole_layer.failures)
    # The factors tell the rows, since the latents differ from layer to layer and step to step.
    return from_rows(evaluation, table.fingerprints(snapshot.factors)), problems


def _wanted(
    snapshot: Snapshot,
    table: SamplingDesign,
    condition: Condition | None,
    models: FactorModels = (),
) -> dict[str, Pairs]:
    """By the name of their matrix."""
    latents, config, wanted = snapshot.latents, snapshot.context.config, {}
    if snapshot.factors:
        wanted["latent_factor"] = Pairs(latents, snapshot.factors, table, config, condition, models)
    if snapshot.latent_latent:
        wanted["latent_latent"] = Pairs(latents, None, table, config)
    return wanted
