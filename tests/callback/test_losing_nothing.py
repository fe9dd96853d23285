import errno
import os
import shutil
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest
import torch
import toys
import user_scripts
from pytorch_lightning.callbacks import LambdaCallback, ModelCheckpoint

from lightning_gmmmi import load_history
from lightning_gmmmi.parallel.pool import stop_pools
from lightning_gmmmi.results.findings import sample_of


def every_epoch():
    return ModelCheckpoint("checkpoints", "{epoch}", save_top_k=-1)


def scheduled_fit(*callbacks, **options):
    return toys.fit(*callbacks, module=toys.Scheduled(), **{"max_epochs": 4, **options})


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    callback = toys.callback()
    scheduled_fit(callback, default_root_dir=tmp_path_factory.mktemp("whole"))
    return callback.history


@pytest.mark.parametrize("folder", ["run", "elsewhere"])
@pytest.mark.parametrize("n_workers", [0, 1])
def test_resuming_from_an_earlier_checkpoint(uninterrupted, folder, n_workers):
    scheduled_fit(toys.callback(n_workers=n_workers), every_epoch(), default_root_dir="run")
    resumed = toys.callback()
    with toys.no_warnings():
        scheduled_fit(resumed, ckpt_path="checkpoints/epoch=1.ckpt", default_root_dir=folder)
    assert resumed.history == load_history(folder) == uninterrupted
    assert len(list(Path(folder).rglob("superseded/*.npz"))) == (2 if folder == "run" else 0)
    assert not list(Path("run").rglob("pending/*"))


def test_resuming_in_the_middle_of_an_epoch():
    checkpoints = ModelCheckpoint(
        "checkpoints", "{step}", save_top_k=-1, save_on_train_epoch_end=False
    )
    toys.fit(toys.callback(), checkpoints, val_check_interval=1)
    resumed = toys.callback()
    toys.fit(resumed, val_check_interval=1, ckpt_path="checkpoints/step=3.ckpt")
    assert toys.steps(resumed.history) == toys.steps(load_history(".")) == [1, 2, 3, 4]


def crash_while_estimates_are_running():
    def crash(trainer, module):
        if trainer.current_epoch == 2:
            raise RuntimeError("crash")

    gate = threading.Event()
    with ThreadPoolExecutor(1) as executor:
        executor.submit(gate.wait, 60)
        callback = toys.callback(n_workers=None, executor=executor)
        with pytest.raises(RuntimeError, match="crash"):
            scheduled_fit(
                callback,
                every_epoch(),
                LambdaCallback(on_train_epoch_start=crash),
                default_root_dir="run",
            )
        for thread in threading.enumerate():
            if thread.name.startswith("lightning-gmmmi"):
                thread.join(10)
        gate.set()
    assert load_history("run") == []


def test_evaluations_that_were_running_at_the_checkpoint_are_recovered(uninterrupted):
    crash_while_estimates_are_running()
    resumed = toys.callback(n_workers=1)
    scheduled_fit(resumed, ckpt_path="checkpoints/epoch=1.ckpt", default_root_dir="new")
    assert resumed.history == load_history("new") == uninterrupted


def test_one_that_cannot_be_recovered_is_named_in_a_warning():
    crash_while_estimates_are_running()
    shutil.rmtree("run")
    resumed = toys.callback()
    with toys.warnings_of_ours() as messages:
        scheduled_fit(resumed, ckpt_path="checkpoints/epoch=0.ckpt")
    assert len(messages) == 1
    assert "step 2 was still running" in messages[0]
    assert toys.steps(resumed.history) == [4, 6, 8]


def test_checkpoints_hold_the_results_and_not_the_latents():
    callback = toys.callback()
    toys.fit(callback, every_epoch(), validation=toys.loader(10_000, 5000))
    growth = (
        Path("checkpoints/epoch=1.ckpt").stat().st_size
        - Path("checkpoints/epoch=0.ckpt").stat().st_size
    )
    assert growth < 20_000 < min(path.stat().st_size for path in Path("mi").glob("*.npz"))
    resumed = toys.callback()
    resumed.load_state_dict(callback.state_dict())
    assert sample_of(resumed.history[0]).latents.n_rows == 1000
    shutil.rmtree("mi")
    with toys.no_warnings():
        resumed.load_state_dict(callback.state_dict())
    assert resumed.history == callback.history
    assert sample_of(resumed.history[0]) is None


