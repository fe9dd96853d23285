"""A benchmark's trials, one for each seed, on all cores."""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

T = TypeVar("T")


def run_trials(trial: Callable[[int], T], description: str | None) -> list[T]:
    """The command line says which seeds."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(trial, range(args.first_seed, args.first_seed + args.trials)))
