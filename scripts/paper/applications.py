"""Section IV and appendix A of the paper, on its own latents."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd
import paper_data
from baselines import ksg
from matplotlib.figure import Figure
from methods import COLOURS, KSG, OURS, PAPER, config_of, ours, print_by
from paper_data import SHAPES_FACTORS, SHAPES_LATENTS
from trials import Row, Trials

from lightning_gmmmi import fit_mixture
from lightning_gmmmi.drawing.canvas import colour, new_figure

HALO_LATENTS, RADIAL_BINS = ("A", "B", "C"), tuple(f"bin {k}" for k in range(1, 14))
# The published table drew the same noise for each latent, which adds to their MI with each other.
DRAWN_APART = tuple(f"{name}, own noise" for name in HALO_LATENTS)
METHODS, STARTS = (*OURS, KSG), ("random", "kmeans")
CRITERIA = {"validation": "held-out log likelihood", "aic": "AIC", "bic": "BIC"}


@cache
def columns() -> dict[str, np.ndarray]:
    names = SHAPES_LATENTS, SHAPES_FACTORS, HALO_LATENTS, RADIAL_BINS, DRAWN_APART
    posteriors = (paper_data.load(f"halo_latent_{name}") for name in ("mean", "std"))
    apart = np.random.default_rng(0).normal(*posteriors)
    tables = zip(names, (*paper_data.shapes(), *paper_data.halos(), apart), strict=True)
    return {name: own[:, k] for each, own in tables for k, name in enumerate(each)}


def pair_trial(method: str, pair: tuple[str, str], quick: bool) -> Row:
    (x, y), categorical = (columns()[name] for name in pair), pair[1] in SHAPES_FACTORS
    if method == KSG:
        return {"mi": ksg(x, y, categorical)}
    return ours(x, y, config_of(method, quick), categorical=categorical)


def _pairs(trials: Trials, pairs: Iterable[tuple[str, str]]) -> pd.DataFrame:
    return trials.run(pair_trial, method=METHODS, pair=pairs, quick=[trials.quick])


def _by_method(rows: pd.DataFrame) -> dict[str, str]:
    """One pair's values."""
    known = {"published": f"{rows.published.iloc[0]:.3f}"} if "published" in rows else {}
    return known | {
        row.method: f"{row.mi:.4f}" + (f" ± {row.std:.4f} {row.flags}" * (row.method in OURS))
        for row in rows.itertuples()
    }


def _among_themselves(trials: Trials, latents: tuple[str, ...]) -> None:
    table = _pairs(trials, combinations(latents, 2))
    print_by("Latents among themselves", table, ["pair"], _by_method)


def _beside_published(
    trials: Trials, name: str, latents: tuple[str, ...], factors: tuple[str, ...]
) -> pd.DataFrame:
    """Prints how the table compares with the published one."""
    table = _pairs(trials, product(latents, factors))
    mean, std = (np.tile(each.ravel(), len(METHODS)) for each in paper_data.published(name))
    table = table.assign(published=mean, published_std=std, gap=abs(table.mi - mean))

    def agreement(rows: pd.DataFrame) -> dict[str, object]:
        return {
            "within 0.02": (rows.gap <= 0.02).sum(),
            "within 2 published std": (rows.gap <= 2 * rows.published_std).sum(),
            "mean difference": f"{(rows.mi - rows.published).mean():+.4f}",
            "largest": f"{rows.gap.max():.4f}",
            "std over the published, median": f"{(rows['std'] / rows.published_std).median():.2f}",
            "seconds for a pair": f"{rows.seconds.mean():.2f}",
        }

    print_by(f"{name}: {len(latents) * len(factors)} entries", table, ["method"], agreement)
    apart = table.pair.isin(table.pair[table.method.isin(OURS) & (table.gap > 0.02)].tolist())
    if apart.any():
        print_by("Entries over 0.02 from the published", table[apart], ["pair"], _by_method)
    return table


def shapes(trials: Trials) -> Figure:
    """Figure 4."""
    table = _beside_published(trials, "shapes3d", SHAPES_LATENTS, SHAPES_FACTORS)
    _among_themselves(trials, SHAPES_LATENTS)
    matrices = {"published": paper_data.published("shapes3d")[0]}
    matrices |= {each: table.mi[table.method == each].to_numpy().reshape(6, 6) for each in OURS}
    figure = new_figure(12, 4.2)
    for axes, (title, matrix) in zip(figure.subplots(1, 3), matrices.items(), strict=True):
        axes.imshow(matrix, cmap="Blues", vmin=0, vmax=2.5, aspect="auto")
        for (row, column), value in np.ndenumerate(matrix):
            text, ink = f"{value:.2f}" if value >= 0.01 else "0", "w" if value > 1.4 else "k"
            axes.text(column, row, text, color=ink, ha="center", va="center")
        axes.set_xticks(range(6), SHAPES_FACTORS, rotation=30, ha="right")
        axes.set_yticks(range(6), SHAPES_LATENTS)
        axes.set_title(f"{title} (nat)")
    return figure