def test_testing_the_best_checkpoint_keeps_the_later_history():
    callback, module = toys.callback(), toys.Scheduled()
    trainer = toys.fit(
        callback, ModelCheckpoint(monitor="mi/mig", mode="max"), module=module, max_epochs=4
    )
    trainer.test(module, toys.loader(), ckpt_path="best", verbose=False)
    assert [each.stage for each in callback.history] == ["fit"] * 4 + ["test"]


def test_a_newer_checkpoint_state_is_refused():
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        toys.callback().load_state_dict({"format_version": 99})


def test_a_killed_worker_costs_one_warning_and_no_evaluation(uninterrupted):
    def kill(trainer, module):
        if trainer.current_epoch == 1:
            for worker in toys.workers():
                worker.kill()

    callback = toys.callback(n_workers=1, blocking=True)
    with toys.warnings_of_ours() as messages:
        scheduled_fit(callback, LambdaCallback(on_train_epoch_start=kill))
    assert len(messages) == 1
    assert "worker process died" in messages[0]
    assert callback.history == uninterrupted


def test_a_full_disk_costs_one_warning_and_the_files_follow_later(uninterrupted, monkeypatch):
    module, real_fsync = toys.Scheduled(), os.fsync

    def fsync(descriptor):
        if module.current_epoch < 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        real_fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    with toys.warnings_of_ours() as messages:
        toys.fit(toys.callback(), module=module, max_epochs=4)
    assert len(messages) == 1
    assert "No space left" in messages[0]
    assert load_history(".") == uninterrupted


@pytest.mark.parametrize(
    ("spoil", "message", "steps"),
    [
        (lambda mean: mean * torch.nan, "diverged", [2, 8]),
        (
            lambda mean: torch.distributions.Normal(mean * torch.nan, 1, validate_args=True),
            "ValueError",
            [2, 8],
        ),
        (lambda mean: mean * torch.tensor([1, torch.nan, 1]), "failed", [2, 4, 6, 8]),
    ],
)
def test_bad_latents_cost_one_warning_and_the_next_evaluation_works(spoil, message, steps):
    def encode(module, batch):
        output = module.encode(batch[0])
        return spoil(output[0]) if module.current_epoch in (1, 2) else output

    callback = toys.callback(encode=encode)
    with toys.warnings_of_ours() as messages:
        toys.fit(callback, max_epochs=4)
    assert len(messages) == 1
    assert message in messages[0]
    assert toys.steps(callback.history) == steps
    assert callback.history[-1].scores == callback.history[0].scores


@pytest.mark.parametrize("ending", [RuntimeError, KeyboardInterrupt])
def test_no_worker_outlives_an_exception_or_ctrl_c(ending):
    workers = []

    def end(trainer, module):
        if trainer.current_epoch == 1:
            workers.extend(toys.workers())
            raise ending

    stop_pools()
    handler = signal.getsignal(signal.SIGINT)
    swallowed = ending is KeyboardInterrupt and toys.LIGHTNING < (2, 4)
    with nullcontext() if swallowed else pytest.raises((RuntimeError, SystemExit)):
        toys.fit(
            toys.callback(n_workers=1, blocking=True), LambdaCallback(on_train_epoch_start=end)
        )
    signal.signal(signal.SIGINT, handler)
    assert workers
    assert not toys.survivors(workers)


KILLED_IN_A_WRITE = """
import os, pathlib, time, toys
real_fsync = os.fsync
def fsync(descriptor):
    if list(pathlib.Path("mi").glob("*step2.npz")) and list(pathlib.Path("mi").glob(".*step4*")):
        os.ftruncate(descriptor, 100)
        print("writing", flush=True)
        time.sleep(60)
    real_fsync(descriptor)
os.fsync = fsync
toys.fit(toys.callback(n_workers=1))
"""


def test_sigkill_in_the_middle_of_a_write_leaves_whole_files_and_no_worker():
    with user_scripts.Script(KILLED_IN_A_WRITE) as script:
        script.wait_for("writing")
        workers = toys.workers(script.pid)
        os.kill(script.pid, signal.SIGKILL)
        assert workers
        assert not toys.survivors(workers)
    with toys.no_warnings():
        assert toys.steps(load_history(".")) == [2]
