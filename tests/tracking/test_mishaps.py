"""Each mishap gets its own warning, and costs no more than it must."""

import errno
import os
import signal
import tempfile
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import boards
import pytest
import torch
import toys
import user_scripts
from pytorch_lightning.callbacks import LambdaCallback, LearningRateFinder, ModelCheckpoint
from pytorch_lightning.loggers import Logger, TensorBoardLogger
from pytorch_lightning.tuner import Tuner
from torch.utils.data import DataLoader

from lightning_gmmmi import LatentMITracker, load_history
from lightning_gmmmi.commands.main import main
from lightning_gmmmi.parallel.pool import stop_pools

ROWS = toys.factor_rows()


class Stuck(Executor):
    """No estimate ever ends."""

    def submit(self, task):
        return Future()


def tracked(*arguments, **options):
    where = {} if "executor" in options else {"n_workers": 0}
    quick = {"joint": False, "config": toys.GAUSSIAN}
    return LatentMITracker(*arguments, **quick | where | options)


def look(tracker, step, rows=ROWS):
    tracker.update(rows + toys.factor_rows(len(rows), seed=step + 1), ROWS[: len(rows)])
    return tracker.evaluate(step)


def crash(tracker, steps):
    with suppress(ZeroDivisionError), tracker:
        for step in steps:
            look(tracker, step)
        raise ZeroDivisionError


def logged_steps(log_dir):
    """On which both of TensorBoard's readers agree."""
    found = [read(log_dir)["mi/mig"] for read in (boards.curves, boards.served_curves)]
    assert found[0] == found[1]
    return [step for step, _ in found[0]]


def test_each_cause_gets_its_own_warning_with_its_step():
    with toys.warnings_of_ours() as messages, tracked() as tracker:
        for step, rows in enumerate([ROWS[:3], ROWS, ROWS * torch.nan, ROWS * torch.nan, ROWS[:3]]):
            look(tracker, 10 * step, rows)
    too_few, not_finite = messages
    assert ("step 0:" in too_few, "step 20:" in not_finite, "diverged" in not_finite) == (True,) * 3
    assert toys.steps(tracker.history) == [10]


def test_a_pending_step_is_finished_once_however_many_starts_follow():
    with tracked("run") as tracker:
        look(tracker, 10)
    crash(tracked("run", executor=Stuck()), [20])
    crash(tracked("run", executor=Stuck()), [])
    for step in (30, 40):
        with tracked("run") as tracker:
            look(tracker, step)
    assert toys.steps(tracker.history) == toys.steps(load_history("run")) == [10, 20, 30, 40]
    assert logged_steps("run") == [10, 20, 30, 40]


def test_one_trackers_exception_does_not_reach_another():
    with toys.no_warnings(), tracked("sound", n_workers=1) as sound:
        look(sound, 1)
        crash(tracked("failing", n_workers=1), [1])
        look(sound, 2)
    assert toys.steps(sound.history) == [1, 2]


def test_a_tracker_without_workers_leaves_those_of_others_warm():
    with tracked(n_workers=1) as sound:
        look(sound, 1)
    workers = toys.workers()
    crash(tracked("failing"), [1])
    assert toys.survivors(workers, seconds=0.5) == workers != []


def test_a_worker_that_is_killed_twice_in_a_row_costs_only_a_warning():
    def kill_two():
        killed = set()
        while len(killed) < 2:
            for worker in set(toys.workers()) - killed:
                worker.kill()
                killed.add(worker)

    stop_pools()
    assert not toys.survivors(toys.workers())
    with toys.warnings_of_ours() as messages, tracked(n_workers=1) as tracker:
        look(tracker, 7)
        kill_two()
    (message,) = messages
    assert "step 7: A worker process died" in message
    assert toys.steps(tracker.history) == [7]


