"""A fitted mixture over its data."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..array_types import Floats
from ..errors import InputError
from .canvas import figure_of, literal, panels

MOST_POINTS = 5000


def plot_mixture(
    data: Floats,
    names: Sequence[str],
    weights: Floats,
    means: Floats,
    covariances: Floats,
    log_prob: Callable[[Floats], Floats],
    ax: Any,
) -> Figure:
    if data.shape[1] > 2:
        raise InputError(f"Only 1 or 2 dimensions can be drawn; this mixture has {data.shape[1]}.")
    (axes,) = panels(["the mixture"], ax, size=(5.5, 4.5))
    axes.set(title=f"{len(weights)} component(s)", xlabel=literal(names[0]))
    if data.shape[1] == 1:
        grid = np.linspace(data.min(), data.max(), 600)
        axes.hist(data[:, 0], bins=80, density=True, color="#cccccc")
        axes.plot(grid, np.exp(log_prob(grid)), color="C3")
        axes.set_ylabel("density")
        return figure_of([axes])
    shown = data[np.random.default_rng(0).permutation(len(data))[:MOST_POINTS]]
    axes.scatter(shown[:, 0], shown[:, 1], s=4, color="#888888", alpha=0.4, linewidths=0)
    angles = np.linspace(0, 2 * np.pi, 100)
    circle = 2 * np.stack([np.cos(angles), np.sin(angles)])
    strengths = 0.3 + 0.7 * weights / weights.max()
    for mean, covariance, strength in zip(means, covariances, strengths, strict=True):
        axes.plot(
            *mean[:, None] + np.linalg.cholesky(covariance) @ circle, color="C3", alpha=strength
        )
    axes.set_ylabel(literal(names[1]))
    axes.set_title(f"{axes.get_title()}, drawn at 2σ; darker is heavier")
    return figure_of([axes])
