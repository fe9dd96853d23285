"""`fit_mixture`: the mixture itself, to look at or to use as a density."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ..array_types import Floats
from ..columns.frames import aligned
from ..columns.inputs import as_one_variable, as_variables, check_dimensions, check_same_rows
from ..columns.limits import FEWEST_ROWS
from ..columns.variables import Variables, densely
from ..config import GMMMIConfig, config_or_default, whole_number
from ..errors import InputError
from ..estimators.class_mixtures import fit_class_mixtures
from ..estimators.torch_isolation import isolated
from ..mixture.gaussians import Mixture
from ..sampling.design import SamplingDesign

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedMixture:
    """A Gaussian mixture in the units of its `data` (N, d).

    `weights` is (K,), `means` (K, d) and `covariances` (K, d, d). `scores` gives the criterion,
    as a log likelihood for each row (higher is better), at each number of components tried.
    """

    weights: Floats
    means: Floats
    covariances: Floats
    names: tuple[str, ...]
    scores: dict[int, float] = field(repr=False)
    data: Floats = field(repr=False)

    @property
    def n_components(self) -> int:
        return len(self.weights)

    def log_prob(self, points: Any) -> Floats:
        """(M,) log densities at (M, d) points."""
        values = densely(as_variables(points, "points", prefix="").values)
        if len(values) != len(self.names):
            raise InputError(
                f"Expected points of shape (M, {len(self.names)}), not {values.T.shape}."
            )
        centre, scale = self.data.mean(0), self.data.std(0)
        parts = (
            self.weights,
            (self.means - centre) / scale,
            self.covariances / np.outer(scale, scale),
        )
        mixture = Mixture(*(torch.from_numpy(part)[None] for part in parts))
        standard = torch.from_numpy((values - centre[:, None]) / scale[:, None])
        return mixture.log_prob(standard)[0].double().numpy() - np.log(scale).sum()

    def plot(self, *, ax: Any = None) -> "Figure":
        """The mixture over its data, in one or two dimensions. `ax` are axes to draw into."""
        from ..drawing.mixture_figure import plot_mixture

        return plot_mixture(
            self.data, self.names, self.weights, self.means, self.covariances, self.log_prob, ax
        )


def fit_mixture(
    x: Any, y: Any = None, *, config: GMMMIConfig | None = None, seed: int = 0
) -> FittedMixture:
    """Fit a Gaussian mixture, and choose its number of components as GMM-MI does.

    Args:
        x: (N,) or (N, d) numbers.
        y: (N,) a second column, if x is one column.
        config: The settings of the search. The data is only standardised, whatever `transform` is.
        seed: Fixes the folds and the starts of EM.

    Returns:
        A density in the data's own units.

    Example:
        >>> x = np.random.default_rng(0).normal([-4, 4], size=(500, 2)).ravel()
        >>> sorted(fit_mixture(x).means[:, 0].round().tolist())
        [-4.0, 4.0]
    """
    config, seed = config_or_default(config), whole_number("seed", seed, 0)
    x, y = aligned(x=x, y=y)
    if y is None:
        parts = [as_variables(x, "x", prefix="x")]
    else:
        parts = [as_one_variable(x, "x"), as_one_variable(y, "y")]
        check_same_rows(x=parts[0], y=parts[1])
    points = complete_rows(parts, "x")
    centre, scale = points.mean(1), points.std(1)
    with isolated():
        standard = (points - centre[:, None]) / scale[:, None]
        design = SamplingDesign.of(points.shape[1], config, seed)
        ((class_fit,),) = fit_class_mixtures([standard], [design.rows], design, config)
        mixture = class_fit.fitted(config)
    shift = np.log(scale).sum() + class_fit.sample.log_scale
    return FittedMixture(
        weights=mixture.weights[0].cpu().numpy(),
        means=mixture.means[0].cpu().numpy() * scale + centre,
        covariances=mixture.covariances[0].cpu().numpy() * np.outer(scale, scale),
        names=tuple(name for part in parts for name in part.names),
        scores={
            size: float(score - shift) for size, score in class_fit.selection.search.scores.items()
        },
        data=points.T,
    )


def complete_rows(parts: Sequence[Variables], what: str) -> Floats:
    """The (d, N) rows with nothing missing, if a density can be fitted to them."""
    points = np.concatenate([densely(part.values) for part in parts])
    check_dimensions(len(points), what)
    points = points[:, np.isfinite(points).all(0)]
    if points.shape[1] < FEWEST_ROWS:
        raise InputError(
            f"A density needs at least {FEWEST_ROWS} rows with no NaN or infinite value, but "
            f"{what} has {points.shape[1]}."
        )
    if not np.ptp(points, axis=1).all():
        raise InputError(f"A column of {what} is constant, so it has no density. Leave it out.")
    return points
