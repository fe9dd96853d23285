"""How often `measure_reliance` calls a factor used, in generated models whose use is known."""

import contextlib
import io
import warnings
from operator import itemgetter
from typing import Any

import numpy as np
import torch
from printing import print_header, print_row
from reliance_tasks import Task, draw_task
from seeded_trials import run_trials

from lightning_gmmmi import Reliance, measure_reliance

CASES = ("needed", "idle", "random", "needed, keeping companion", "companion, keeping needed")


def measured(task: Task, names: tuple[str, ...], keep: str | None) -> dict[str, Reliance]:
    def factors(batch: Any) -> dict[str, Any]:
        return dict(zip(names, itemgetter(*names)(batch["factors"]), strict=True))

    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        table = measure_reliance(
            task.model, task.batches, factors=factors, keep=keep, n_workers=0, **task.options
        )
    (by_factor,) = table.values()
    return dict(by_factor)


def trial(seed: int) -> tuple[tuple[str, ...], dict[str, Reliance]]:
    """The task's traits, and what was found for each of the cases."""
    torch.set_num_threads(1)
    task = draw_task(seed)
    plain = measured(task, ("needed", "idle", "random"), None)
    kept = measured(task, ("needed", "companion"), "other_factors")
    return task.traits, dict(zip(CASES, [*plain.values(), *kept.values()], strict=True))


def main() -> None:
    trials = run_trials(trial, __doc__)
    print_header("The share of trials in which it is called used", "models", "trials", *CASES)
    by_place = zip(*(traits for traits, _ in trials), strict=True)
    for trait in ["all", *(each for traits in by_place for each in sorted(set(traits)))]:
        own = [found for traits, found in trials if trait in ("all", *traits)]
        shares = (np.mean([found[case].verdict == "used" for found in own]) for case in CASES)
        print_row(trait, str(len(own)), *(f"{share:.1%}" for share in shares))
    print_header("All verdicts", "case", "verdicts")
    for case in CASES:
        verdicts = np.unique([found[case].verdict for _, found in trials], return_counts=True)
        print_row(case, ", ".join(f"{count} {name}" for name, count in zip(*verdicts, strict=True)))


if __name__ == "__main__":
    main()
