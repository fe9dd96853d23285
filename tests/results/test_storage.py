import io
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import toys

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, load_history
from lightning_gmmmi.capture.snapshot_files import unpack_snapshot
from lightning_gmmmi.results.archive import pack_evaluation, unpack_evaluation
from lightning_gmmmi.results.findings import sample_of
from lightning_gmmmi.results.folder import ResultsFolder
from lightning_gmmmi.tracking.runs.run_folder import RunFolder, next_token

VERSION_1 = toys.ROOT / "tests" / "stored" / "version_1"
VERSION_2 = VERSION_1.with_name("version_2")


def store(log_dir, *evaluations):
    folder, token = RunFolder(Path(log_dir, "mi"), next_token()), None
    for evaluation in evaluations:
        folder.add(token := next_token(token), evaluation.step, pack_evaluation(evaluation))
    return folder.files()


@pytest.mark.parametrize("n_latents", [1, 3])
@pytest.mark.parametrize("with_factors", [True, False])
def test_an_evaluation_comes_back_equal(n_latents, with_factors):
    evaluation = toys.evaluation(["ρ", "a|b"], n_latents)
    evaluation = evaluation if with_factors else replace(evaluation, latent_factor=None, scores={})
    assert unpack_evaluation(pack_evaluation(evaluation), "bytes") == evaluation


def test_the_results_file_of_version_1_opens():
    first, _ = load_history(VERSION_1)
    assert (first.step, first.epoch, first.stage, first.posterior) == (2, 0, "fit", "sample")
    assert first.config.n_bootstrap == 10
    assert first.latent_factor.factor_names == ("[Fe/H]", "ρ")
    assert first.latent_factor.samples.shape == (3, 2, 10)
    np.testing.assert_allclose(first.latent_factor.mean, toys.TRUE_MI, atol=0.15)
    assert first.scores["mig"].mean == pytest.approx(0.65, abs=0.05)


def test_the_checkpoint_state_and_pending_latents_of_version_1_open():
    state = torch.load(VERSION_1 / "callback_state.pt", weights_only=True)
    state["evaluations"][1]["folder"] = str(VERSION_1 / "before_step_4")
    callback = toys.callback()
    callback.load_state_dict(state)
    stored = load_history(VERSION_1)
    assert callback.history == stored[:1]
    snapshot = callback._tracker.record.entries[1].rows()
    assert (snapshot.context.step, snapshot.latents.values.shape) == (4, (3, 300))
    assert snapshot.context.config == stored[1].config != GMMMIConfig()


def test_a_newer_version_is_a_clear_error():
    (path,) = store("run", toys.evaluation())
    buffer = io.BytesIO()
    np.savez(buffer, header=np.frombuffer(json.dumps({"format_version": 99}).encode(), np.uint8))
    path.write_bytes(buffer.getvalue())
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        load_history("run")


def test_a_damaged_file_is_named_and_the_rest_stands():
    first, _ = store("run", toys.evaluation(step=1), toys.evaluation(step=2))
    first.write_bytes(first.read_bytes()[:500])
    with pytest.warns(GMMMIWarning, match=first.name):
        assert toys.steps(load_history("run")) == [2]


def test_a_folder_above_one_run_will_do():
    store("logs/version_0", toys.evaluation(step=5))
    assert toys.steps(load_history("logs")) == toys.steps(load_history("logs/version_0/mi")) == [5]
    store("logs/version_1", toys.evaluation())
    with pytest.raises(FileNotFoundError, match=r"several runs.*version_1"):
        load_history("logs")
    with pytest.raises(FileNotFoundError, match="No results"):
        load_history("nowhere")


def test_the_results_and_checkpoint_state_of_version_2_open():
    small, wide = load_history(VERSION_2)
    assert (small.config.max_fits, small.latent_latent.shape) == (128, (3, 3))
    np.testing.assert_allclose(small.latent_factor.mean, toys.TRUE_MI, atol=0.15)
    assert (wide.latent_latent, wide.latent_factor.samples.shape) == (None, (2100, 2, 10))
    assert np.argwhere(wide.latent_factor.method == "full_fit").tolist() == [[0, 0], [1, 1]]
    strongest = wide.latent_factor["z0", "[Fe/H]"]
    assert strongest.samples.std(ddof=1) == pytest.approx(strongest.std, rel=0.05)

    state = torch.load(VERSION_2 / "callback_state.pt", weights_only=True)
    assert [set(each) - {"step", "token", "position"} for each in state["evaluations"]] == [
        {"result"},
        {"result", "folder"},
        {"folder"},
    ]
    for each in state["evaluations"][1:]:
        each["folder"] = str(VERSION_2 / "mi")
    callback = toys.callback()
    callback.load_state_dict(state)
    assert callback.history == [small, wide]
    snapshot = callback._tracker.record.entries[2].rows()
    assert (snapshot.latent_latent, snapshot.latents.values.shape) == (False, (40, 300))
    assert snapshot.latents.column(0).min() == 0 < snapshot.latents.values.nnz


