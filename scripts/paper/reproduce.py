"""Redraw the experiments of Piras et al. (2023) with `GMMMIConfig.paper()`."""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import numpy as np
import paper_data
import tasks
from accuracy import in_parallel
from baselines import ksg, mine
from matplotlib.figure import Figure

from lightning_gmmmi import GMMMIConfig, estimate_mi, fit_mixture, mi_matrix
from lightning_gmmmi.drawing.canvas import colour, new_figure
from lightning_gmmmi.tracking.summaries import radial_figure

# The settings of the paper's section III.
TOY = GMMMIConfig.paper(n_folds=2, n_inits=3, mc_samples=10_000, reg_covar=1e-12)
TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "y": lambda y: y,
    "y + 0.5 y³": lambda y: y + 0.5 * y**3,
    "ln(y + 5.5)": lambda y: np.log(y + 5.5),
}


def families(quick: bool) -> Figure:
    def estimates(draw: Any, value: float, seed: int) -> list[float]:
        x, y = draw(np.random.default_rng(seed), 200, value)
        ours = estimate_mi(x, y, config=TOY)
        return [ours.mean, ours.std, ksg(x, y, neighbours=1), mine(x, y, seed)]

    n_values = 7 if quick else 21
    alphas = np.geomspace(0.1, 10, n_values)
    cases = [
        (
            "bivariate normal",
            "ρ",
            np.linspace(-0.95, 0.95, n_values),
            tasks.normal,
            tasks.normal_mi,
        ),
        ("gamma-exponential", "α", alphas, tasks.gamma_exponential, tasks.gamma_exponential_mi),
        ("ordered Weinman", "α", alphas, tasks.weinman, tasks.weinman_mi),
    ]
    figure = new_figure(12, 3.8)
    for axes, (title, name, values, draw, truth) in zip(figure.subplots(1, 3), cases, strict=True):
        jobs = [partial(estimates, draw, value, seed) for seed, value in enumerate(values)]
        mean, std, by_ksg, by_mine = in_parallel(jobs).T
        axes.fill_between(
            values, mean - 2 * std, mean + 2 * std, color="#cccccc", label="GMM-MI ± 2σ"
        )
        axes.plot(values, [truth(value) for value in values], "k--", label="truth")
        axes.plot(values, by_ksg, "C3", label="KSG")
        axes.plot(values, by_mine, "C2-.", label="MINE")
        axes.set(
            title=f"{title}, N = 200",
            xlabel=name,
            ylabel="MI (nat)",
            xscale="log" if name == "α" else "linear",
        )
    figure.axes[0].legend(frameon=False)
    return figure


def invariance(quick: bool) -> Figure:
    def estimate(name: str, n_rows: int, seed: int) -> list[float]:
        x, y = tasks.normal(np.random.default_rng(seed), n_rows, 0.6)
        config = (
            GMMMIConfig.paper(n_bootstrap=15, integration="quadrature")
            if quick
            else GMMMIConfig.paper()
        )
        ours = estimate_mi(x, TRANSFORMS[name](y), config=config, seed=seed)
        return [ours.mean - tasks.normal_mi(0.6), ours.std]

    sizes = np.array([200, 2000, 20_000])
    n_trials = [16, 8, 4] if quick else [500] * 3
    figure = new_figure(12, 6)
    for (top, bottom), name in zip(figure.subplots(2, 3, sharey="row").T, TRANSFORMS, strict=True):
        results = [
            in_parallel([partial(estimate, name, n_rows, seed) for seed in range(count)])
            for n_rows, count in zip(sizes, n_trials, strict=True)
        ]
        for column, axes in enumerate((top, bottom)):
            axes.violinplot([each[:, column] for each in results], showextrema=False)
            axes.plot([1, 2, 3], [each[:, column].mean() for each in results], "kx")
            axes.set_xticks([1, 2, 3], [f"N = {n_rows:,}" for n_rows in sizes])
        top.axhline(0, color="grey", linewidth=1)
        top.set(title=f"f(y) = {name}", ylabel="bias (nat)")
        law = results[-1][:, 1].mean() * np.sqrt(sizes[-1] / sizes)
        bottom.plot([1, 2, 3], law, color="grey", label="1 / √N")
        bottom.set(yscale="log", ylabel="error bar (nat)")
        bottom.legend(frameon=False)
    return figure


