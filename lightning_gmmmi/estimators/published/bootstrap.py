"""A model's MI, and its MI in each bootstrap replicate."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...array_types import Floats
from ...mixture.binning import averages
from ...sampling.design import SamplingDesign
from ...significance import NEGLIGIBLE
from .integrals import MixtureModels
from .model import Model


@dataclass(frozen=True)
class Refits:
    point: float  # from all rows
    values: Floats  # (n_bootstrap,)
    refit_gain: float  # how much refitting to a replicate raises its MI, on average
    converged: bool = True


def bootstrap(model: Model, design: SamplingDesign) -> Refits:
    """Steps 5 and 6: refit the mixtures to each replicate, from the chosen fit, and take its MI."""
    config, class_fits = model.config, model.class_fits
    generator = torch.Generator().manual_seed(design.seed)
    over_data = config.integration == "data"
    point = model.in_sample.mean() if over_data else model.fitted.over_mixtures(config, generator)
    if not config.n_bootstrap:
        return Refits(float(point), np.empty(0), 0.0)

    sizes = [class_fit.sample.n_bins for class_fit in class_fits]
    bin_of_row = np.empty(model.n_rows, dtype=np.intp)
    for class_fit, offset in zip(class_fits, np.cumsum([0, *sizes]), strict=False):
        bin_of_row[class_fit.rows] = offset + class_fit.sample.of_row.cpu().numpy()
    bin_features = [
        averages(class_fit.sample.sums(class_fit.sample.points)[0])[0] for class_fit in class_fits
    ]

    def at_bins(pointwise: MixtureModels) -> Tensor:
        return torch.cat([pointwise.at(*labelled) for labelled in enumerate(bin_features)], 1)

    before = at_bins(model.fitted) if over_data else None
    parts, converged = [], []
    for block in design.replicate_counts(bin_of_row, sum(sizes)):
        counts = torch.from_numpy(block).to(model.shares)
        totals = counts.sum(1, keepdim=True).clamp_min(1)
        by_class = counts.split(sizes, 1)
        refits = [
            class_fit.refit(own, config, config.bootstrap_steps)
            for class_fit, own in zip(class_fits, by_class, strict=True)
        ]
        shares = torch.stack([own.sum(1) for own in by_class], 1) / totals
        refitted = MixtureModels(model.terms, [mixture for mixture, _ in refits], shares)
        converged += [flags for _, flags in refits]
        if before is None:
            parts.append(refitted.over_mixtures(config, generator))
        else:
            parts.append(((at_bins(refitted) - before) * counts / totals).sum(1))
    values = torch.cat(parts).cpu().numpy()
    # Unfinished refits matter once they could make up a share of the replicates' variance.
    unfinished = 1 - float(torch.cat(converged).double().mean())
    settled = config.bootstrap_steps is not None or unfinished < NEGLIGIBLE**2
    if before is None:
        return Refits(float(point), values, float(values.mean() - float(point)), settled)
    # Reweighting is done on the rows themselves; bins carry only what refitting adds to it.
    reweighted = design.replicate_means(model.in_sample)
    return Refits(float(point), reweighted + values, float(values.mean()), settled)
