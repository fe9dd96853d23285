"""The choice of the number of components. Samples, initialisations and folds are one batch."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..config import Criterion, Init
from .binning import BinnedSample, averages
from .em import EMSettings, Fit, fit
from .gaussians import Mixture, dims_of, log_density
from .initialisation import kmeans_moments, random_moments, split_moments

MOST_BINS_AT_ONCE = 2**19
# Adding this many components in vain says as much as two sizes that do not improve.
LONG_STRIDE = 9


@dataclass(frozen=True)
class SelectionSettings:
    init: Init
    kmeans_jitter: float
    n_inits: int
    criterion: Criterion
    n_folds: int
    min_improvement: float
    patience: int
    max_components: int
    n_components: int | None
    em: EMSettings
    least_gain: float = 0.0  # of a larger mixture, however few components it adds


@dataclass
class Selection:
    """The mixture chosen for one sample, in that sample's whitened frame."""

    mixture: Mixture  # a batch of one
    fold_mixtures: Mixture  # one for each fold, fitted without that fold
    converged: bool
    score: float
    ran_out: bool = False  # the score was still rising at the most components allowed
    scores: dict[int, float] = field(default_factory=dict)  # for each row; higher is better


def select(
    samples: Sequence[BinnedSample], folds: Sequence[Tensor], settings: SelectionSettings, seed: int
) -> list[Selection]:
    """Choose a mixture for each sample. `folds` gives the fold of each of its rows."""
    # A batch is padded to its largest sample, so only samples of like size share one.
    alike = defaultdict(list)
    for index, sample in enumerate(samples):
        alike[int(math.log(max(sample.n_bins, 256) / 256, 3))].append(index)
    rng = np.random.default_rng(seed)
    chosen: dict[int, Selection] = {}
    for indices in alike.values():
        width = max(samples[index].n_bins for index in indices)
        height = max(1, MOST_BINS_AT_ONCE // (width * settings.n_inits * settings.n_folds))
        for first in range(0, len(indices), height):
            part = indices[first : first + height]
            search = _Search([samples[i] for i in part], [folds[i] for i in part], settings, rng)
            chosen.update(zip(part, search.run(), strict=True))
    return [chosen[index] for index in range(len(samples))]


def n_parameters(n_components: int, n_dims: int) -> int:
    return n_components * (n_dims + 1) * (n_dims + 2) // 2 - 1


def _sizes(settings: SelectionSettings) -> list[int]:
    """Numbers of components to fit, in order. Splitting adds up to half as many again."""
    last = settings.n_components or settings.max_components
    if settings.init != "split":
        return [last] if settings.n_components else list(range(1, last + 1))
    sizes = [1]
    while sizes[-1] < last:
        sizes.append(min(last, sizes[-1] + max(1, sizes[-1] // 2)))
    return sizes


class _Search:
    """Fits are laid out as (sample, initialisation, training set).

    The training sets are each fold's complement and then, unless the paper's procedure takes the
    best fold in its place, the whole sample.
    """

    def __init__(
        self,
        samples: Sequence[BinnedSample],
        folds: Sequence[Tensor],
        settings: SelectionSettings,
        rng: np.random.Generator,
    ) -> None:
        self.settings, self.rng = settings, rng
        width = max(sample.n_bins for sample in samples)
        self.by_fold = torch.stack(
            [
                pad(bins.sums(bins.whitened, fold, settings.n_folds), (0, width - bins.n_bins))
                for bins, fold in zip(samples, folds, strict=True)
            ]
        )
        self.whole = self.by_fold.sum(1, keepdim=True)
        self.n_dims = dims_of(self.whole.shape[2])
        self.fits_whole = settings.init == "split" or settings.criterion != "validation"
        training = [self.whole - self.by_fold, *([self.whole] if self.fits_whole else [])]
        self.training = _without_empty_bins(torch.cat(training, 1))
        self.held_out = _without_empty_bins(self.by_fold)
        self.n_rows = [sample.n_rows for sample in samples]

    def run(self) -> list[Selection]:
        settings = self.settings
        best: dict[int, Selection] = {}
        scores: list[dict[int, float]] = [{} for _ in self.n_rows]
        failures = [0] * len(self.n_rows)
        active = list(range(len(self.n_rows)))
        mixture = None
        sizes = _sizes(settings)
        for size, next_size in zip(sizes, [*sizes[1:], None], strict=True):
            result = self._fit(active, size, mixture)
            going_on = []
            for position, candidate in enumerate(self._judge(active, result)):
                sample = active[position]
                scores[sample][size] = candidate.score
                if sample not in best or self._improves(candidate, best[sample]):
                    best[sample], failures[sample] = candidate, 0
                    candidate.ran_out = next_size is None and not settings.n_components
                    candidate.scores = scores[sample]
                else:
                    wasted = size - best[sample].mixture.n_components
                    failures[sample] += 1 + (settings.init == "split" and wasted >= LONG_STRIDE)
                if next_size and self._worth_trying(next_size, sample, failures[sample]):
                    going_on.append(position)
            if not going_on:
                break
            index = torch.arange(len(result.mixture), device=self.whole.device)
            mixture = result.mixture[index.view(len(active), -1)[going_on].flatten()]
            active = [active[position] for position in going_on]
        return [best[sample] for sample in range(len(self.n_rows))]

    def _improves(self, candidate: Selection, best: Selection) -> bool:
        added = candidate.mixture.n_components - best.mixture.n_components
        least = max(added * self.settings.min_improvement, self.settings.least_gain)
        gained = candidate.score - best.score >= least
        return gained or self.settings.n_components is not None

    def _worth_trying(self, size: int, sample: int, failures: int) -> bool:
        affordable = 2 * n_parameters(size, self.n_dims) <= self.n_rows[sample]
        hopeful = affordable and failures < self.settings.patience
        return hopeful or self.settings.n_components is not None

    def _for_each_init(self, sums: Tensor, active: list[int]) -> Tensor:
        return sums[active].repeat_interleave(self.settings.n_inits, 0).flatten(0, 1)

    def _fit(self, active: list[int], size: int, smaller: Mixture | None) -> Fit:
        settings = self.settings
        sums = self._for_each_init(self.training, active)
        features, counts = averages(sums)
        if size == 1:
            start = settings.em.maximise(sums.sum(-1).unsqueeze(1))
        elif settings.init == "split" and smaller is not None:
            jitter = self.rng.lognormal(
                size=(len(active), settings.n_inits, self.training.shape[1], smaller.n_components)
            )
            jitter[:, 0] = 1  # the first initialisation always takes the most promising splits
            n_splits = size - smaller.n_components
            start = settings.em.maximise(
                split_moments(
                    smaller, features, counts, n_splits, sums.new_tensor(jitter).flatten(0, 2)
                )
            )
        else:
            fresh = self._fresh_start(self._for_each_init(self.whole, active), size)
            index = torch.arange(len(fresh), device=sums.device)
            start = fresh[index.repeat_interleave(self.training.shape[1])]
        return fit(start, features, counts, settings.em)

    def _fresh_start(self, sums: Tensor, size: int) -> Mixture:
        settings = self.settings
        if settings.init == "random":
            return settings.em.maximise(random_moments(sums, size, self.rng))
        start = settings.em.maximise(kmeans_moments(sums, self.n_dims, size, self.rng))
        if settings.init == "randomized_kmeans":
            shifts = self.rng.normal(scale=settings.kmeans_jitter, size=start.means.shape)
            return Mixture(start.weights, start.means + sums.new_tensor(shifts), start.covariances)
        return start

    def _judge(self, active: list[int], result: Fit) -> list[Selection]:
        """The best initialisation of each sample, with its score."""
        settings, mixture = self.settings, result.mixture
        shape = len(active), settings.n_inits, -1
        index = torch.arange(len(mixture), device=self.whole.device).view(shape)
        of_folds = index[..., : settings.n_folds]
        features, counts = averages(self._for_each_init(self.held_out, active))
        densities = log_density(mixture[of_folds.flatten()].natural(), features)
        held_out = ((densities * counts).sum(1) / counts.sum(1).clamp_min(1)).view(shape)
        if settings.criterion == "validation":
            scores = held_out.mean(-1)
        else:
            n_rows = held_out.new_tensor([self.n_rows[sample] for sample in active]).unsqueeze(1)
            price = 1 / n_rows if settings.criterion == "aic" else n_rows.log() / (2 * n_rows)
            penalty = price * n_parameters(mixture.n_components, self.n_dims)
            scores = result.log_likelihood.view(shape)[..., -1] - penalty
        # A fit that broke down must not be chosen, whatever its folds scored.
        sound = mixture.natural().sum((1, 2)).isfinite().view(shape).all(-1)
        best_scores, best_inits = scores.masked_fill(~sound | scores.isnan(), -math.inf).max(1)
        converged = result.converged.tolist()
        candidates = []
        for position, (score, init) in enumerate(
            zip(best_scores.tolist(), best_inits.tolist(), strict=True)
        ):
            first = (position * settings.n_inits + init) * index.shape[2]
            offset = settings.n_folds if self.fits_whole else held_out[position, init].argmax()
            final = first + int(offset)
            of_fold = mixture[first : first + settings.n_folds]
            candidates.append(
                Selection(mixture[final : final + 1], of_fold, converged[final], score)
            )
        return candidates


def _without_empty_bins(sums: Tensor) -> Tensor:
    """Move the empty bins of (..., F, M) sums to the end, and cut off as many as all can spare."""
    empty = sums[..., :1, :] < 0.5
    order = empty.to(torch.uint8).argsort(dim=-1, stable=True)[..., : int((~empty).sum(-1).max())]
    return sums.take_along_dim(order, -1)
