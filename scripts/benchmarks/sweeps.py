"""How often the intervals of `compare_runs` hold, in generated sweeps whose truth is known.

Each run has two latents, and the first holds a share of a Gaussian factor. That share is the run's
true `mig`. It is the setting's mean, plus the effect of the seed.
"""

import argparse
import contextlib
import io
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from printing import print_header, print_row

from lightning_gmmmi import Estimate, GMMMIConfig, LatentMITracker, compare_runs

MEAN_SHARES = {1: 0.35, 4: 0.5}  # by beta
N_ROWS = 500
GAUSSIAN = GMMMIConfig(n_components=1)


class Sweep(NamedTuple):
    effects: Callable[[np.random.Generator, int], np.ndarray]  # (2, n) of the seeds, with mean 0
    has_same_seeds: bool = False
    has_same_noise: bool = False  # whether a setting's runs err alike on each row


SWEEPS = {
    "normal seeds": Sweep(lambda rng, n: rng.normal(0, 0.06, (2, n))),
    "unequal spread": Sweep(lambda rng, n: rng.normal(0, [[0.02], [0.1]], (2, n))),
    "the same seeds": Sweep(
        lambda rng, n: rng.normal(0, 0.07, n) + rng.normal(0, 0.02, (2, n)), has_same_seeds=True
    ),
    "skewed seeds": Sweep(lambda rng, n: rng.exponential(0.06, (2, n)) - 0.06),
    "two outcomes": Sweep(lambda rng, n: rng.choice([-0.1, 0.1], (2, n))),
    "seeds hardly matter": Sweep(lambda rng, n: rng.normal(0, 0.003, (2, n)), has_same_noise=True),
}


class NoLogger:
    def log_metrics(self, metrics: object, step: int) -> None:
        """Pictures would take most of the time."""


def store_run(
    folder: Path, latents: Any, factors: Any, hyperparameters: Any, **options: Any
) -> None:
    options = {"joint": False, "latent_latent": False, "config": GAUSSIAN, **options}
    tracker = LatentMITracker(folder, logger=NoLogger(), n_workers=0, explorer_rows=0, **options)
    with contextlib.redirect_stderr(io.StringIO()), tracker:
        tracker.update(latents, factors)
        tracker.evaluate(step=100)
    (folder / "hparams.yaml").write_text(yaml.dump(hyperparameters))


def store_sweep(root: Path, sweep: Sweep, n_seeds: int, rng: np.random.Generator) -> None:
    """Each run is `<beta>/<seed>`."""
    factor, effects = rng.normal(size=N_ROWS), sweep.effects(rng, n_seeds)
    for (beta, mean), own in zip(MEAN_SHARES.items(), effects, strict=True):
        noise = rng.normal(size=(N_ROWS, 2))
        for seed, share in enumerate((mean + own).clip(0.01, 0.99)):
            noise = noise if sweep.has_same_noise else rng.normal(size=noise.shape)
            latents = np.outer(factor, [np.sqrt(share), 0]) + np.sqrt(1 - share) * noise
            recorded = {"beta": beta, "seed": seed if sweep.has_same_seeds else 100 * beta + seed}
            store_run(root / str(beta) / str(seed), latents, factor, recorded)


def holds(estimate: Estimate, truth: float) -> bool:
    low, high = estimate.interval()
    return low <= truth <= high


def trial(sweep: Sweep, seed: int) -> dict[str, bool]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        store_sweep(root := Path(folder), sweep, 10, np.random.default_rng(seed))
        for n, half in ((3, 3), (10, 5)):
            runs = [root / str(beta) / str(each) for beta in MEAN_SHARES for each in range(n)]
            table = compare_runs(runs, "beta")
            difference = table[4]["mig"] - table[1]["mig"]
            found[f"{n}: difference holds"] = holds(difference, MEAN_SHARES[4] - MEAN_SHARES[1])
            found[f"{n}: it is found"] = difference.interval()[0] > 0
            found[f"{n}: mean holds"] = holds(table[4]["mig"], MEAN_SHARES[4])
            of_one = [root / "4" / str(each) for each in range(2 * half)]
            halves = compare_runs({"a": of_one[:half], "b": of_one[half:]})
            found[f"{half} and {half} differ"] = not holds(
                halves["a"]["mig"] - halves["b"]["mig"], 0
            )
    return found


def rates(sweep: Sweep, seeds: range) -> dict[str, float]:
    counts: Counter[str] = Counter()
    for seed in seeds:
        counts.update({name: int(value) for name, value in trial(sweep, seed).items()})
    return {name: count / len(seeds) for name, count in counts.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.trials)
    for index, (name, sweep) in enumerate(SWEEPS.items()):
        found = rates(sweep, seeds)
        if not index:
            print_header(f"With 3 and with 10 seeds, in {args.trials} trials", "sweep", *found)
        print_row(name, *(f"{rate:.1%}" for rate in found.values()))


if __name__ == "__main__":
    main()
