"""Accuracy where features cross: each trial's traits are drawn at random, and its MI is known.

python scripts/benchmarks/crossed.py --trials 2000 --first-seed 1000000
"""

import argparse
import re
import time
import warnings
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from crossed_tasks import Traits, Trial, trial
from printing import print_header, print_row
from timing import here, in_parallel

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, MIEstimate, estimate_mi

SIZES = {"under 500 rows": 0, "500 to 3,000 rows": 500, "over 3,000 rows": 3000}


def estimated(trial: Trial, seed: int) -> MIEstimate:
    """A wide matrix gives its first pass, which is what most of its entries are."""
    pair, given = trial.pair, trial.given or None
    options: dict[str, Any] = {"given": given, "groups": trial.groups, "seed": seed}
    if trial.traits.shape != "wide matrix":
        return estimate_mi(pair.x, pair.y, categorical=pair.categorical, **options)
    config = GMMMIConfig(max_fits=0)
    return here(pair.x, pair.y, categorical=pair.categorical, config=config, **options)[0, 0]


def judged(seed: int) -> dict[str, Any]:
    own, start = trial(seed), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GMMMIWarning)  # the flags say the same
        found = estimated(own, seed)
    (low, high), truth = found.interval(0.95), own.pair.truth
    is_bound, flags = "lower_bound" in found.flags, sorted(set(found.flags) - {"lower_bound"})
    error = found.mean - truth
    excess = error if is_bound else abs(error)
    return {
        **{"seed": seed, **asdict(own.traits), "truth": truth, "error": error, "std": found.std},
        "covered": bool(low - 1e-9 <= truth and (is_bound or truth <= high + 1e-9)),
        "wrong in silence": not flags and not excess <= 4 * found.std + 0.01,
        "bound": is_bound,
        "flags": " ".join(flags),
        "seconds": time.perf_counter() - start,
    }


def summary(trials: pd.DataFrame) -> list[object]:
    shares = trials["covered"].mean(), (trials["flags"] != "").mean(), trials["bound"].mean()
    sizes = trials["error"].median(), trials["error"].abs().median(), trials["std"].median()
    return [
        *(len(trials), trials["wrong in silence"].sum()),
        *(f"{share:.1%}" for share in shares),
        *(f"{size:.3f}" for size in sizes),
    ]


def report(trials: pd.DataFrame) -> None:
    print_header(
        f"{len(trials):,} trials, seeds {trials['seed'].min()} to {trials['seed'].max()}",
        *("trait", "trials", "wrong in silence", "covered", "flagged", "bounds"),
        *("median error", "median size of the error", "median std"),
    )
    print_row("all", *summary(trials))
    size = pd.cut(trials["n_rows"], [*SIZES.values(), np.inf], labels=list(SIZES))
    given = "given " + trials["given"]
    for trait in trials["relation"], size, trials["sampling"], given, trials["shape"]:
        for name, own in trials.groupby(trait, observed=True):
            print_row(name, *summary(own))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=1_000_000)
    parser.add_argument("--traits", default="", help="a regular expression that they must match")
    parser.add_argument("--out", type=Path, help="a CSV file with a row for each trial")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.trials)
    traits = {seed: Traits.drawn(np.random.default_rng(seed)) for seed in seeds}
    chosen = [seed for seed in seeds if re.search(args.traits, str(traits[seed]))]
    trials = pd.DataFrame(list(in_parallel([partial(judged, seed) for seed in chosen])))
    if args.out:
        trials.to_csv(args.out, index=False)
    report(trials)


if __name__ == "__main__":
    main()
