import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import toys
import user_scripts
from lightning.fabric.loggers import CSVLogger, TensorBoardLogger
from torch.distributions import Laplace
from torch.utils.tensorboard import SummaryWriter

from lightning_gmmmi import GMMMIWarning, LatentMITracker, load_history
from lightning_gmmmi.parallel.pool import stop_pools
from lightning_gmmmi.results.findings import sample_of

ENCODE = toys.FixedEncoder()


def tracked(*arguments, **options):
    return LatentMITracker(*arguments, **{"n_workers": 0, "config": toys.GAUSSIAN, **options})


def look(tracker, step, n_rows=300, encode=ENCODE):
    for inputs, factors in toys.loader(n_rows):
        tracker.update(encode(inputs), factors)
    return tracker.evaluate(step=step)


@pytest.mark.parametrize("encode", [ENCODE, lambda inputs: Laplace(ENCODE(inputs)[0], 0.5)])
def test_it_gives_the_callbacks_numbers_and_keys_and_leaves_the_generators_alone(encode):
    options = {"max_samples": 500, "top_k": 2, "seed": 3, "factor_names": ["a", "b"]}
    callback = toys.callback(encode=lambda module, batch: encode(batch[0]), joint=True, **options)
    trainer = toys.fit(callback, validation=toys.loader(900), max_epochs=1, logger=True)
    batches, state = list(toys.loader(900)), torch.get_rng_state()
    with tracked("run", **options) as tracker:
        for inputs, factors in batches:
            tracker.update(encode(inputs), factors)
        tracker.evaluate(step=2)
    assert torch.equal(torch.get_rng_state(), state)
    assert tracker.history == load_history("run") == callback.history
    ours, theirs = (toys.events(folder).Tags() for folder in ("run", trainer.log_dir))
    for kind in ("scalars", "images", "tensors"):
        assert set(ours[kind]) == set(theirs[kind]) - {"hp_metric"}


def test_it_estimates_in_the_background_and_leaving_the_block_waits():
    gate = threading.Event()
    with ThreadPoolExecutor(1) as executor:
        executor.submit(gate.wait, 60)
        with LatentMITracker("run", executor=executor) as tracker:
            assert [look(tracker, step) for step in (0, 10, 10)] == [None] * 3
            assert tracker.history == []
            gate.set()
    assert toys.steps(tracker.history) == [0, 10, 10]
    assert [event.step for event in toys.events("run").Scalars("mi/mig")] == [0, 10, 10]


def test_blocking_gives_the_result_and_without_a_folder_nothing_is_written(tmp_path):
    tracker = tracked(blocking=True)
    rows = toys.factor_rows(2000).requires_grad_()
    tracker.update(ENCODE(rows), {"size": rows[:, 0], "kind": np.where(rows[:, 1] > 0, "a", "b")})
    matrix = tracker.evaluate(torch.tensor(5), epoch=1).latent_factor
    tracker.close()
    assert matrix["z0", "size"].mean == pytest.approx(toys.TRUE_MI[0, 0], abs=0.06)
    assert (matrix.categorical, tracker.log_dir) == ((False, True), None)
    assert list(tmp_path.iterdir()) == []


def test_a_summary_writer_and_the_loggers_of_fabric():
    with SummaryWriter("plain") as writer, tracked(logger=writer) as tracker:
        look(tracker, 7)
    loggers = [TensorBoardLogger("fabric"), CSVLogger("tables")]
    with tracked(logger=loggers) as second:
        look(second, 7)
    assert (tracker.log_dir, second.log_dir) == (
        Path("plain").absolute(),
        Path(loggers[0].log_dir).absolute(),
    )
    mig = pytest.approx(tracker.history[0].scores["mig"].mean)
    for folder in (tracker.log_dir, second.log_dir):
        assert [(e.step, e.value) for e in toys.events(folder).Scalars("mi/mig")] == [(7, mig)]
        assert toys.events(folder).Tensors("custom_scalars__config__")
    assert pd.read_csv(Path(loggers[1].log_dir, "metrics.csv"))["mi/mig"].tolist() == [mig]


def test_it_resumes_from_its_folder():
    with tracked("run") as first:
        for step in (1, 2, 3):
            look(first, step)
    with tracked("run") as second:
        assert second.history == first.history
        look(second, 4)
    assert toys.steps(second.history) == [1, 2, 3, 4]
    with tracked("run") as earlier:
        look(earlier, 3, n_rows=200)
    assert toys.steps(earlier.history) == [1, 2, 3]
    assert earlier.history == load_history("run") != first.history
    assert len(list(Path("run/mi/superseded").iterdir())) == 2


