"""Our reader of text tables beside pandas.read_csv."""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from printing import print_row
from timing import alone

from lightning_gmmmi.files.options import TableOptions
from lightning_gmmmi.files.table import read_table

N_ROWS, N_COLUMNS, N_RUNS = 100_000, 64, 5


def files(args: argparse.Namespace) -> None:
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(N_ROWS, N_COLUMNS))).add_prefix("z")
    mixed = numbers.round(4).mask(rng.random(numbers.shape) < 0.01)
    mixed["z0"], mixed["z1"] = [f"s{row}" for row in range(N_ROWS)], rng.choice(["a", "b"], N_ROWS)
    readers = partial(read_table, prefix="z", options=TableOptions()), pd.read_csv
    for name, frame in (("17 digits", numbers), ("4 decimals, gaps, ids and labels", mixed)):
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(path := Path(folder) / "table.csv", index=False)
            ours, theirs = _costs([partial(read, path) for read in readers])
        shown = (f"{seconds:.2f} s, {1000 * size:.0f} MB" for seconds, size in (ours, theirs))
        ratios = "{:.2f} of its time, {:.2f} of its memory".format(*ours / theirs)
        print_row(f"a CSV of 100,000 × 64, {name}", next(shown), f"pandas {next(shown)}", ratios)


def _costs(reads: Sequence[Callable[[], object]]) -> np.ndarray:
    """Seconds, and gigabytes beyond those of the same imports. They take turns, against drift."""
    idle = alone(partial(_with_imports, lambda: None)).gigabytes
    rounds = [[alone(partial(_with_imports, read)) for read in reads] for _ in range(N_RUNS)]
    costs = [[(run.seconds, run.gigabytes - idle) for run in runs] for runs in rounds]
    return np.asarray(np.median(costs, 0))


def _with_imports(work: Callable[[], object]) -> None:
    """A worker imports this module, and so both readers, before the clock starts."""
    work()
