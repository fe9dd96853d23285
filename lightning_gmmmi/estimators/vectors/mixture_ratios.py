"""Pointwise MI from Gaussian mixtures, fitted to one view of x and y."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from ...columns.levels import rows_of_classes
from ...config import GMMMIConfig
from ...mixture.gaussians import BLOCK, Mixture, fast_dtype
from ...sampling.folds import Folds
from .classes import class_means, class_shares
from .infonce import ROWS_IN_BLOCK, infonce, log_sum
from .linear import whitening
from .order_search import LEAST_GAIN, bias_and_doubt, doubling, log_terms, while_better

LARGEST_IN_FLOAT32 = 1e5  # of terms that cancel
WORST_ROW = 10.0
NUMBERS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Candidate:
    """One model's log of p(y | x) / p(y), at each row that it has not seen."""

    pointwise: Tensor  # (N,)
    n_components: int = 0  # 0 for a network
    # How far below its true MI the mean lies, with a standard error; None if that is unknown.
    shortfall: Callable[[], tuple[float, float]] | None = None

    @property
    def mean(self) -> float:
        return float(self.pointwise.mean())


def of_pairs(
    x: Tensor, y: Tensor, folds: Folds, config: GMMMIConfig, seed: int, most_sizes: int | None
) -> list[Candidate]:
    """For (F, N, d) views: mixtures of both together, up to the best."""
    points, n_x = torch.cat([x, y], 2), x.shape[2]
    training = folds.of_training(points)

    def likelihood(mixture: Mixture) -> float:
        terms = (
            log_terms(mixture[f : f + 1], points[f, rows]) for f, rows in enumerate(folds.held)
        )
        return float(folds.by_row(log_sum(each[0], 0) for each in terms).mean())

    def scored(mixture: Mixture, row_sets: list[Tensor]) -> list[Tensor]:
        return [
            _contrast(mixture[f : f + 1], points[f], n_x, rows) for f, rows in enumerate(row_sets)
        ]

    held: list[Tensor] = []

    def validation_score(mixture: Mixture) -> float:
        held.append(folds.by_row(scored(mixture, folds.held)))
        return float(held[-1].clamp_min(-WORST_ROW).mean())

    def while_likelier(sizes: Iterator[Mixture]) -> Iterator[Mixture]:
        top = -np.inf
        for mixture in sizes:
            if (value := likelihood(mixture)) < top + LEAST_GAIN:
                return
            top = value
            yield mixture

    sizes = islice(doubling(training, torch.ones_like(training[..., 0]), config), most_sizes)
    mixtures = while_better(while_likelier(sizes), validation_score)
    del held[len(mixtures) :]

    def shortfall() -> tuple[float, float]:
        seen = [folds.held[(f + 1) % len(folds)] for f in range(len(folds))]
        gap = float(torch.cat(scored(mixtures[-1], seen)).mean() - held[-1].mean())
        cut = _lost_to_blocks(mixtures[-1][:1], n_x, len(folds.held[0]), seed)
        shift, systematic = bias_and_doubt(gap, held, mixtures[-1].n_components)
        return shift + cut, float(np.hypot(systematic, cut / (20 if len(mixtures) == 1 else 2)))

    return _candidates(held, [each.n_components for each in mixtures], shortfall)


