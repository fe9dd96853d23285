"""A model's MI, and its MI in each bootstrap replicate."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..array_types import Floats
from ..mixture.cells import averages
from .integrals import PointwiseMI
from .model import Model
from .resamples import Resamples


@dataclass(frozen=True)
class Replicates:
    point: float  # from all rows
    values: Floats  # (n_bootstrap,)
    refit_gain: float  # how much refitting to a replicate raises its MI, on average
    converged: bool = True


def bootstrap(model: Model, resamples: Resamples) -> Replicates:
    config, groups = model.config, model.groups
    generator = torch.Generator().manual_seed(resamples.seed)
    over_data = config.integration == "data"
    point = model.in_sample.mean() if over_data else model.fitted.over_mixtures(config, generator)
    if not config.n_bootstrap:
        return Replicates(float(point), np.empty(0), 0.0)

    sizes = [group.cells.n_cells for group in groups]
    cell_of_row = np.empty(model.n_rows, dtype=np.intp)
    for group, offset in zip(groups, np.cumsum([0, *sizes]), strict=False):
        cell_of_row[group.rows] = offset + group.cells.of_row.cpu().numpy()
    cell_features = [averages(group.cells.sums(group.cells.points)[0])[0] for group in groups]

    def at_cells(pointwise: PointwiseMI) -> Tensor:
        return torch.cat([pointwise.at(*labelled) for labelled in enumerate(cell_features)], 1)

    before = at_cells(model.fitted) if over_data else None
    parts, converged = [], []
    for block in resamples.counts(cell_of_row, sum(sizes)):
        counts = torch.from_numpy(block).to(model.shares)
        totals = counts.sum(1, keepdim=True).clamp_min(1)
        by_class = counts.split(sizes, 1)
        refits = [
            group.refit(own, config, config.bootstrap_steps)
            for group, own in zip(groups, by_class, strict=True)
        ]
        shares = torch.stack([own.sum(1) for own in by_class], 1) / totals
        refitted = PointwiseMI(model.terms, [mixture for mixture, _ in refits], shares)
        converged += [flags for _, flags in refits]
        if before is None:
            parts.append(refitted.over_mixtures(config, generator))
        else:
            parts.append(((at_cells(refitted) - before) * counts / totals).sum(1))
    values = torch.cat(parts).cpu().numpy()
    settled = (
        config.bootstrap_steps is not None or float(torch.cat(converged).double().mean()) > 0.9
    )
    if before is None:
        return Replicates(float(point), values, float(values.mean() - float(point)), settled)
    # Reweighting is done on the rows themselves; cells carry only what refitting adds to it.
    reweighted = resamples.means(model.in_sample[None])[:, 0]
    return Replicates(float(point), reweighted + values, float(values.mean()), settled)