STUCK_RUNS = {
    "a callback that waits": """
toys.fit(toys.callback(n_workers=1, config=ENDLESS, blocking=True), ModelCheckpoint())
""",
    "a monitor": """
toys.fit(toys.callback(n_workers=0, config=ENDLESS), ModelCheckpoint(monitor="mi/mig"))
""",
    "the end of fit": """
toys.fit(toys.callback(n_workers=1, config=ENDLESS), max_epochs=1)
""",
    "a tracker": """
signal.signal(signal.SIGTERM, lambda *_: None)
with LatentMITracker(".", n_workers=1, config=ENDLESS) as tracker:
    tracker.update(toys.factor_rows())
    tracker.evaluate(2)
""",
}
BEFORE_STUCK_RUNS = """
import signal, toys
from pytorch_lightning.callbacks import ModelCheckpoint
from lightning_gmmmi import GMMMIConfig, LatentMITracker
from lightning_gmmmi.tracking.queue import Queued
ENDLESS = GMMMIConfig.paper(n_bootstrap=10**5, mc_samples=10**7)
wait = Queued.wait
Queued.wait = lambda *given: (print("waiting", flush=True), wait(*given))
"""


@pytest.mark.parametrize("name", STUCK_RUNS)
def test_sigterm_to_the_whole_job_ends_a_wait_quietly_and_keeps_the_rows(name):
    with user_scripts.Script(BEFORE_STUCK_RUNS + STUCK_RUNS[name]) as script:
        script.wait_for("waiting")
        workers = toys.workers(script.pid)
        os.killpg(script.pid, signal.SIGTERM)
        script.wait()
        assert not toys.survivors(workers)
    assert "the MI of step 2 is unfinished. A resumed run finishes it" in script.output
    assert not any(word in script.output for word in ("lightning_gmmmi/", "Traceback")), (
        script.output
    )
    assert len(list(Path("mi/pending").glob("*.npz"))) == 1


def test_a_sigterm_that_lands_in_another_thread_ends_a_wait_too():
    script = """
import threading
signal.signal(signal.SIGTERM, lambda *_: None)
with LatentMITracker(".", n_workers=1, config=ENDLESS) as tracker:
    tracker.update(toys.factor_rows())
    tracker.evaluate(2)
    threading.Timer(0.5, signal.raise_signal, [signal.SIGTERM]).start()
"""
    assert "the MI of step 2 is unfinished" in user_scripts.run(BEFORE_STUCK_RUNS + script)


class Preempted(toys.Drifting):
    """It saves and stops inside the validation pass of this epoch."""

    def __init__(self, epoch=None):
        super().__init__()
        self.epoch = epoch

    def validation_step(self, batch, batch_idx):
        if (self.current_epoch, batch_idx, self.trainer.sanity_checking) == (self.epoch, 1, False):
            self.trainer.save_checkpoint("preempted.ckpt")
            raise RuntimeError("pre-empted")


@pytest.mark.parametrize("epoch", [0, 2], ids=["the first pass", "the last"])
def test_a_validation_that_was_cut_off_is_evaluated_after_resuming(epoch):
    def fit(module, name, **options):
        logger, callback = TensorBoardLogger(".", "", name), toys.callback(latent_latent=False)
        toys.fit(callback, module=module, logger=logger, max_epochs=3, **options)
        return callback.history, boards.served_curves(name)["mi/mig"]

    with pytest.raises(RuntimeError, match="pre-empted"):
        fit(Preempted(epoch), "broken")
    assert fit(Preempted(), "broken", ckpt_path="preempted.ckpt") == fit(Preempted(), "whole")


def test_resuming_into_another_version_gives_one_run_and_leaves_nothing():
    def stop(trainer, module):
        if trainer.current_epoch == 2:
            raise RuntimeError("crash")

    stuck, saver = toys.callback(n_workers=None, executor=Stuck()), ModelCheckpoint()
    with pytest.raises(RuntimeError, match="crash"):
        toys.fit(stuck, saver, LambdaCallback(on_train_epoch_start=stop), logger=True, max_epochs=3)
    with toys.no_warnings():
        toys.fit(toys.callback(), logger=True, max_epochs=3, ckpt_path=saver.best_model_path)
    assert toys.steps(load_history("lightning_logs")) == [2, 4, 6]
    assert logged_steps("lightning_logs/version_1") == [1, 3, 5]
    assert not list(Path().rglob("pending/*"))
    main(["report", "lightning_logs"])
    assert Path("report.html").exists()