def of_classes(
    x: Tensor, labels: Tensor, folds: Folds, config: GMMMIConfig, most_sizes: int | None
) -> list[Candidate]:
    """For a (F, N, d) view: Gaussians of one shape, or a mixture for each class."""
    log_priors = class_shares(labels).log()
    views, ladders = zip(
        *(_class_ladder(x[f], labels, rows, config) for f, rows in enumerate(folds.train)),
        strict=True,
    )

    def scored(mixtures: tuple[Mixture, ...], row_sets: list[Tensor]) -> Iterator[Tensor]:
        for mixture, view, rows in zip(mixtures, views, row_sets, strict=True):
            at_once = max(1, NUMBERS_AT_ONCE // mixture.means.numel())
            for part in rows.split(at_once):
                terms = log_sum(log_terms(mixture, view[part]), 1)
                own = terms.gather(0, labels[None, part])[0]
                yield own - log_sum(terms + log_priors[:, None], 0)

    held: list[Tensor] = []

    def validation_score(mixtures: tuple[Mixture, ...]) -> float:
        held.append(folds.by_row(scored(mixtures, folds.held)))
        return float(held[-1].clamp_min(-WORST_ROW).mean())

    best = while_better(islice(zip(*ladders, strict=False), most_sizes), validation_score)
    kept = held[: len(best)]

    def shortfall() -> tuple[float, float]:
        seen = [folds.held[(f + 1) % len(folds)] for f in range(len(folds))]
        gap = float(torch.cat(list(scored(best[-1], seen))).mean() - kept[-1].mean())
        return bias_and_doubt(gap, kept, best[-1][0].n_components)

    return _candidates(kept, [each[0].n_components for each in best], shortfall)


def _candidates(
    held: list[Tensor], sizes: list[int], shortfall: Callable[[], tuple[float, float]]
) -> list[Candidate]:
    smaller = [Candidate(*each) for each in zip(held[:-1], sizes, strict=False)]
    return [*smaller, Candidate(held[-1], sizes[-1], shortfall)]


def _class_ladder(
    points: Tensor, labels: Tensor, rows: Tensor, config: GMMMIConfig
) -> tuple[Tensor, Iterator[Mixture]]:
    """The points, scaled so that the classes' common covariance is the identity, and the models."""
    n_classes, n_dims, own = int(labels.max()) + 1, points.shape[1], labels[rows]
    counts = own.bincount(minlength=n_classes)
    means = class_means(points[rows], own, n_classes)
    scaling = whitening(points[rows] - means[own])
    view = points @ scaling

    def ladder() -> Iterator[Mixture]:
        identity = torch.eye(n_dims).double().expand(n_classes, 1, -1, -1)
        yield Mixture(points.new_ones(n_classes, 1), (means @ scaling)[:, None], identity)
        if counts.min() < 2 or n_classes * counts.max() * n_dims**2 > 32 * NUMBERS_AT_ONCE:
            return
        members = [rows[each] for each in rows_of_classes(own.numpy())]
        padded = torch.nn.utils.rnn.pad_sequence(members, batch_first=True, padding_value=-1)
        ridge = min(0.5, n_dims / float(counts.double().mean()) / 2)
        yield from doubling(view[padded], (padded >= 0).double(), config, ridge)

    return view, ladder()


def _contrast(mixture: Mixture, points: Tensor, n_x: int, rows: Tensor) -> Tensor:
    """With T = log q(x, y) - log q(y), for one mixture.

    Given a component, y has the mean a + B x, so each term is a distance after whitening.
    """
    of_x, of_y = mixture.marginal(range(n_x)), mixture.marginal(range(n_x, mixture.n_dims))
    root = torch.linalg.cholesky_ex(mixture.covariances[0]).L
    inverse = torch.linalg.inv_ex(root).inverse[:, n_x:]
    scales = root.diagonal(dim1=-2, dim2=-1)[:, n_x:].log().sum(1)

    def scores(block: Tensor) -> Tensor:
        x, y = points[block, :n_x], points[block, n_x:]
        centred = points[block] - mixture.means[0, :, None]
        left = centred[..., :n_x] @ inverse[..., :n_x].mT
        right = centred[..., n_x:] @ inverse[..., n_x:].mT
        shares = log_terms(of_x, x)[0].log_softmax(0) - scales[:, None]
        margin = log_sum(log_terms(of_y, y)[0], 0)
        ones = torch.ones_like(left[..., :1])
        own_x = (shares - left.square().sum(2) / 2)[..., None]
        own_y = (-margin - right.square().sum(2) / 2)[..., None]
        firsts, seconds = torch.cat([-left, own_x, ones], 2), torch.cat([right, ones, own_y], 2)
        if len(firsts) == 1:
            return (firsts[0] @ seconds[0].T).float()
        dtype = fast_dtype() if -own_y.min() < LARGEST_IN_FLOAT32 else torch.float64
        firsts, seconds = firsts.to(dtype), seconds.to(dtype).mT
        at_once = max(8, BLOCK // (len(firsts) * len(block)))
        return torch.cat(
            [log_sum((part @ seconds).float(), 0) for part in firsts.split(at_once, 1)]
        )

    return infonce(scores, rows)


def _lost_to_blocks(mixture: Mixture, n_x: int, n_rows: int, seed: int) -> float:
    """What the contrast's ceiling cuts off, on draws from the mixture itself."""
    rng, weights = np.random.default_rng(seed), mixture.weights[0].numpy()
    size = n_rows // -(-n_rows // ROWS_IN_BLOCK)
    chosen = rng.choice(len(weights), (4, size), p=weights / weights.sum()).ravel()
    noise = torch.from_numpy(rng.normal(size=(len(chosen), mixture.n_dims, 1)))
    roots = torch.linalg.cholesky_ex(mixture.covariances[0]).L
    points = mixture.means[0, chosen] + (roots[chosen] @ noise)[..., 0]
    whole, of_x, of_y = (
        log_sum(log_terms(mixture.marginal(dims), points[:, dims])[0], 0)
        for dims in (range(mixture.n_dims), range(n_x), range(n_x, mixture.n_dims))
    )
    blocks = torch.arange(len(points)).split(size)
    cut = torch.cat([_contrast(mixture, points, n_x, block) for block in blocks])
    return max(0.0, float((whole - of_x - of_y - cut).mean()))
