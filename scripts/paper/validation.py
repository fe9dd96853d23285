"""Section III of the paper: generated data with known MI."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import tasks
from matplotlib.figure import Figure
from methods import COLOURS, KSG, MINE, OURS, PAPER, config_of, ours, peer, print_by
from trials import Row, Trials

from lightning_gmmmi.drawing.canvas import new_figure

TOY_SETTINGS = {"n_folds": 2, "n_inits": 3, "mc_samples": 10_000, "reg_covar": 1e-12}
N_ROWS, RHO = 200, 0.6
NORMAL, GAMMA, WEINMAN = "bivariate normal", "gamma-exponential", "ordered Weinman"
FAMILIES = {
    NORMAL: (tasks.normal, tasks.normal_mi, np.linspace(-0.95, 0.95, 21)),
    GAMMA: (tasks.gamma_exponential, tasks.gamma_exponential_mi, np.geomspace(0.1, 10, 21)),
    WEINMAN: (tasks.weinman, tasks.weinman_mi, np.geomspace(0.1, 10, 21)),
}
TYPICAL = {NORMAL: 0.4, GAMMA: 1.0, WEINMAN: 1.0}  # the paper finds KSG biased at two of these
TRANSFORMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "y": lambda y: y,
    "y + 0.5 y³": lambda y: y + 0.5 * y**3,
    "ln(y + 5.5)": lambda y: np.log(y + 5.5),
}
CHANGES = [
    *((name, f) for name in ("tol", "mc_samples", "n_bootstrap", "reg_covar") for f in (0.1, 10)),
    ("n_folds", 2),
    ("n_inits", 2),
]


def family_trial(family: str, place: int, method: str, seed: int, quick: bool) -> Row:
    draw, truth, values = FAMILIES[family]
    x, y = draw(np.random.default_rng([place, seed]), N_ROWS, values[place])
    known = {"value": values[place], "truth": truth(values[place])}
    if method in OURS:
        return known | ours(x, y, config_of(method, quick, **TOY_SETTINGS), seed=seed)
    return known | {"mi": peer(method, x, y, neighbours=1, seed=seed)}


def ksg_trial(family: str, seed: int) -> Row:
    (draw, truth, _), value = FAMILIES[family], TYPICAL[family]
    x, y = draw(np.random.default_rng(seed), N_ROWS, value)
    return {"mi": peer(KSG, x, y, neighbours=1, seed=seed), "truth": truth(value)}


def families(trials: Trials) -> Figure:
    """Figure 1 shows one sample for each value. We draw five, and show the first."""
    table = trials.run(
        family_trial,
        family=FAMILIES,
        place=range(0, 21, 5 if trials.quick else 1),
        method=[*OURS, KSG, MINE],
        seed=range(1 if trials.quick else 5),
        quick=[trials.quick],
    )
    print_by(f"The three families, N = {N_ROWS}", table, ["family", "method"])
    edged = table[(table.family == WEINMAN) & table.method.isin(OURS)].sort_values("components")
    print_by(f"{WEINMAN}, by the components that were chosen", edged, ["method", "components"])
    of_ksg = trials.run(ksg_trial, family=TYPICAL, seed=range(20 if trials.quick else 500))
    print_by(f"KSG with one neighbour, at {TYPICAL}", of_ksg, ["family"])

    figure = new_figure(12, 3.8)
    for axes, family in zip(figure.subplots(1, 3), FAMILIES, strict=True):
        shown = table[(table.family == family) & (table.seed == 0)]
        for method, own in shown.groupby("method", sort=False):
            style = {"color": COLOURS[method], "label": method + " ± 2 std" * (method in OURS)}
            if method in OURS:
                band = (own.mi - 2 * own["std"]).clip(0), own.mi + 2 * own["std"]
                axes.fill_between(own.value, *band, alpha=0.3, linewidth=0, **style)
            else:
                axes.plot(own.value, own.mi, linewidth=1, **style)
        axes.plot(own.value, own.truth, "k--", label="truth")
        name, scale = ("ρ", "linear") if family == NORMAL else ("α", "log")
        axes.set(title=f"{family}, N = {N_ROWS}", xlabel=name, ylabel="MI (nat)", xscale=scale)
    figure.axes[0].legend(frameon=False)
    return figure


def settings_trial(
    method: str, change: tuple[str, float], family: str, seed: int, quick: bool
) -> Row:
    x, y = FAMILIES[family][0](np.random.default_rng(seed), N_ROWS, TYPICAL[family])
    config, (option, factor) = config_of(method, quick, **TOY_SETTINGS), change
    usual = getattr(config, option)
    return ours(x, y, replace(config, **{option: type(usual)(usual * factor)}), seed=seed)


def settings(trials: Trials) -> None:
    """The claim that the settings do not matter: how far a change moves the same sample's MI."""
    seeds = range(1 if trials.quick else 5)
    shared = {"family": [WEINMAN] if trials.quick else TYPICAL, "seed": seeds}
    table = trials.run(
        settings_trial, method=OURS, change=[("tol", 1), *CHANGES], **shared, quick=[trials.quick]
    )
    usual = table.groupby(["method", *shared])[["mi", "std", "components"]].transform("first")
    table["same components"] = table.components == usual.components
    table["shift"] = (table.mi - usual.mi).abs() / usual["std"]
    table["change"] = [f"{option} × {factor}" for option, factor in table.change]

    def shifts(rows: pd.DataFrame) -> dict[str, str]:
        sizes = {name: f"{rows['shift'].agg(name):.2f}" for name in ("median", "max")}
        return {"trials": str(len(rows))} | sizes

    changed = table[table.change != "tol × 1"]
    for key in "change", "same components":
        print_by("How far a setting moves MI, in error bars", changed, ["method", key], shifts)