def start_trial(pair: tuple[str, str], init: str) -> Row:
    x, y = (columns()[name] for name in pair)
    config = config_of(PAPER, init=init, n_bootstrap=0)
    return ours(x, y, config, categorical=pair[1] in SHAPES_FACTORS)


def starts(trials: Trials) -> None:
    """Why `paper()` finds less than the others on 3D Shapes: all else kept, EM starts elsewhere."""
    pairs = ("z2", "shape"), ("z2", "scale"), ("z5", "scale"), ("z5", "wall_hue"), ("z2", "z4")
    table = trials.run(start_trial, pair=pairs[: 1 if trials.quick else None], init=STARTS)

    def by_start(rows: pd.DataFrame) -> dict[str, str]:
        return {row.init: f"{row.mi:.3f}, {row.components}" for row in rows.itertuples()}

    print_by("paper() from other starts: MI, and components", table, ["pair"], by_start)


def halos(trials: Trials) -> Figure:
    """Figure 5."""
    table = _beside_published(trials, "halo", HALO_LATENTS, RADIAL_BINS)
    _among_themselves(trials, DRAWN_APART)
    wide, narrow = (paper_data.load(f"halo_published_kde_{width}")[0] for width in (0.3, 0.1))

    def beside_kde(rows: pd.DataFrame) -> dict[str, object]:
        outside = np.maximum(wide.ravel() - rows.mi, rows.mi - narrow.ravel())
        nearer_narrow = rows.mi > (wide + narrow).ravel() / 2
        high = rows.published > 0.1
        return {
            "within 2 std of the band": (outside <= 2 * rows["std"]).sum(),
            "over 0.1 nat: nearer to 0.1": f"{nearer_narrow[high].sum()} of {high.sum()}",
            "others: nearer to 0.3": f"{(~nearer_narrow[~high]).sum()} of {(~high).sum()}",
        }

    table = table[table.method.isin(OURS)]
    print_by("Beside KDE with bandwidths 0.3 and 0.1", table, ["method"], beside_kde)
    figure, bins = new_figure(12, 4), np.arange(1, len(RADIAL_BINS) + 1)
    for axes, method in zip(figure.subplots(1, 2, sharey=True), OURS, strict=True):
        own = table[table.method == method]
        mi, std = (own[name].to_numpy().reshape(wide.shape) for name in ("mi", "std"))
        for k, latent in enumerate(HALO_LATENTS):
            axes.fill_between(bins, wide[k], narrow[k], color=colour(k), alpha=0.2, linewidth=0)
            axes.errorbar(bins, mi[k], std[k], fmt=".-", color=colour(k), label=f"latent {latent}")
        title = f"{method} ± 1 std; shaded: the published KDE"
        axes.set(title=title, xlabel="radial bin", ylabel="MI (nat)", xticks=bins)
    figure.axes[0].legend(frameon=False)
    return figure


def criterion_trial(method: str, criterion: Any, quick: bool) -> Row:
    x, y, largest = columns()["B"], columns()["bin 1"], 4 if quick else 15
    config = replace(config_of(method, quick), criterion=criterion, screen=False)
    every_size = replace(config, max_components=largest, patience=largest)
    scores = fit_mixture(x, y, config=every_size).scores
    best = max(scores, key=lambda size: scores[size])
    scale = 1 if criterion == "validation" else -2 * len(x)  # a score is a log likelihood per row
    curve = [scale * (score - scores[1]) for score in scores.values()]
    found = ours(x, y, replace(config, n_components=best))
    return {"sizes": list(scores), "curve": curve, "best": best} | found


def criteria(trials: Trials) -> Figure:
    """The figure of appendix A."""
    table = trials.run(criterion_trial, method=OURS, criterion=CRITERIA, quick=[trials.quick])

    def choice(rows: pd.DataFrame) -> dict[str, object]:
        (row,) = rows.itertuples()
        return {"components": row.best, "MI": f"{row.mi:.4f} ± {row.std:.4f}"}

    print_by("The choice of components", table, ["method", "criterion"], choice)
    figure = new_figure(12, 3.4)
    for axes, (criterion, label) in zip(figure.subplots(1, 3), CRITERIA.items(), strict=True):
        for row in table[table.criterion == criterion].itertuples():
            axes.plot(row.sizes, row.curve, ".-", color=COLOURS[row.method], label=row.method)
            axes.axvline(row.best, color=COLOURS[row.method], linestyle="--")
        ticks = range(1, row.sizes[-1] + 1)
        axes.set(title=f"{label}, less that of one Gaussian", xlabel="components", xticks=ticks)
    figure.axes[0].legend(frameon=False)
    return figure