def test_version_1_opens_whole():
    (path, _), (first, _) = ResultsFolder(VERSION_1 / "mi").files(), load_history(VERSION_1)
    with np.load(path) as stored:
        for name in ("mean", "std", "n_components", "n_used", "ceiling", "flag_bits"):
            for key in ("latent_factor", "latent_latent"):
                found = getattr(getattr(first, key), name)
                np.testing.assert_array_equal(found, stored[f"{key}.{name}"], strict=True)
        np.testing.assert_array_equal(first.latent_factor.samples, stored["latent_factor.samples"])
        upper = first.latent_latent.samples[np.triu_indices(3, 1)]
        np.testing.assert_array_equal(upper, stored["latent_latent.samples"])
    assert (first.config.max_fits, set(first.latent_factor.method.flat)) == (None, {"full_fit"})


def test_version_2_opens_with_joint_and_the_explorers_rows():
    folder = VERSION_1.with_name("version_2_joint")
    (stored,) = load_history(folder)
    assert list(stored.joint) == ["[Fe/H]", "kind"]
    assert stored.joint["[Fe/H]"].mean == pytest.approx(toys.TRUE_MI[0, 0], abs=0.15)
    assert stored.joint["kind"].flags == stored.scores["informativeness"].flags == ("lower_bound",)
    assert stored.scores["total_correlation"].n_used == 300
    assert sample_of(stored).factors.class_names == {"kind": ("dwarf", "giant")}

    state = torch.load(folder / "callback_state.pt", weights_only=True)
    for home, n_rows in ((folder / "mi", 40), ("gone", None)):
        state["evaluations"][0]["folder"] = str(home)
        callback = toys.callback()
        with toys.no_warnings():
            callback.load_state_dict(state)
        sample = sample_of(callback.history[0])
        assert (callback.history, sample and sample.latents.n_rows) == ([stored], n_rows)


def test_version_3_opens_with_its_groups():
    folder = VERSION_1.with_name("version_3")
    grouped, forgotten = load_history(folder)
    assert (grouped.n_groups, grouped.latent_factor.n_groups, grouped.joint["kind"].n_groups) == (
        60,
    ) * 3
    assert forgotten.n_groups is None
    assert "dependent_rows" in forgotten.latent_factor[0, 0].flags
    (path,) = (folder / "pending").iterdir()
    snapshot = unpack_snapshot(path.read_bytes(), path.name)
    np.testing.assert_array_equal(snapshot.groups, np.arange(60).repeat(5))


@pytest.mark.parametrize("folder", [VERSION_1, VERSION_2])
def test_results_without_joint_open_with_it_absent(folder):
    for stored in load_history(folder):
        assert (stored.joint, sample_of(stored), stored.n_groups) == ({}, None, None)
        assert not {"informativeness", "total_correlation", "infom"} & set(stored.scores)


def test_the_results_of_version_4_and_the_checkpoint_state_of_version_3_open():
    shutil.copytree(VERSION_1.with_name("version_4"), "moved")
    stored = load_history("moved")
    found = [(each.step, each.stage, each.on_curve) for each in stored]
    assert found == [(2, "fit", True), (4, "fit", True), (2, "test", False)]
    assert stored[2].latent_factor == stored[0].latent_factor != stored[1].latent_factor

    alone = toys.callback()
    alone.load_state_dict(torch.load("moved/checkpoints/last.ckpt")["callbacks"][alone.state_key])
    assert alone.history == stored[:2]

    resumed = toys.callback(log_dir="moved")
    toys.fit(resumed, module=toys.Drifting(), max_epochs=3, ckpt_path="moved/checkpoints/last.ckpt")
    assert toys.steps(each for each in resumed.history if each.on_curve) == [2, 4, 6]
    assert sample_of(resumed.history[0]).latents.n_rows == 40
