import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import toys
from pytorch_lightning.callbacks import EarlyStopping

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, load_history, mi_matrix
from lightning_gmmmi.capture.snapshot_files import pack_snapshot, unpack_snapshot

COUNTED = GMMMIConfig(max_fits=2)


def layer(width, threshold=0.0):
    weights = torch.randn(2, width, generator=torch.Generator().manual_seed(0))
    return lambda module, batch: (torch.sin(3 * batch[0] @ weights) - threshold).relu()


def test_without_the_latent_latent_matrix():
    callback = toys.callback(latent_latent=False)
    trainer = toys.fit(callback, max_epochs=1, logger=True)
    (evaluation,) = load_history(callback.log_dir)
    assert evaluation == callback.history[0]
    assert (evaluation.latent_latent, evaluation.latent_factor.shape) == (None, (3, 2))
    tags = toys.events(trainer.log_dir).Tags()
    assert "mi/mig" in tags["scalars"]
    assert not any("latent_latent" in tag or "pairs_latent" in tag for tag in tags["scalars"])
    assert tags["images"] == ["mi/charts/latent_factor"]


@pytest.mark.parametrize(
    ("options", "others", "message"),
    [
        ({"encode": layer(4097)}, [], "4,097 latents.*latent_latent=False"),
        ({"latent_latent": False}, [EarlyStopping("mi/latent_latent_mean")], "latent_latent=False"),
        ({"latent_latent": False, "factors": lambda batch: None}, [], "nothing to estimate"),
    ],
)
def test_what_cannot_work_is_refused_before_training(options, others, message):
    trainer = toys.trainer(toys.callback(**options), *others)
    with pytest.raises(ValueError, match=message):
        trainer.fit(toys.Linear(), toys.loader(), toys.loader())
    assert trainer.global_step == 0


def test_a_wide_sparse_layer_stays_sparse_and_gives_what_mi_matrix_gives(monkeypatch):
    from lightning_gmmmi.tracking import queue

    snapshots, evaluate = [], queue.evaluate
    monkeypatch.setattr(queue, "evaluate", lambda *a: snapshots.append(a[0]) or evaluate(*a))
    dense = layer(2100, threshold=0.97)
    options = {"latent_latent": False, "config": COUNTED}
    callback = toys.callback(encode=lambda *a: dense(*a).to_sparse(), **options)
    toys.fit(callback, max_epochs=1, validation=toys.loader(batch_size=300))
    rows = toys.factor_rows()
    expected = mi_matrix(dense(None, [rows]), rows, config=COUNTED, n_workers=0)
    assert callback.history[0].latent_factor == expected
    values = snapshots[0].latents.values
    assert values.nnz < 0.1 * 2100 * 300
    assert (unpack_snapshot(pack_snapshot(snapshots[0]), "bytes").latents.values != values).nnz == 0


def test_checkpoints_leave_wide_matrices_beside_the_logs():
    def run(**options):
        callback = toys.callback(encode=layer(160), config=COUNTED)
        return callback, toys.fit(callback, logger=True, **options)

    callback, trainer = run(max_epochs=2)
    trainer.save_checkpoint("two.ckpt")
    files = list(Path(callback.log_dir, "mi").glob("*.npz"))
    assert Path("two.ckpt").stat().st_size < 0.2 * sum(file.stat().st_size for file in files)
    assert all(file.stat().st_size < 150 * 160 * 159 / 2 for file in files)

    resumed, _ = run(max_epochs=3, ckpt_path="two.ckpt")
    assert resumed.history[:2] == callback.history
    assert load_history(resumed.log_dir) == resumed.history

    shutil.rmtree("lightning_logs")
    with pytest.warns(GMMMIWarning, match="step 2 is not found"):
        orphan, _ = run(max_epochs=3, ckpt_path="two.ckpt")
    assert [each.latent_latent is None for each in orphan.history] == [True, True, False]
    assert orphan.history[0].scores == callback.history[0].scores
    assert orphan.history[0].latent_factor == callback.history[0].latent_factor


@pytest.mark.parametrize("n_workers", [0, 1])
def test_a_long_evaluation_is_announced_once_and_shows_progress(
    n_workers, monkeypatch, capsys, caplog
):
    monkeypatch.setattr("lightning_gmmmi.tracking.queue.seconds_for", lambda n_rounds: 45)
    toys.fit(toys.callback(n_workers=n_workers, blocking=True))
    assert caplog.text.count("3 latents and 300 rows will take about 45 seconds") == 1
    assert "pair/s" in capsys.readouterr().err


def test_one_pair_of_a_wide_matrix_can_be_monitored():
    callback = toys.callback(encode=layer(40), config=COUNTED)
    trainer = toys.fit(callback, EarlyStopping("mi/pairs_latent/z39/z7"), max_epochs=1)
    expected = callback.history[0].latent_latent["z7", "z39"].mean
    np.testing.assert_allclose(trainer.callback_metrics["mi/pairs_latent/z39/z7"], expected, 1e-6)
