"""The MI of the chosen mixtures, and of their refits to each bootstrap replicate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...array_types import Floats
from ...config import GMMMIConfig
from ...mixture.binning import averages
from ...sampling.design import SamplingDesign
from ...significance import NEGLIGIBLE
from ..class_mixtures import ClassMixture
from .integrals import MixtureModels, Term


@dataclass(frozen=True)
class Refits:
    point: float  # from all rows
    values: Floats  # (n_bootstrap,)
    converged: bool


def bootstrap(
    terms: Sequence[Term], fits: Sequence[ClassMixture], design: SamplingDesign, config: GMMMIConfig
) -> Refits:
    """Steps 5 and 6: refit the mixtures to each replicate, from the chosen fit, and take its MI."""
    generator, samples = torch.Generator().manual_seed(design.seed), [fit.sample for fit in fits]
    n_bins, bin_of_row = [sample.n_bins for sample in samples], np.empty(design.n_rows, np.intp)
    for fit, first in zip(fits, np.cumsum([0, *n_bins]), strict=False):
        bin_of_row[fit.rows] = first + fit.sample.of_row.cpu().numpy()
    bin_features = [averages(sample.sums(sample.points)[0])[0] for sample in samples]

    def mi_of(models: MixtureModels, shares_of_bins: Tensor) -> Floats:
        """(B,) over the mixtures, or over the (B, bins) data."""
        if config.integration != "data":
            return models.over_mixtures(config, generator).cpu().numpy()
        at_bins = torch.cat([models.at(*labelled) for labelled in enumerate(bin_features)], 1)
        return (at_bins * shares_of_bins).sum(1).cpu().numpy()

    def shares(counts: Tensor) -> tuple[Tensor, Tensor]:
        """Of the classes, and of the bins."""
        of_bins = counts / counts.sum(1, keepdim=True).clamp_min(1)
        return torch.stack([own.sum(1) for own in of_bins.split(n_bins, 1)], 1), of_bins

    of_classes, of_bins = shares(torch.cat([fit.summary[1] for fit in fits])[None])
    chosen = MixtureModels(terms, [fit.fitted(config) for fit in fits], of_classes)
    point, values, converged = mi_of(chosen, of_bins).item(), [np.empty(0)], []
    for block in design.replicate_counts(bin_of_row, sum(n_bins)):
        counts = torch.from_numpy(block).to(of_bins)
        by_class = zip(fits, counts.split(n_bins, 1), strict=True)
        refits = [fit.refit(own, config, config.bootstrap_steps) for fit, own in by_class]
        of_classes, of_bins = shares(counts)
        values.append(mi_of(MixtureModels(terms, [m for m, _ in refits], of_classes), of_bins))
        converged += [each for _, flags in refits for each in flags.tolist()]
    # Unfinished refits matter once they could make up a share of the replicates' variance.
    settled = converged.count(False) <= NEGLIGIBLE**2 * len(converged)
    return Refits(point, np.concatenate(values), settled or config.bootstrap_steps is not None)
