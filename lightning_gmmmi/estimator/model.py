"""The mixtures fitted for one estimate: one to the joint, or one to each class."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from ..array_types import Floats, Indices
from ..config import GMMMIConfig
from ..mixture.cells import Cells, averages, make_cells
from ..mixture.em import fit
from ..mixture.gaussians import Mixture, features
from ..mixture.selection import Selection, select
from .integrals import PointwiseMI, Term
from .settings import em_settings, selection_settings

_FOLD_STREAM = 101


@dataclass(frozen=True)
class Group:
    """The rows of one class, and the mixture chosen for them."""

    rows: Indices
    cells: Cells
    folds: Tensor
    selection: Selection

    @cached_property
    def summary(self) -> tuple[Tensor, Tensor]:
        """Mean features (F, M) of the whitened cells, and their (M,) counts."""
        return averages(self.cells.sums(self.cells.whitened)[0])

    @property
    def score(self) -> float:
        """The criterion's log likelihood for each row, in the frame of the points."""
        return self.selection.score - self.cells.log_scale

    def fitted(self, config: GMMMIConfig) -> Mixture:
        """The mixture for all of its rows. The paper's search ends with a fit to one fold."""
        if config.init == "split":
            return self.cells.unwhiten(self.selection.mixture)
        return self.refit(self.summary[1].unsqueeze(0), config, None)[0]

    def refit(
        self, counts: Tensor, config: GMMMIConfig, steps: int | None
    ) -> tuple[Mixture, Tensor]:
        """Fit (B, M) counts of the cells from the chosen mixture. Gives (B,) convergence too."""
        settings = em_settings(config)
        if steps is not None:
            settings = replace(settings, max_iter=steps, accelerate=False)
        cell_features, all_counts = self.summary
        start = self.selection.mixture[counts.new_zeros(len(counts), dtype=torch.long)]
        # A class that a resample misses has no share in it, but must stay defined.
        counts = torch.where(counts.sum(1, keepdim=True) > 0, counts, all_counts)
        result = fit(start, cell_features, counts, settings)
        return self.cells.unwhiten(result.mixture), result.converged


def fit_groups(
    views: Sequence[Floats],
    rows_by_class: Sequence[Indices],
    config: GMMMIConfig,
    seed: int,
    least_gain: float = 0.0,
) -> list[list[Group]]:
    """For each view of the rows, as (d, N) points, choose a mixture for each class."""
    rng = np.random.default_rng([seed, _FOLD_STREAM])
    folds = [
        torch.as_tensor(rng.permutation(len(rows)) % config.n_folds, device=config.device)
        for rows in rows_by_class
    ]
    samples = [
        make_cells(
            torch.as_tensor(points[:, rows], device=config.device).contiguous(), config.max_cells
        )
        for points in views
        for rows in rows_by_class
    ]
    selections = select(samples, folds * len(views), selection_settings(config, least_gain), seed)
    groups = map(Group, [*rows_by_class] * len(views), samples, folds * len(views), selections)
    return [list(islice(groups, len(rows_by_class))) for _ in views]


class Model:
    def __init__(self, terms: Sequence[Term], groups: Sequence[Group], config: GMMMIConfig) -> None:
        self.terms, self.groups, self.config = terms, groups, config
        sizes = [len(group.rows) for group in groups]
        self.n_rows = sum(sizes)
        self.shares = groups[0].cells.centre.new_tensor([sizes]) / self.n_rows

    @cached_property
    def fitted(self) -> PointwiseMI:
        """From the mixtures that are fitted to all rows."""
        mixtures = [group.fitted(self.config) for group in self.groups]
        return PointwiseMI(self.terms, mixtures, self.shares)

    @cached_property
    def in_sample(self) -> Floats:
        """(N,) pointwise MI of each row."""
        values = np.empty(self.n_rows)
        for label, group in enumerate(self.groups):
            values[group.rows] = (
                self.fitted.at(label, features(group.cells.points))[0].cpu().numpy()
            )
        return values

    @cached_property
    def held_out(self) -> Floats:
        """(N,) pointwise MI of each row, under the mixtures that were fitted without its fold."""
        mixtures = [group.cells.unwhiten(group.selection.fold_mixtures) for group in self.groups]
        n_folds = self.config.n_folds
        pointwise = PointwiseMI(self.terms, mixtures, self.shares.expand(n_folds, -1))
        values = np.empty(self.n_rows)
        for label, group in enumerate(self.groups):
            # Row i of the grid lists fold i's rows; the shorter folds repeat their last one.
            order = group.folds.argsort(stable=True)
            ends = group.folds.bincount(minlength=n_folds).cumsum(0)
            starts = torch.cat([ends.new_zeros(1), ends[:-1]])
            spots = starts.unsqueeze(1) + torch.arange(int(ends[0]), device=ends.device)
            real = spots < ends.unsqueeze(1)
            grid = order[spots.clamp_max(len(order) - 1)]
            found = pointwise.at(label, features(group.cells.points[:, grid].transpose(0, 1)))
            values[group.rows[grid[real].cpu().numpy()]] = found[real].cpu().numpy()
        # One row far out in a Gaussian's tail must not decide the mean.
        limit = math.log(self.n_rows)
        return np.nan_to_num(values).clip(self.in_sample - limit, self.in_sample + limit)

    @cached_property
    def optimism(self) -> float:
        """How far over-fitting lifts the in-sample MI.

        If that is b, a fit to (k - 1) / k of the rows scores b k / (k - 1) too low on the rest.
        """
        k = self.config.n_folds
        return max(0.0, float((self.in_sample - self.held_out).mean())) * (k - 1) / (2 * k - 1)

    @property
    def n_components(self) -> int:
        return max(group.selection.mixture.n_components for group in self.groups)