def invariance_trial(seed: int, method: str, transform: str, n_rows: int, quick: bool) -> Row:
    x, y = tasks.normal(np.random.default_rng([n_rows, seed]), n_rows, RHO)
    return ours(x, TRANSFORMS[transform](y), config_of(method, quick), seed=seed)


def invariance(trials: Trials) -> Figure:
    """Figure 2, and the claim about N = 50."""
    sizes = np.array([50, 200, 2000, 20_000])
    table = trials.run(
        invariance_trial,
        seed=range(3 if trials.quick else 500),
        method=OURS,
        transform=TRANSFORMS,
        n_rows=sizes.tolist(),
        quick=[trials.quick],
    ).assign(truth=tasks.normal_mi(RHO))
    table["error"] = table.mi - table.truth
    print_by(f"Invariance, ρ = {RHO}", table, ["method", "transform", "n_rows"])
    few = table[table.n_rows == N_ROWS].sort_values("components")
    few["chosen"] = few.components.clip(upper=3)
    print_by(f"N = {N_ROWS}, by the components chosen (3 or more as 3)", few, ["method", "chosen"])

    figure, places = new_figure(12, 6), np.arange(len(sizes))
    for (top, bottom), name in zip(figure.subplots(2, 3, sharey="row").T, TRANSFORMS, strict=True):
        for method, side in zip(OURS, (-0.2, 0.2), strict=True):
            by_size = table[(table.method == method) & (table["transform"] == name)].groupby(
                "n_rows"
            )
            for axes, column in (top, "error"), (bottom, "std"):
                values = [own for _, own in by_size[column]]
                violins = axes.violinplot(values, places + side, widths=0.38, showextrema=False)
                for body in violins["bodies"]:
                    body.set(facecolor=COLOURS[method], alpha=0.5)
                body.set_label(method)
                axes.plot(places + side, by_size[column].mean(), "kx", markersize=5)
                axes.set_xticks(places, [f"{n_rows:,}" for n_rows in sizes])
            if method == PAPER:
                law = by_size["std"].mean().iloc[-1] * np.sqrt(sizes[-1] / sizes)
                bottom.plot(places + side, law, color="grey", linewidth=1, label="1 / √N")
        top.axhline(0, color="grey", linewidth=1)
        top.set(title=f"f(y) = {name}", ylabel="estimate less truth (nat)")
        bottom.set(yscale="log", xlabel="N", ylabel="error bar (nat)")
    figure.axes[3].legend(frameon=False)
    return figure


def bootstrap_trial(method: str, seed: int) -> Row:
    rng, n_replicates = np.random.default_rng(seed), 20
    x, y = tasks.normal(rng, N_ROWS, RHO)
    if method in OURS:
        return ours(x, y, replace(config_of(method), n_bootstrap=n_replicates), seed=seed)
    resamples = enumerate(rng.integers(N_ROWS, size=(n_replicates, N_ROWS)))
    values = [peer(method, x[rows], y[rows], neighbours=3, seed=k) for k, rows in resamples]
    return {"mi": np.mean(values), "std": np.std(values)}


def bootstrap(trials: Trials) -> Figure:
    """Figure 3 shows one sample. We draw ten."""
    seeds, truth = range(2 if trials.quick else 10), tasks.normal_mi(RHO)
    table = trials.run(bootstrap_trial, method=[KSG, MINE, *OURS], seed=seeds)

    def means(rows: pd.DataFrame) -> dict[str, str]:
        columns = {
            "MI over the truth": rows.mi / truth,
            "std": rows["std"],
            "seconds": rows.seconds,
        }
        return {name: f"{values.mean():.3f}" for name, values in columns.items()}

    print_by("20 bootstrap resamples", table, ["method"], means)
    figure = new_figure(6.5, 3.6)
    axes = figure.add_subplot()
    for row, (method, own) in enumerate(table.groupby("method", sort=False)):
        heights = row + np.linspace(-0.3, 0.3, len(own))
        axes.errorbar(own.mi, heights, xerr=own["std"], fmt=".", color=COLOURS[method])
    axes.axvline(truth, color="k", linestyle="--", label="truth")
    axes.set_yticks(range(4), table.method.unique())
    title = f"20 resamples of each of {len(seeds)} samples, ρ = {RHO}, N = {N_ROWS}"
    axes.set(title=title, xlabel="MI ± 1 std (nat)", ylim=(3.5, -0.5))
    axes.legend(frameon=False, loc="lower right")
    return figure
