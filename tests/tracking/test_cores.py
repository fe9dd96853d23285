"""By default the estimates leave a core to training, and take it once the loop waits."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lightning_gmmmi import LatentMITracker
from lightning_gmmmi.parallel.runner import Runner
from lightning_gmmmi.tracking import queue, session


def test_a_limit_on_the_tasks_at_once_can_be_lifted_while_they_run():
    events, both = [], threading.Barrier(2, timeout=60)

    def single():
        events.append("start")
        time.sleep(0.05)  # in which a free thread would start the next
        events.append("end")

    with ThreadPoolExecutor(2) as executor:
        runner = Runner(2, executor, most_at_once=1)
        for index, _ in runner.run_all([single, single, both.wait, both.wait]):
            if index == 1:
                runner.most_at_once = None
    assert events == ["start", "end"] * 2


@pytest.mark.parametrize(("n_workers", "expected"), [(None, (4, 3, None)), (2, (2, None, None))])
def test_only_the_default_rests_a_worker_and_only_until_the_loop_waits(
    n_workers, expected, rng, monkeypatch
):
    for module in session.__name__, Runner.__module__, "lightning_gmmmi.parallel.pool":
        monkeypatch.setattr(f"{module}.usable_cores", lambda: 4)
    seen, has_started, evaluate = [], threading.Event(), queue.evaluate

    def watched(snapshot, runner):
        seen.extend([runner.n_workers, runner.most_at_once])
        has_started.set()
        deadline = time.monotonic() + 60
        while runner.most_at_once and time.monotonic() < deadline:
            time.sleep(0.01)
        seen.append(runner.most_at_once)
        return evaluate(snapshot, Runner(0))

    monkeypatch.setattr(queue, "evaluate", watched)
    with LatentMITracker(n_workers=n_workers, joint=False) as tracker:
        tracker.update(rng.normal(size=(100, 2)))
        tracker.evaluate(0)
        assert has_started.wait(60)
    assert (tuple(seen), len(tracker.history)) == (expected, 1)
