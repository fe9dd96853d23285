"""The models of the factors, from what is given. No latent enters them, so layers share them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...columns.column import Column
from ...columns.conditions import Condition
from ...columns.variables import Variables
from ...config import GMMMIConfig
from ...errors import InputError
from ...estimators.conditional.confounders import Confounders
from ...estimators.conditional.dispatch import adjusted, confounders_of
from ...estimators.conditional.factor import AdjustedFactor
from ...estimators.torch_isolation import isolated
from ...parallel.job import Job
from ...parallel.runner import Runner
from ...sampling.design import SamplingDesign

FactorModels = Sequence[AdjustedFactor | None]  # None: constant, or too few rows


def confounders_by_factor(
    condition: Condition, table: SamplingDesign, config: GMMMIConfig
) -> list[Confounders]:
    """One for each factor, or else one for all."""
    return [confounders_of(condition.of_factor(j), table, config) for j in range(condition.n_sets)]


def fit_factor_models(
    factors: Variables, ws: Sequence[Confounders], table: SamplingDesign, runner: Runner
) -> FactorModels:
    ys = (table.column(factors.column(j), 1, kind) for j, kind in enumerate(factors.categorical))
    tasks = [partial(_adjusted, y, ws[j % len(ws)]) for j, y in enumerate(ys)]
    return runner.gather(Job("MI, models of the factors", "factor", tasks, [1] * len(tasks)))


def _adjusted(y: Column, w: Confounders) -> AdjustedFactor | None:
    known = y.values[w.design.rows][y.valid[w.design.rows]]
    try:
        with isolated():
            return adjusted(y, w) if len(known) and np.ptp(known) else None
    except InputError:  # each of its pairs will say so
        return None
