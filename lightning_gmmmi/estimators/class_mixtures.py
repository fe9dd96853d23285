"""The mixtures fitted for one estimate: one to the joint, or one to each class."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np
import torch
from torch import Tensor

from ..array_types import Floats, Indices
from ..columns.column import Column
from ..columns.transforms import MarginalTransform
from ..config import GMMMIConfig
from ..mixture.binning import BinnedSample, averages, bin_sample
from ..mixture.em import fit
from ..mixture.gaussians import Mixture
from ..mixture.selection import Selection, select
from ..results.estimate import Flag
from ..sampling.design import SamplingDesign
from .settings import em_settings, selection_settings

TRANSFORMS: dict[str, tuple[MarginalTransform, ...]] = {
    "auto": ("normal_scores", "tail_compressed"),
    "normal_scores": ("normal_scores",),
    "standardize": ("standardized",),
}


@dataclass(frozen=True)
class ClassMixture:
    """The rows of one class, and the mixture chosen for them."""

    rows: Indices
    sample: BinnedSample
    folds: Tensor
    selection: Selection

    @cached_property
    def summary(self) -> tuple[Tensor, Tensor]:
        """Mean features (F, M) of the whitened bins, and their (M,) counts."""
        return averages(self.sample.sums(self.sample.whitened)[0])

    @property
    def score(self) -> float:
        """The criterion's log likelihood for each row, in the frame of the points."""
        return self.selection.score - self.sample.log_scale

    def fitted(self, config: GMMMIConfig) -> Mixture:
        """The mixture for all of its rows. The paper's search ends with a fit to one fold."""
        if config.init == "split":
            return self.sample.unwhiten(self.selection.mixture)
        return self.refit(self.summary[1].unsqueeze(0), config, None)[0]

    def refit(
        self, counts: Tensor, config: GMMMIConfig, steps: int | None
    ) -> tuple[Mixture, Tensor]:
        """Fit (B, M) counts of the bins from the chosen mixture. Gives (B,) convergence too."""
        settings = em_settings(config)
        if steps is not None:
            settings = replace(settings, max_iter=steps, accelerate=False)
        bin_features, all_counts = self.summary
        start = self.selection.mixture[counts.new_zeros(len(counts), dtype=torch.long)]
        # A class that a resample misses has no share in it, but must stay defined.
        counts = torch.where(counts.sum(1, keepdim=True) > 0, counts, all_counts)
        result = fit(start, bin_features, counts, settings)
        return self.sample.unwhiten(result.mixture), result.converged


def fit_class_mixtures(
    transforms: Sequence[Floats],
    rows_by_class: Sequence[Indices],
    design: SamplingDesign,
    config: GMMMIConfig,
    least_gain: float = 0.0,
) -> list[list[ClassMixture]]:
    """For each transform of the rows, as (d, N) points, choose a mixture for each class."""
    labels = np.zeros(design.n_rows, np.intp)
    for label, rows in enumerate(rows_by_class, 1):
        labels[rows] = label
    fold_numbers = design.fold_numbers(labels)
    folds = [torch.as_tensor(fold_numbers[rows], device=config.device) for rows in rows_by_class]
    samples = [
        bin_sample(
            torch.as_tensor(points[:, rows], device=config.device).contiguous(), config.max_cells
        )
        for points in transforms
        for rows in rows_by_class
    ]
    settings = selection_settings(config, least_gain)
    selections = select(samples, folds * len(transforms), settings, design.seed)
    class_fits = map(ClassMixture, cycle(rows_by_class), samples, cycle(folds), selections)
    return [list(islice(class_fits, len(rows_by_class))) for _ in transforms]


def best_transform(
    axes: Sequence[Column],
    transforms: Sequence[MarginalTransform],
    log_likelihood: Callable[[MarginalTransform], float],
) -> MarginalTransform:
    """The one with the highest bound on MI: the mean log likelihood plus the axes' entropies."""
    if len(transforms) == 1:
        return transforms[0]
    return max(
        transforms,
        key=lambda transform: log_likelihood(transform) + sum(a.entropy(transform) for a in axes),
    )


def best_fit(
    axes: Sequence[Column],
    transforms: Sequence[MarginalTransform],
    rows_by_class: Sequence[Indices],
    design: SamplingDesign,
    config: GMMMIConfig,
    least_gain: float = 0.0,
) -> tuple[MarginalTransform, list[ClassMixture]]:
    """A mixture for each class, in the transform that does best on held-out rows."""
    points = [np.stack([axis.transformed(transform) for axis in axes]) for transform in transforms]
    by_transform = fit_class_mixtures(points, rows_by_class, design, config, least_gain)
    fits = dict(zip(transforms, by_transform, strict=True))

    def log_likelihood(transform: MarginalTransform) -> float:
        scores = [class_fit.score for class_fit in fits[transform]]
        return float(np.average(scores, weights=list(map(len, rows_by_class))))

    transform = best_transform(axes, transforms, log_likelihood)
    return transform, fits[transform]


def search_flags(class_fits: Sequence[ClassMixture]) -> list[Flag]:
    found: dict[Flag, bool] = {
        "not_converged": not all(class_fit.selection.converged for class_fit in class_fits),
        "max_components": any(class_fit.selection.search.ran_out for class_fit in class_fits),
    }
    return [flag for flag, holds in found.items() if holds]
