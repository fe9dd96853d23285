"""Regressions, by a ridge or a tree, in which each row is predicted from the other folds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...array_types import Floats
from ...mixture.gaussians import TINY
from ...sampling.folds import Folds

PENALTIES = 10.0 ** np.arange(-4, 9)  # from no smoothing to a constant
MOST_LEAVES = 32  # bounds time
FEWEST_ROWS_IN_LEAF = 30  # their mean is then nearly normal, as BIC assumes


@dataclass(frozen=True)
class _Fold:
    """The basis, turned so that its p columns are orthogonal on the rows of the other folds."""

    rows: Tensor  # (n,) of this fold
    own: Tensor  # (n, p) the plain basis on them
    axes: Tensor  # (p, p) the turn
    spectrum: Tensor  # (p, 1) the squared length of each turned column on the other rows
    gram: Tensor  # (p, p) of the turned columns on this fold's rows


class Ridge:
    """For an (N, p) basis B and (N,) weights W, the coefficients (B'WB + λ)⁻¹ B'W t.

    Each target gets the λ with the least squared error on held-out rows. One eigendecomposition
    for each fold serves all targets and all λ (Hastie, Tibshirani and Friedman 2009, 3.4.1).
    """

    def __init__(
        self, basis: Floats, folds: Sequence[Tensor], weights: Floats | None = None
    ) -> None:
        weights = np.ones(len(basis)) if weights is None else weights / weights.mean()
        self._shares, self._roots = weights / len(weights), np.sqrt(weights)[:, None]
        centred = torch.from_numpy((basis - self._shares @ basis) * self._roots)
        parts = [centred[rows] for rows in folds]
        grams, self._folds = [part.T @ part for part in parts], []
        for rows, part, gram in zip(folds, parts, grams, strict=True):
            spectrum, axes = torch.linalg.eigh(sum(grams) - gram)
            turned = spectrum.clamp_min(0)[:, None], axes.T @ gram @ axes
            self._folds.append(_Fold(rows, part, axes, *turned))

    def predict(self, targets: Floats, at: Floats | None = None) -> Floats:
        """Held-out predictions of (N,) or (N, D) targets: at the basis, or at (N, p) others."""
        roots = torch.from_numpy(self._roots)
        centre = self._shares @ (columns := targets.reshape(len(targets), -1))
        centred = torch.from_numpy(np.subtract(columns, centre, order="C")).mul_(roots)
        for fold, coefficients in zip(self._folds, self._coefficients(centred), strict=True):
            basis = fold.own if at is None else torch.from_numpy(at).index_select(0, fold.rows)
            centred.index_copy_(0, fold.rows, basis @ coefficients)
        return centred.div_(roots).add_(torch.from_numpy(centre)).numpy().reshape(targets.shape)

    def share_of_model_error(self, targets: Floats) -> float:
        """About what share of the held-out misses of (N, D) targets more rows would take away.

        The variance of a fit lowers the squared misses of its own rows by as much as it raises
        those of new ones (Stone 1977). At the best penalty its squared bias is about as large.
        """
        centred = torch.from_numpy((targets - self._shares @ targets) * self._roots)
        fits = self._coefficients(centred)
        held_out, seen = (
            sum(
                float((centred[fold.rows] - fold.own @ fit).square().sum())
                for fold, fit in zip(self._folds, own, strict=True)
            )
            for own in (fits, fits[1:] + fits[:1])
        )
        return max(0.0, 1 - seen / (held_out + TINY))

    def _coefficients(self, centred: Tensor) -> list[Tensor]:
        """For each fold, (p, D) from the others."""
        moments = [fold.own.T @ centred.index_select(0, fold.rows) for fold in self._folds]
        pairs = list(zip(self._folds, moments, strict=True))
        of_others = [fold.axes.T @ (sum(moments) - own) for fold, own in pairs]
        penalties = torch.from_numpy(PENALTIES)
        errors = centred.new_zeros(len(PENALTIES), centred.shape[1])
        for (fold, own), others in zip(pairs, of_others, strict=True):
            # ‖t - B c‖² = ‖t‖² - 2 c'B't + c'B'B c, with c as (p, penalties, D)
            fitted = others[:, None] / (fold.spectrum + penalties)[..., None]
            terms = (fold.gram @ fitted.flatten(1)).view(fitted.shape)
            errors += terms.sub_(2 * (fold.axes.T @ own)[:, None]).mul_(fitted).sum(0)
        best = penalties[errors.argmin(0)]
        return [
            fold.axes @ (others / (fold.spectrum + best))
            for fold, others in zip(self._folds, of_others, strict=True)
        ]


def tree_means(inputs: Floats, targets: Floats, folds: Folds, seed: int) -> Floats:
    """Held-out predictions of (N, D) targets by one regression tree (Breiman et al. 1984).

    It is pruned by BIC: a split adds D means and a threshold, and each costs log n. The tree is
    grown first, since the split that finds an interaction gains nothing on its own.
    """
    from sklearn.tree import DecisionTreeRegressor

    scales, found = targets.std(0) + TINY, np.empty_like(targets)
    (_, n_rows), n_targets = folds.train.shape, targets.shape[1]
    tree = DecisionTreeRegressor(
        max_leaf_nodes=MOST_LEAVES,
        min_samples_leaf=FEWEST_ROWS_IN_LEAF,
        ccp_alpha=(n_targets + 1) * math.log(n_rows) / (n_rows * n_targets),
        random_state=seed % 2**32,
    )
    for train, held in zip(folds.train.numpy(), map(np.asarray, folds.held), strict=True):
        found[held] = tree.fit(inputs[train], targets[train] / scales).predict(inputs[held])
    return np.asarray(found * scales)