def bootstrap(quick: bool) -> Figure:
    rng = np.random.default_rng(0)
    x, y = tasks.normal(rng, 200, 0.6)
    resamples = rng.integers(200, size=(20, 200))
    samples = {
        "KSG": np.array([ksg(x[rows], y[rows]) for rows in resamples]),
        "MINE": in_parallel(
            [partial(mine, x[rows], y[rows], k) for k, rows in enumerate(resamples)]
        ),
        "GMM-MI": estimate_mi(x, y, config=GMMMIConfig.paper(n_bootstrap=20)).samples,
    }
    figure = new_figure(6.5, 3)
    axes = figure.add_subplot()
    for row, values in enumerate(samples.values()):
        axes.errorbar(values.mean(), row, xerr=values.std(), fmt="o", color=colour(row), capsize=4)
    axes.axvline(tasks.normal_mi(0.6), color="k", linestyle="--", label="truth")
    axes.set_yticks(range(3), list(samples))
    axes.set(
        title="20 bootstraps of one sample, ρ = 0.6, N = 200", xlabel="MI (nat)", ylim=(2.5, -0.5)
    )
    axes.legend(frameon=False)
    return figure


def _for_tables(quick: bool) -> GMMMIConfig:
    return (
        GMMMIConfig.paper(n_bootstrap=20, integration="quadrature")
        if quick
        else GMMMIConfig.paper()
    )


def shapes(quick: bool) -> Figure:
    names: dict[str, Any] = {
        "latent_names": paper_data.SHAPES_LATENTS,
        "factor_names": paper_data.SHAPES_FACTORS,
    }
    return mi_matrix(*paper_data.shapes(), **names, config=_for_tables(quick)).plot()


def halos(quick: bool) -> Figure:
    matrix = mi_matrix(*paper_data.halos(), latent_names=list("ABC"), config=_for_tables(quick))
    figure = radial_figure(matrix, None)
    (axes,) = figure.axes
    lower, upper = (paper_data.load(f"halo_published_kde_{width}")[0] for width in (0.3, 0.1))
    for index, band in enumerate(zip(lower, upper, strict=True)):
        axes.fill_between(
            np.arange(1, 14),
            *band,
            facecolor="none",
            edgecolor=colour(index),
            hatch="///",
            linewidth=0,
        )
    axes.set_title("Hatched: the published KDE, between bandwidths 0.3 and 0.1", fontsize=10)
    return figure


def criteria(quick: bool) -> Figure:
    latents, densities = paper_data.halos()
    largest = 10 if quick else 15

    def scores(criterion: str) -> list[float]:
        config = GMMMIConfig.paper(criterion=criterion, max_components=largest, patience=largest)
        return list(fit_mixture(latents[:, 1], densities[:, 0], config=config).scores.values())

    held_out, *penalised = in_parallel(
        [partial(scores, name) for name in ("validation", "aic", "bic")]
    )
    curves = [held_out, *(-2 * len(latents) * each for each in penalised)]
    figure = new_figure(6.5, 6.5)
    labels = "validation log likelihood", "AIC", "BIC"
    for axes, label, curve in zip(figure.subplots(3, sharex=True), labels, curves, strict=True):
        axes.plot(np.arange(1, largest + 1), curve, "o-")
        axes.axvline(
            1 + (curve.argmax() if curve is held_out else curve.argmin()), color="k", linestyle="--"
        )
        axes.set_ylabel(label)
    figure.axes[0].set_title("Latent B and the innermost radial bin")
    figure.axes[-1].set_xlabel("components")
    return figure


def main() -> None:
    generated, real = [families, invariance, bootstrap], [shapes, halos, criteria]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="fewer trials and bootstraps: minutes, not hours"
    )
    parser.add_argument("--only", nargs="+", choices=[each.__name__ for each in generated + real])
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for experiment in generated + real:
        name = experiment.__name__
        if args.only and name not in args.only:
            continue
        if experiment in real and not paper_data.available():
            print(f"Skipped {name}: it needs the paper's data. See docs/accuracy.md.")
            continue
        experiment(args.quick).savefig(args.out / f"{name}.png")
        print(f"Wrote {args.out / name}.png", flush=True)


if __name__ == "__main__":
    main()
