"""Which of several nested tables to trust, and what the rest would add."""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats, Indices
from ..sampling.error_budget import ErrorBudget, spread_of_range
from ..significance import affordable_dofs, chance_gain, critical_z
from .extrapolation import beyond_finest
from .jackknife import Jackknife


@dataclass(frozen=True)
class Choice:
    """(P,) each."""

    depth: Indices
    value: Floats  # in nat, with what finer bins would add
    surely: Floats  # the most that any depth shows beyond chance
    errors: ErrorBudget


def at_best_depth(
    values: Floats,
    rare_rows: Floats,
    dofs: Floats,
    n_rows: Floats,
    allowed: tuple[Indices | int, int],
    jackknife: Jackknife | None = None,
    variance: float = 0.0,
) -> Choice:
    """As in a full fit: one halving past what is sure, or finer while that is affordable.

    Args:
        values: (depths, P) estimates from tables, finest first.
        rare_rows: (depths, P) their errors of that name.
        dofs: (depths, P) their degrees of freedom.
        n_rows: (P,).
        allowed: The finest depth that may be chosen, and the coarsest unless that is finer.
        jackknife: Of the values, if rows come in groups.
        variance: Of the pointwise MI that a model has found already.
    """
    n_depths, pairs = len(values), np.arange(len(n_rows))
    inflation = jackknife.inflation(dofs, n_rows) if jackknife else np.ones_like(dofs)
    noise = inflation * np.sqrt(dofs.clip(0) / 2) / n_rows
    overfitting = jackknife.error(noise) if jackknife else 0 * noise
    values = values - jackknife.bias if jackknife else values
    sure = values - inflation * chance_gain(dofs, n_depths) / n_rows
    if jackknife:
        # New groups would score about as much too low as these scored too high (Stone 1977).
        sure -= jackknife.bias.clip(0) + critical_z() * np.hypot(overfitting, rare_rows)
    finest = np.minimum(allowed[0], n_depths - 2)
    coarsest = np.maximum(finest, allowed[1])
    depths = np.arange(n_depths)[:, None]
    sure[depths < finest + 0 * pairs] = -np.inf
    surely = sure.max(0).clip(0)
    sure_depth = np.where(surely > 0, sure.argmax(0), n_depths + 1)
    too_noisy = (inflation * dofs > affordable_dofs(variance + 2 * surely, n_rows)).sum(0)
    depth = np.minimum(sure_depth - 1, too_noisy).clip(finest, coarsest)

    def at(depth: Indices) -> Choice:
        ladder = [values[np.minimum(depth + back, n_depths - 1), pairs] for back in (2, 1, 0)]
        rest, errors = beyond_finest(ladder[0], ladder[1], ladder[2], noise[depth, pairs])
        own = ErrorBudget(overfitting=overfitting[depth, pairs], rare_rows=rare_rows[depth, pairs])
        if jackknife:
            # Among few groups much is real that is not sure, so there its error counts anyway.
            # So does what finer tables hint at, up to the first whose bins hold too few groups.
            is_finer = (depths < depth) & (depths >= finest - 1)
            hinted = (values - np.hypot(noise, overfitting) - ladder[2]) * is_finer
            errors += ErrorBudget(resolution=hinted.max(0).clip(0))
        else:
            errors *= surely > 0
        return Choice(depth, ladder[2] + (surely > 0) * rest, surely, errors + own)

    # With few groups, the halving past what is sure may cost more than it finds.
    if jackknife:
        coarser = np.minimum(depth + 1, coarsest)
        is_better = (coarser <= sure_depth) & (at(coarser).errors.total < at(depth).errors.total)
        depth = np.where(is_better, coarser, depth)
    return at(depth)


def error_of_fine_structure(surely: Floats, coarsest: Floats) -> ErrorBudget:
    """Where the coarsest bins see under half of what is sure, gains follow no series.

    Needed by test_the_first_pass_knows_that_it_misses_a_board.
    """
    return ErrorBudget(resolution=spread_of_range((surely - 2 * coarsest.clip(0)).clip(0)))
