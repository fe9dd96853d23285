"""A run that is stopped anywhere, and resumed, ends as one that never was."""

import contextlib
import functools
import re
import tempfile
from pathlib import Path

import boards
import numpy as np
import pytest
import stopped_runs
import toys
import user_scripts

from lightning_gmmmi import load_history

TELLING = r"^(?:stopped in|calls:|mi: the|Restoring|\w+Error|\S*lightning_gmmmi/).*\n"


def start(*arguments):
    """Gives what it printed, and how it ended."""
    with user_scripts.Script(f"import stopped_runs\nstopped_runs.run{arguments!r}") as script:
        code = script.wait()
        return "".join(re.findall(TELLING, script.output, re.MULTILINE)), code


def outcome():
    pictures = toys.events("run").Images("mi/charts/latent_factor")
    return {
        "history": list(load_history("run")),
        "curves": ours(boards.curves("run")),
        "served curves": ours(boards.served_curves("run")),
        "pictures": [each.step for each in pictures],
        "left behind": [*Path("run/mi").glob("pending/*"), *Path("run/mi").glob("*.partial")],
    }


def ours(curves):
    return {tag: points for tag, points in curves.items() if tag.startswith("mi/")}


@functools.cache
def unbroken(loop):
    """Its outcome, and at how many points it could have been stopped."""
    with contextlib.chdir(tempfile.mkdtemp(dir=Path.cwd())):
        output, code = start(loop, False)
        assert code == 0, output
        found = outcome()
    assert len(found["history"]) == len(found["curves"]["mi/mig"]) == stopped_runs.N_EVALUATIONS
    return found, int(re.search(r"calls: (\d+)", output)[1])


@pytest.mark.study(n_seeds=20)
@pytest.mark.parametrize("stop", stopped_runs.STOPS)
@pytest.mark.parametrize("loop", stopped_runs.LOOPS)
def test_a_run_that_is_stopped_three_times_loses_and_repeats_nothing(loop, stop, seeds):
    expected, n_calls = unbroken(loop)
    for seed in seeds:
        rng, told = np.random.default_rng([seed, *f"{loop}{stop}".encode()]), f"seed {seed}\n"
        with contextlib.chdir(tempfile.mkdtemp(dir=Path.cwd())):
            for each in (stop, rng.choice([*stopped_runs.STOPS]), stop):
                in_background, at = bool(rng.integers(2)), int(rng.integers(1, 0.6 * n_calls))
                told += start(loop, in_background, str(each), at)[0]
            output, code = start(loop, False)
            told += output
            assert code == 0, told
            assert "stopped in" in told
            assert "Training goes on" not in told, told
            for part, found in outcome().items():
                assert found == expected[part], f"{part}, of {told}"
