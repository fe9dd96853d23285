"""The estimators that are compared, and how an experiment shows them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from baselines import ksg, mine
from printing import print_header, print_row
from trials import Row

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, estimate_mi

PAPER, DEFAULT, KSG, MINE = "paper()", "default", "KSG", "MINE"
OURS = PAPER, DEFAULT
COLOURS = {PAPER: "C0", DEFAULT: "C1", KSG: "C3", MINE: "C2"}
QUICK: dict[str, Any] = {"n_bootstrap": 20, "integration": "quadrature"}


def config_of(method: str, quick: bool = False, **published: Any) -> GMMMIConfig:
    """`published` are the paper's settings for one experiment. The default is never adjusted."""
    if method == DEFAULT:
        return GMMMIConfig()
    return GMMMIConfig.paper(**published | (QUICK if quick else {}))


def ours(x: np.ndarray, y: np.ndarray, config: GMMMIConfig, **options: Any) -> Row:
    with warnings.catch_warnings(action="ignore", category=GMMMIWarning):  # the flags are kept
        found = estimate_mi(x, y, config=config, **options)
    flags = ", ".join(found.flags)
    return {"mi": found.mean, "std": found.std, "components": found.n_components, "flags": flags}


def peer(method: str, x: np.ndarray, y: np.ndarray, neighbours: int, seed: int) -> float:
    return ksg(x, y, neighbours=neighbours) if method == KSG else mine(x, y, seed)


def errors(rows: pd.DataFrame) -> dict[str, str]:
    """Of trials with the columns `mi`, `std` and `truth`. The peers have no `std`."""
    error = rows.mi - rows.truth
    found = {
        "trials": str(len(rows)),
        "bias": f"{error.mean():+.4f} ± {error.sem():.4f}",
        "RMSE": f"{np.sqrt((error**2).mean()):.4f}",
        "seconds": f"{rows.seconds.median():.3f}",
    }
    if "std" in rows and rows["std"].notna().all():
        found["mean std"] = f"{rows['std'].mean():.4f}"
        found["within 2 std"] = f"{(error.abs() <= 2 * rows['std']).mean():.0%}"
        found["one component"] = f"{(rows.components == 1).mean():.0%}"
    return found


def print_by(title: str, table: pd.DataFrame, keys: list[str], summary: Any = errors) -> None:
    groups = table.groupby(keys, sort=False)
    lines = pd.DataFrame([dict(zip(keys, key, strict=True)) | summary(g) for key, g in groups])
    print_header(title, *lines.columns)
    for line in lines.fillna("").itertuples(index=False):
        print_row(*line)
