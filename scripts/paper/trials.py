"""Trials on all cores. Each is stored as it ends, so that a stopped run goes on where it was."""

import json
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from lightning_gmmmi.parallel.runner import Runner

Row = dict[str, Any]


@dataclass
class Trials:
    folder: Path
    n_workers: int
    quick: bool
    core_seconds: float = 0.0  # of all trials that were asked for, stored ones too

    def run(self, trial: Callable[..., Row], **axes: Iterable[Any]) -> pd.DataFrame:
        """A row for each combination of `axes`: its arguments, its results and its `seconds`."""
        cases = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        path = self.folder / f"{trial.__name__}.jsonl"
        done = _stored(path)
        missing = [case for case in cases if json.dumps(case) not in done]
        finished = Runner(self.n_workers).run_all([partial(_timed, trial, c) for c in missing])
        self.folder.mkdir(parents=True, exist_ok=True)
        before = len(cases) - len(missing)
        with path.open("a") as file:
            for index, row in tqdm(finished, trial.__name__, len(cases), initial=before):
                # The line break comes first, to close a line that a killed run left unfinished.
                file.write("\n" + json.dumps([missing[index], row]))
                file.flush()
                done[json.dumps(missing[index])] = row
        table = pd.DataFrame([case | done[json.dumps(case)] for case in cases])
        self.core_seconds += table.seconds.sum()
        return table


def _timed(trial: Callable[..., Row], case: Row) -> Row:
    start = time.process_time()
    return trial(**case) | {"seconds": time.process_time() - start}


def _stored(path: Path) -> dict[str, Row]:
    done = {}
    for line in path.read_text().splitlines() if path.exists() else []:
        with suppress(json.JSONDecodeError):
            case, row = json.loads(line)
            done[json.dumps(case)] = row
    return done
