"""`mi_matrix`: every pair of latents and factors."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from ..array_types import Indices
from ..columns.conditions import as_condition
from ..columns.frames import aligned
from ..columns.group_ids import as_groups
from ..columns.inputs import Categorical, as_factors, as_variables, check_same_rows
from ..columns.limits import FEWEST_ROWS, check_pairs, check_width, most_latents
from ..columns.markers import Missing, check_missing
from ..columns.top_k import most_informative
from ..columns.variables import Variables
from ..config import GMMMIConfig, config_or_default, refits, whole_number
from ..errors import InputError, say, warn
from ..estimators.torch_isolation import isolated
from ..parallel.pool import stop_pools, usable_cores
from ..parallel.runner import WORKER_DIED, Runner
from ..results.mi_matrix import MIMatrix
from ..sampling.design import SamplingDesign
from ..sampling.rows import design_for_table
from .dependent_factors import notice_of_dependence
from .forecast import seconds_for
from .matrices.estimate import describe_failures, estimate_matrix
from .matrices.pairs import Pairs

# Less work than this is done before a cold pool would have started.
ROUNDS_WORTH_A_POOL = 10_000  # of `forecast`: about two seconds


def mi_matrix(
    latents: Any,
    factors: Any = None,
    *,
    categorical: Categorical = "auto",
    missing: Missing = None,
    given: Any = None,
    groups: Any = None,
    latent_names: Sequence[str] | None = None,
    factor_names: Sequence[str] | None = None,
    top_k: int | None = None,
    config: GMMMIConfig | None = None,
    seed: int = 0,
    n_workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> MIMatrix:
    """Estimate the MI of each latent with each factor or, without factors, with each other latent.

    Args:
        latents: (N, D) numbers: an array or tensor, dense or sparse, a DataFrame or a dict.
        factors: (N, K) values or labels, in the same forms.
        categorical: "auto", True, False, or the names or indices of the categorical factors.
        missing: Values that mean no label, such as [255, "Unknown"], or a dict of those by factor.
            Their rows are left out for that factor. [] says that there are none.
        given: What each entry is conditioned on: (N, k) numbers or classes in the same forms,
            names of factors, or "other_factors" for each factor given all the others.
        groups: An id for each row, such as its patient or sentence, if rows are not independent.
            The result is then the MI that holds for new groups. False says that they are.
        latent_names: Default: the data's own, or z0, z1, ...
        factor_names: Default: the data's own, or f0, f1, ...
        top_k: Keep only the k latents that spread most about their median.
        config: The estimator's settings.
        seed: The same seed gives the same result with any number of workers.
        n_workers: Worker processes, at most one for each core; 0 computes in this process.
        executor: Any `concurrent.futures.Executor`, in place of the built-in pool.
        progress: Show a progress bar. Default: on long jobs, after a notice of how long.

    Returns:
        The (D, K) or (D, D) matrix. Beyond `config.max_fits` pairs, a first pass counts every pair
        and only those that matter most are fitted; `method` says which. A pair that cannot be
        estimated is NaN, and flagged "failed".

    Example:
        >>> latents = np.random.default_rng(0).normal(size=(1000, 3))
        >>> matrix = mi_matrix(latents, {"side": latents[:, 1] > 0})
        >>> matrix.significant()[:, 0].tolist()
        [False, True, False]
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    check_missing(missing)
    latents, factors, given, groups = aligned(
        latents=latents, factors=factors, given=given, groups=groups
    )
    rows, columns, numbers = checked_variables(
        latents, factors, groups, categorical, missing, latent_names, factor_names, top_k, config
    )
    condition = as_condition(given, rows, columns, numbers, not refits(config), missing)
    labelled = columns, condition and condition.variables
    check_missing(missing, [name for each in labelled if each for name in each.names])
    table = checked_design(rows, columns, numbers, config, seed)
    pairs = Pairs(rows, columns, table, config, condition)
    if condition is None and (notice := notice_of_dependence(columns, table, config)):
        say(notice)
    return estimated(pairs, n_workers, executor, progress)


def estimated(
    pairs: Pairs, n_workers: int | None, executor: Executor | None, progress: bool | None
) -> MIMatrix:
    plan = pairs.plan
    what = f"MI for {plan.n_pairs:,} pairs of {plan.n_rows:,} rows"
    with running(what, plan.n_rounds, n_workers, executor, plan.config, progress) as runner:
        matrix, failures = estimate_matrix(pairs, runner)
    if failures:
        warn(describe_failures(failures))
    return matrix


def checked_variables(
    latents: Any,
    factors: Any,
    groups: Any,
    categorical: Categorical,
    missing: Missing,
    latent_names: Sequence[str] | None,
    factor_names: Sequence[str] | None,
    top_k: int | None,
    config: GMMMIConfig,
) -> tuple[Variables, Variables | None, Indices | None]:
    top_k = None if top_k is None else whole_number("top_k", top_k, 1)
    limit = None if top_k else most_latents(config)
    rows = as_variables(latents, "latents", prefix="z", names=latent_names, max_columns=limit)
    rows = rows.take(most_informative(rows.values, top_k))
    check_width(len(rows), (rows.n_rows, len(rows)), "latents", most_latents(config))
    numbers = as_groups(groups, rows.n_rows)
    columns = (
        None
        if factors is None
        else as_factors(factors, factor_names, categorical, config, numbers, missing)
    )
    if columns is not None:
        check_same_rows(latents=rows, factors=columns)
    check_size(rows, columns, config)
    return rows, columns, numbers


def check_size(x: Variables, y: Variables | None, config: GMMMIConfig) -> None:
    """Enough rows, and not too many pairs."""
    if x.n_rows < FEWEST_ROWS:
        raise InputError(f"Expected at least {FEWEST_ROWS} rows, but there are {x.n_rows}.")
    check_pairs(len(x), None if y is None else len(y), config)


def checked_design(
    x: Variables, y: Variables | None, groups: Indices | None, config: GMMMIConfig, seed: int
) -> SamplingDesign:
    with isolated():
        table, warning = design_for_table(x, y, groups, config, seed)
    if warning:
        warn(warning)
    return table


@contextmanager
def running(
    what: str,
    n_rounds: float,
    n_workers: int | None,
    executor: Executor | None,
    config: GMMMIConfig,
    progress: bool | None,
) -> Iterator[Runner]:
    """For work that its caller waits for, of so many rounds of `forecast`."""
    worth_a_pool = n_rounds > ROUNDS_WORTH_A_POOL and usable_cores() > 1
    runner = Runner.choose(n_workers, executor, config, usable_cores() if worth_a_pool else 0)
    tracked = runner.progress
    if progress is not False:
        tracked.seconds = seconds_for(n_rounds) / runner.n_cores
        tracked.announce(what, "To shorten that, lower top_k or max_fits, or pass fewer rows.")
    try:
        with tracked.shown(progress, delay=2):
            yield runner
    except KeyboardInterrupt:
        stop_pools()
        raise
    if runner.n_restarts:
        warn(WORKER_DIED)
