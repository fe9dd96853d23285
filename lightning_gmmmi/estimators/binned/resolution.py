"""Which of several nested tables to trust, and what the rest would add."""

from dataclasses import dataclass

import numpy as np

from ...array_types import Floats, Indices
from ...mixture.gaussians import TINY
from ...sampling.error_budget import ErrorBudget, spread_of_range
from ...significance import affordable_dofs, chance_gain, critical_z
from ..extrapolation import beyond_finest
from ..log_counts import MOST_CLUMPING
from .bins import DEPTHS


@dataclass(frozen=True)
class NestedTables:
    """What the tables of P pairs show at each depth, finest first. (depths, P) each."""

    values: Floats  # in nat, as for rows alone
    rare_rows: Floats  # their errors of that name
    dofs: Floats
    of_groups: Floats  # what groups add to the values
    clumping: Floats  # the same for the cells alone, and not their margins


@dataclass(frozen=True)
class Choice:
    """(P,) each."""

    depth: Indices
    value: Floats  # in nat, with what finer bins would add
    scale: Floats  # by which that addition scales the value, and so its replicates
    errors: ErrorBudget


def at_best_depth(tables: NestedTables, n_rows: Floats, group_size: float) -> Choice:
    """As in a full fit: one halving past what is sure, or finer while that is affordable."""
    # The next order of the correction for groups, which is also taken for its error.
    overfitting = (tables.clumping - tables.clumping[-1]) ** 2
    values, dofs = tables.values - tables.of_groups - overfitting, tables.dofs
    excess = 2 * n_rows * (tables.of_groups + overfitting).clip(0)
    (n_depths, n_pairs), inflation = values.shape, _inflation(dofs, excess, group_size)
    depths, pairs = np.arange(n_depths)[:, None], np.arange(n_pairs)
    noise = inflation * np.sqrt(dofs.clip(0) / 2) / n_rows
    sure = values - inflation * chance_gain(dofs, DEPTHS) / n_rows - critical_z() * overfitting

    of_two_bins = (dofs > 0).sum(0) - 1
    last = of_two_bins.clip(0, n_depths - 2)
    finest = np.minimum((tables.clumping > MOST_CLUMPING).sum(0), last)
    allowed = np.where(depths >= finest, sure, -np.inf)
    surely = allowed.max(0).clip(0)
    sure_depth = np.where(surely > 0, allowed.argmax(0), n_depths + 1)
    too_noisy = (inflation * dofs > affordable_dofs(2 * surely, n_rows)).sum(0)
    # Where groups make tables κ times as noisy, they may have 1 / κ as many cells.
    coarsest_allowed = DEPTHS - 2 + np.rint(np.log2(inflation[DEPTHS - 2]) / 2).astype(np.intp)
    # Two bins a side would see only (2 / π)² of a weak correlation's MI.
    coarsest_allowed = np.minimum(last, np.minimum(coarsest_allowed, of_two_bins - 1)).clip(finest)
    depth = np.minimum(sure_depth - 1, too_noisy).clip(finest, coarsest_allowed)

    coarsest, coarser, value = (
        values[(depth + k).clip(max=n_depths - 1), pairs] for k in (2, 1, 0)
    )
    rest, errors = beyond_finest(coarsest, coarser, value, noise[depth, pairs])
    rest = np.minimum(rest, surely)  # or a false alarm would be extrapolated
    value, scale = value + rest, 1 + rest / np.maximum(value, rest + TINY)
    errors += ErrorBudget(
        resolution=(sure.max(0) - value).clip(0),  # seen only by bins with too few groups
        overfitting=overfitting[depth, pairs],
        rare_rows=tables.rare_rows[depth, pairs],
    )
    # Where the coarsest bins see under half of what is sure, gains follow no series.
    fine = (surely - 2 * values[DEPTHS - 1].clip(0)).clip(0)
    return Choice(depth, value, scale, errors + ErrorBudget(resolution=spread_of_range(fine)))


def _inflation(dofs: Floats, excess: Floats, group_size: float) -> Floats:
    """κ: by what factor tables with d degrees of freedom are noisier than χ² says.

    2 N times the noise is Σ λ χ²(1), where each λ lies between 1 and the size of a group (Rao and
    Scott 1981), and κ² is the mean of λ². The correction for groups gives the `excess`, Σ (λ - 1).
    At worst that lies in √d terms: one for each bin of a column that is constant in each group.
    """
    largest = np.minimum(1 + excess / np.sqrt(dofs.clip(1)), group_size)
    return np.asarray(np.sqrt(1 + excess * (largest + 1) / dofs.clip(1)))
