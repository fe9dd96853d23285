import math
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint
from scipy.stats import ortho_group

from lightning_gmmmi import GMMMIConfig, LatentMITracker, estimate_mi, load_history
from lightning_gmmmi.analysis import whole_layer
from lightning_gmmmi.results.findings import sample_of


def evaluated(latents, factors, log_dir=None, **options):
    with LatentMITracker(log_dir, **{"n_workers": 0} | options) as tracker:
        tracker.update(latents, factors)
        tracker.evaluate(0)
    return tracker.history[-1]


@pytest.fixture
def code(rng):
    """Latent 0 holds `size`, and latent 1 `side`."""
    size, side = rng.normal(size=2000), rng.integers(2, size=2000)
    latents = rng.normal(size=(2000, 4))
    latents[:, :2] += np.c_[2 * size, 12 * side]
    return (latents - latents.mean(0)) / latents.std(0), {"size": size, "side": side}


def test_a_rotation_keeps_joint_while_mig_falls(code, rng):
    latents, factors = code
    plain = evaluated(latents, factors)
    turned = evaluated(latents @ ortho_group.rvs(4, random_state=rng), factors)
    for name, truth in {"size": math.log(5) / 2, "side": math.log(2)}.items():
        for joint in (plain.joint[name], turned.joint[name]):
            assert abs(joint.mean - truth) < 3 * joint.std + 0.002
    assert turned.scores["mig"].mean < plain.scores["mig"].mean - 0.3
    for each in (plain, turned):
        score = each.scores["informativeness"]
        assert abs(score.mean - (0.8 + 1) / 2) < 3 * score.std < 0.05
    assert plain.scores["total_correlation"].interval()[0] == 0
    assert turned.scores["total_correlation"].interval()[0] > 0.1


def test_joint_is_logged_with_bands_stored_and_drawn_as_a_last_row(code):
    last = evaluated(*code, log_dir="run")
    logged, joint = toys.events("run"), last.joint["size"]
    keys = "joint/size", "uncertainty/low/joint/size", "uncertainty/high/joint/size"
    values = [logged.Scalars(f"mi/{key}")[0].value for key in keys]
    assert values == pytest.approx([joint.mean, *joint.interval()])
    for name in ("informativeness", "total_correlation", "infom", "infoc"):
        assert logged.Scalars(f"mi/{name}")[0].value == pytest.approx(last.scores[name].mean)
    assert load_history("run") == [last]
    axes = last.plot().axes[0]
    assert axes.get_yticklabels()[-1].get_text() == "all"
    assert f"{joint.mean:.3f}" in axes.texts[-2].get_text()
    assert f"{joint.mean:.3f}" in repr(last)


def test_joint_is_never_below_a_code_that_only_counting_can_read(rng):
    codes = rng.integers(60, size=1500)
    latents = np.c_[codes, rng.normal(size=(1500, 2))]
    last = evaluated(latents, rng.integers(5, size=60)[codes], latent_latent=False)
    assert last.joint["f0"].mean >= last.latent_factor["z0", "f0"].mean > 1.4


def test_a_checkpoint_can_follow_joint():
    best = ModelCheckpoint(monitor="mi/joint/f0", mode="max")
    toys.fit(toys.callback(joint=True), best, module=toys.Scheduled(), max_epochs=3)
    assert "epoch=1" in best.best_model_path


@pytest.mark.parametrize("options", [{"joint": False}, {"config": GMMMIConfig(max_fits=2)}])
def test_joint_can_be_left_out(code, options):
    last = evaluated(*code, **options)
    assert last.joint == {}
    assert "informativeness" not in last.scores


def test_a_diverged_latent_and_an_empty_factor_cost_only_themselves(code):
    latents, factors = code
    latents[:, 3] = np.nan
    with toys.warnings_of_ours():
        last = evaluated(latents, {"size": factors["size"], "absent": np.full(2000, np.nan)})
    assert last.joint["size"].mean == pytest.approx(math.log(5) / 2, abs=0.06)
    assert last.joint["absent"].flags == ("failed",)
    assert last.scores["informativeness"].mean == pytest.approx(0.8, abs=0.03)


def test_scattered_gaps_that_leave_no_whole_row_get_a_warning(rng):
    latents = rng.normal(size=(300, 4))
    latents[range(300), np.arange(300) % 4] = np.nan
    with toys.warnings_of_ours() as warned:
        last = evaluated(latents, rng.normal(size=300))
    (message,) = warned
    assert "2 estimate(s) of all latents together failed" in message
    assert "no NaN or infinite value in any column" in message
    assert (last.joint["f0"].flags, "total_correlation" in last.scores) == (("failed",), False)
    assert np.isfinite(last.latent_factor.mean).all()


class DiesOnTheWholeLayer(ThreadPoolExecutor):
    def submit(self, task):
        if getattr(task, "func", None) in (whole_layer._joint, whole_layer._total):
            raise BrokenExecutor
        return super().submit(task)


@pytest.mark.parametrize("cause", ["A worker process died", "division by zero"])
def test_no_failure_of_joint_loses_the_matrices(cause, code, monkeypatch):
    expected = evaluated(*code, joint=False)
    monkeypatch.setattr(
        "lightning_gmmmi.analysis.joint.estimate_of_layer", lambda *arguments: 1 / 0
    )
    kind = DiesOnTheWholeLayer if "died" in cause else ThreadPoolExecutor
    with toys.warnings_of_ours() as warned, kind(1) as executor:
        last = evaluated(*code, n_workers=None, executor=executor)
    assert cause in warned[0]
    assert last.latent_factor == expected.latent_factor
    assert last.latent_latent == expected.latent_latent


@pytest.mark.parametrize(("wanted", "width", "kept"), [(0, 3, None), (50, 3, 50), (999, 700, 400)])
def test_the_stored_rows_are_bounded_and_can_be_turned_off(wanted, width, kept, rng):
    latents, options = rng.normal(size=(400, width)), {"joint": False, "latent_latent": False}
    evaluated(latents, latents[:, 0] > 0, "run", explorer_rows=wanted, **options)
    sample = sample_of(load_history("run")[0])
    assert (sample and sample.latents.n_rows) == kept
    if sample:
        with np.load(next(Path("run/mi").glob("*.npz"))) as stored:
            assert sum(stored[name].nbytes for name in stored if "sample_" in name) <= 2**20
        assert len(sample.latents.names) == width
        first, is_positive = sample.latents.values[0], sample.factors.values[0] == 1
        assert first[~is_positive].max() <= first[is_positive].min()


@pytest.mark.parametrize("default", [torch.float64, torch.bfloat16])
def test_the_default_dtype_changes_nothing(code, default):
    latents, factors = code[0][:600], {name: each[:600] for name, each in code[1].items()}

    def results():
        return evaluated(latents, factors), estimate_mi(latents[:, :2], latents[:, 2:] ** 2)

    expected = results()
    torch.set_default_dtype(default)
    try:
        assert results() == expected
    finally:
        torch.set_default_dtype(torch.float32)
