"""Run the experiments of Piras et al. (2023) with `GMMMIConfig.paper()` and with the default.

A run that is stopped goes on where it was. To start afresh, delete `trials` in the output folder.
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))

import paper_data
from applications import criteria, halos, shapes, starts
from trials import Trials
from validation import bootstrap, families, invariance, settings

from lightning_gmmmi import __version__
from lightning_gmmmi.parallel.pool import usable_cores

NEED_DATA = shapes, starts, halos, criteria
EXPERIMENTS = {e.__name__: e for e in (families, settings, bootstrap, *NEED_DATA, invariance)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer trials and replicates")
    parser.add_argument("--only", nargs="+", choices=list(EXPERIMENTS), default=list(EXPERIMENTS))
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument("--workers", type=int, default=usable_cores())
    args = parser.parse_args()
    trials = Trials(args.out / "trials" / __version__, args.workers, args.quick)
    for name in args.only:
        if EXPERIMENTS[name] in NEED_DATA and not paper_data.available():
            print(f"\nSkipped {name}: it needs the paper's data. See docs/accuracy.md.")
        elif figure := EXPERIMENTS[name](trials):
            figure.savefig(args.out / f"{name}.png")
            print(f"\nWrote {args.out / name}.png", flush=True)
    print(f"\nAll these trials took {trials.core_seconds / 60:.0f} minutes of one core.")


if __name__ == "__main__":
    main()