def test_a_learning_rate_finder_in_mid_run_leaves_nothing_unfinished():
    class Finder(LearningRateFinder):
        def on_fit_start(self, trainer, module):
            pass

        def on_train_epoch_start(self, trainer, module):
            if trainer.current_epoch == 1:
                self.lr_find(trainer, module)
                gate.set()

    module, gate = toys.Linear(), threading.Event()
    module.lr = 0.01
    with ThreadPoolExecutor(1) as executor, toys.no_warnings():
        executor.submit(gate.wait, 60)
        callback = toys.callback(n_workers=None, executor=executor)
        trainer = toys.fit(callback, Finder(num_training_steps=3), module=module, max_epochs=3)
    assert callback.history == load_history(".")
    assert toys.steps(callback.history)[:1] == [2]
    assert callback.history[-1].step == trainer.global_step
    assert all(each["finished"] for each in callback.state_dict()["evaluations"])


def test_a_tuner_before_fit_leaves_no_evaluation():
    callback, module = toys.callback(), toys.Linear()
    module.lr = 0.01
    trainer = toys.trainer(callback)
    Tuner(trainer).lr_find(module, toys.loader(200), toys.loader(), num_training=5)
    trainer.fit(module, toys.loader(200), toys.loader())
    assert toys.steps(callback.history) == toys.steps(load_history(".")) == [2, 4]


class OneVersion(Logger):
    """As that of scvi-tools."""

    name, version, experiment = "lightning_logs", 0, None

    def log_metrics(self, metrics, step=None):
        pass

    def log_hyperparams(self, params):
        pass


@pytest.mark.parametrize(
    "options",
    [
        lambda: ({}, {"logger": OneVersion()}),
        lambda: ({}, {"logger": TensorBoardLogger("logs", version=0)}),
        lambda: ({}, {}),
        lambda: ({"log_dir": "named"}, {"logger": True}),
    ],
)
def test_two_runs_that_are_given_one_folder_stay_apart(options):
    callbacks = []
    for seed, n_epochs in enumerate((2, 1)):
        own, of_trainer = options()
        callbacks.append(toys.callback(seed=seed, latent_latent=False, **own))
        toys.fit(callbacks[-1], max_epochs=n_epochs, **of_trainer)
    assert [load_history(each.log_dir) for each in callbacks] == [c.history for c in callbacks]
    assert [len(each.history) for each in callbacks] == [2, 1]


def test_log_dir_holds_the_results_and_the_logger_its_curves():
    callback = toys.callback(log_dir="results")
    trainer = toys.fit(callback, logger=True)
    assert callback.log_dir == Path("results").absolute()
    assert load_history("results") == callback.history
    assert (logged_steps(trainer.log_dir), list(Path(trainer.log_dir).rglob("*.npz"))) == (
        [1, 3],
        [],
    )


def test_a_full_temporary_folder_costs_a_warning(monkeypatch):
    if not Path("/dev/full").exists():
        pytest.skip("this system has no device that is always full")
    inputs = torch.randn(400, 4, generator=torch.Generator().manual_seed(0))
    rows = DataLoader(list(zip(inputs, inputs[:, 0] > 0, strict=True)), 100)
    expected, _ = toys.validated(toys.Layered(), rows, layers="net.*", config=toys.COUNTED)
    monkeypatch.setattr("lightning_gmmmi.capture.rows.shelf.MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", partial(open, "/dev/full", "w+b"))
    found, (message,) = toys.validated(toys.Layered(), rows, layers="net.*", config=toys.COUNTED)
    assert found == expected
    assert os.strerror(errno.ENOSPC) in message
