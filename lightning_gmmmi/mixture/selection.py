"""Cross-validated mixtures for many samples. Samples, initialisations and folds are one batch."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .binning import BinnedSample, averages
from .em import Fit, fit
from .gaussians import Mixture, log_density
from .initialisation import kmeans_moments, random_moments, split_moments
from .order_search import OrderSearch, SelectionSettings
from .parameters import dims_of

MOST_BINS_AT_ONCE = 2**19


@dataclass
class Selection:
    """The mixture chosen for one sample, in that sample's whitened frame."""

    mixture: Mixture  # a batch of one
    converged: bool
    search: OrderSearch

    @property
    def score(self) -> float:
        return self.search.scores[self.search.best]


def select(
    samples: Sequence[BinnedSample],
    folds: Sequence[Tensor],
    settings: SelectionSettings,
    seed: int,
) -> list[Selection]:
    """Choose a mixture for each sample. `folds` has the fold of each row of each sample."""
    alike = defaultdict(list)
    for index, sample in enumerate(samples):
        # A batch is padded to its largest sample, so only samples of like size share one.
        alike[int(math.log(max(sample.n_bins, 256) / 256, 3))].append(index)
    rng, chosen = np.random.default_rng(seed), dict[int, Selection]()
    for indices in alike.values():
        width = max(samples[index].n_bins for index in indices)
        height = max(1, MOST_BINS_AT_ONCE // (width * settings.n_inits * settings.n_folds))
        for first in range(0, len(indices), height):
            part = indices[first : first + height]
            batch = _Batch([samples[i] for i in part], [folds[i] for i in part], settings, rng)
            chosen.update(zip(part, batch.run(), strict=True))
    return [chosen[index] for index in range(len(samples))]


class _Batch:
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
        self.n_sets = settings.n_folds + self.fits_whole
        self.training = averages(_without_empty_bins(torch.cat(training, 1)))
        self.held_out = averages(_without_empty_bins(self.by_fold))
        self.searches = [OrderSearch(settings, sample.n_rows, self.n_dims) for sample in samples]

    def run(self) -> list[Selection]:
        best: dict[int, Selection] = {}
        active, mixture = list(range(len(self.searches))), None
        while active and (size := self.searches[active[0]].size):
            result = self._fit(active, size, mixture)
            best |= self._improved(active, result)
            going_on = [place for place, sample in enumerate(active) if self.searches[sample].size]
            index = torch.arange(len(result.mixture), device=self.whole.device)
            mixture = result.mixture[index.view(len(active), -1)[going_on].flatten()]
            active = [active[place] for place in going_on]
        return [best[sample] for sample in range(len(self.searches))]

    def _for_each_init(self, of_samples: Tensor, active: list[int]) -> Tensor:
        samples = torch.from_numpy(np.repeat(active, self.settings.n_inits))
        return of_samples.index_select(0, samples.to(of_samples.device)).flatten(0, 1)

    def _fit(self, active: list[int], size: int, smaller: Mixture | None) -> Fit:
        settings = self.settings
        features, counts = (self._for_each_init(each, active) for each in self.training)
        if size == 1:
            start = settings.em.maximise(counts.unsqueeze(1) @ features.mT)
        elif settings.init == "split" and smaller is not None:
            jitter = self.rng.lognormal(
                size=(len(active), settings.n_inits, self.n_sets, smaller.n_components)
            )
            jitter[:, 0] = 1  # the first initialisation always takes the most promising splits
            n_splits = size - smaller.n_components
            start = settings.em.maximise(
                split_moments(
                    smaller, features, counts, n_splits, counts.new_tensor(jitter).flatten(0, 2)
                )
            )
        else:
            fresh = self._fresh_start(self._for_each_init(self.whole, active), size)
            index = torch.arange(len(fresh), device=counts.device)
            start = fresh[index.repeat_interleave(self.n_sets)]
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

    def _improved(self, active: list[int], result: Fit) -> dict[int, Selection]:
        """Record each sample's best initialisation. Gives those that beat all smaller sizes."""
        settings, mixture = self.settings, result.mixture
        shape = len(active), settings.n_inits, -1
        index, natural = np.arange(len(mixture)).reshape(shape), mixture.natural()
        of_folds = natural.unflatten(0, (-1, self.n_sets))[:, : settings.n_folds].flatten(0, 1)
        features, counts = (self._for_each_init(each, active) for each in self.held_out)
        totals = (log_density(of_folds, features) * counts).sum(1)
        held_out = (totals / counts.sum(1).clamp_min(1)).numpy(force=True).reshape(shape)
        in_sample = result.log_likelihood.numpy(force=True).reshape(shape)[..., -1]
        scores = np.stack([held_out.mean(-1), in_sample], -1)
        # A fit that broke down must not be chosen, whatever its folds scored.
        sound = np.isfinite(natural.numpy(force=True)).reshape(shape).all(-1, keepdims=True)
        scores[~sound | np.isnan(scores)] = -math.inf
        best_inits = scores[..., int(settings.criterion != "validation")].argmax(1).tolist()
        improved = {}
        for place, (sample, init) in enumerate(zip(active, best_inits, strict=True)):
            if (search := self.searches[sample]).record(*scores[place, init].tolist()):
                own = index[place, init]
                final = int(own[-1 if self.fits_whole else held_out[place, init].argmax()])
                converged = bool(result.converged[final])
                improved[sample] = Selection(mixture[final : final + 1], converged, search)
        return improved


def _without_empty_bins(sums: Tensor) -> Tensor:
    """Move the empty bins of (..., F, M) sums to the end, and cut off as many as all can spare."""
    empty = sums[..., :1, :] < 0.5
    order = empty.to(torch.uint8).argsort(dim=-1, stable=True)[..., : int((~empty).sum(-1).max())]
    return sums.take_along_dim(order, -1)