def test_an_exception_leaves_no_worker_and_loses_nothing():
    def train():
        with tracker:
            look(tracker, 1)
            while not list(Path("run/mi").glob("*.npz")):
                threading.Event().wait(0.05)
            workers.extend(toys.workers())
            for worker in workers:
                worker.suspend()
            look(tracker, 2)
            raise RuntimeError("crash")

    stop_pools()
    tracker, workers = tracked("run", n_workers=1), []
    with pytest.raises(RuntimeError, match="crash"):
        train()
    assert workers
    assert not toys.survivors(workers)
    assert toys.steps(tracker.history) == toys.steps(load_history("run")) == [1]
    assert [event.step for event in toys.events("run").Scalars("mi/mig")] == [1]
    with tracked("run") as resumed:
        look(resumed, 3)
    assert toys.steps(resumed.history) == toys.steps(load_history("run")) == [1, 2, 3]
    assert not list(Path("run/mi/pending").iterdir())


def test_mistakes_raise_and_mishaps_warn():
    rows = toys.factor_rows()
    with pytest.raises(ValueError, match="log_dir="):
        tracked(logger="runs/a")
    with toys.warnings_of_ours() as messages, tracked() as tracker:
        with pytest.raises(ValueError, match="300 rows of latents but 5"):
            tracker.update(rows, rows[:5])
        tracker.update(rows * torch.nan, rows)
        with pytest.raises(ValueError, match="All must be alike"):
            tracker.update(rows[:, :1], rows)
        with pytest.raises(ValueError, match="step must be"):
            tracker.evaluate(step=0.5)
        tracker.evaluate(1)
        look(tracker, 2)
    assert toys.steps(tracker.history) == [2]
    assert ["diverged" in message for message in messages] == [True]
    with pytest.warns(GMMMIWarning, match="never evaluated"), tracked() as tracker:
        tracker.update(rows, rows)


# No script destroys its process group: in torch 2.6 that can hang, after any collective.
RANKS = """
import torch.distributed as dist, toys
from torch.utils.data import DataLoader, DistributedSampler
from lightning_gmmmi import LatentMITracker

dist.init_process_group("gloo")
whole = toys.loader(400)
dealt = DataLoader(whole.dataset, 50, sampler=DistributedSampler(whole.dataset, shuffle=False))

def track(folder, loader, **options):
    with LatentMITracker(folder, max_samples=350, n_workers=0, **options) as tracker:
        for inputs, factors in loader:
            tracker.update(toys.FixedEncoder()(inputs), factors)
        tracker.evaluate(1)
    assert len(tracker.history) == (dist.get_rank() == 0)

track("dealt", dealt)
track("same", toys.loader(200))
if dist.get_rank() == 0:
    track("alone", whole, gather_ranks=False)
"""


def test_two_processes_agree_with_one():
    user_scripts.run_on_two_ranks(RANKS)
    assert load_history("dealt") == load_history("alone")
    assert load_history("same")[0].latent_factor.n_used.max() == 200


GROUPED_RANKS = """
import torch, torch.distributed as dist
from lightning_gmmmi import LatentMITracker

dist.init_process_group("gloo")
torch.manual_seed(0)
ids = torch.randint(50, (600,))
latents, names = torch.randn(50, 3)[ids] + torch.randn(600, 3), [f"p{each}" for each in ids]
dealt = slice(dist.get_rank(), None, 2)
for folder, rows in [("dealt", dealt), ("alone", slice(None))][: 2 - dist.get_rank()]:
    options = dict(n_workers=0, max_samples=120, joint=False, gather_ranks=folder == "dealt")
    with LatentMITracker(folder, **options) as tracker:
        tracker.update(latents[rows], ids[rows] % 2, groups=names[rows])
        tracker.evaluate(0)
"""


def test_groups_that_span_two_ranks_agree_with_one_process():
    user_scripts.run_on_two_ranks(GROUPED_RANKS)
    assert load_history("dealt") == load_history("alone")
    assert load_history("dealt")[0].n_groups == 50


def test_two_layers_of_one_width_do_not_share_their_posteriors_noise():
    def noise(prefix):
        with tracked(prefix=prefix, blocking=True, joint=False) as tracker:
            tracker.update({"mean": torch.zeros(500, 2), "std": torch.ones(500, 2)})
            return sample_of(tracker.evaluate(0)).latents.values[0]

    np.testing.assert_array_equal(noise("first"), noise("first"))
    assert abs(np.corrcoef(noise("first"), noise("second"))[0, 1]) < 0.15


@pytest.mark.parametrize(
    "latents",
    [
        {"a": torch.ones(20, 2), "b": torch.ones(20, 2)},
        {"mean": torch.ones(20, 2), "std": -torch.ones(20, 2)},
        {"mean": torch.ones(20, 2), "std": torch.ones(20, 3, 3)},
    ],
)
def test_its_errors_advise_only_what_it_has(latents):
    with pytest.raises(ValueError, match=r"update\(\)") as caught, tracked() as tracker:
        tracker.update(latents)
    assert "encode" not in str(caught.value).replace("encoder", "")
