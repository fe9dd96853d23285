"""Matrices with more pairs than `max_fits`."""

import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import layer_tasks
import layers
import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st
from studies import a_third_in_the_suite

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, compute_scores, estimate_mi, mi_matrix
from lightning_gmmmi.analysis import forecast
from lightning_gmmmi.analysis.matrices.plan import Plan, worth_fitting
from lightning_gmmmi.progress import Progress

COUNTED, FITTED = GMMMIConfig(max_fits=0), GMMMIConfig(max_fits=None)


def here(*data, config=COUNTED, **options):
    return mi_matrix(*data, config=config, n_workers=0, **options)


@pytest.fixture(scope="module")
def layer():
    return layers.dense_relu(4000, 70)


@pytest.fixture(scope="module")
def across(layer):
    return here(layer.latents, layer.factors, config=GMMMIConfig(max_fits=20))


@pytest.fixture(scope="module")
def within(layer):
    return here(layer.latents, config=GMMMIConfig(max_fits=5))


def test_every_entry_has_replicates_and_an_honest_error_bar(layer, across, within, rng):
    for matrix, offset in ((across, 70), (within, 0)):
        entries = rng.choice(np.argwhere(np.isfinite(matrix.mean)), 60, replace=False)
        errors = np.array([matrix.mean[i, j] - layer.truth(i, j + offset) for i, j in entries])
        std = matrix.std[*entries.T]
        assert np.mean(abs(errors) < 2 * std) >= 0.9
        assert 0.5 < np.sqrt(np.mean((errors / std) ** 2)) < 1.2
        strong = matrix.mean > 4 * matrix.std
        np.testing.assert_allclose(matrix.samples[strong].std(1, ddof=1), matrix.std[strong], 0.02)
        assert matrix.flag_bits.mean() < 0.02


def test_the_tops_and_the_strongest_are_fitted_within_the_bound(layer, across, within):
    assert 12 <= (across.method == "full_fit").sum() <= 20
    assert (across.method[across.mean.argmax(0), range(6)] == "full_fit").all()
    assert 2 <= np.triu(within.method == "full_fit", 1).sum() <= 5
    i, j = np.unravel_index(np.nanargmax(within.mean), within.shape)
    alone = estimate_mi(layer.latents[:, i], layer.latents[:, j])
    assert (within[i, j].mean, within[j, i].method) == (pytest.approx(alone.mean), "full_fit")
    frame = across.to_frame()
    assert frame["method"].tolist() == across.method.ravel().tolist()
    assert "first_pass" in repr(across[*np.argwhere(across.method == "first_pass")[0]])


@pytest.mark.parametrize(
    ("factors", "max_fits", "n_given_sets", "expected"),
    [
        (None, 8, 0, {0, 1, 3, 45}),
        (None, 3, 0, {0, 3, 45}),
        (np.arange(50) // 25, 8, 0, {0, 1, 25, 26, 3, 45}),
        (np.arange(50), 8, 0, {0, 1, 3, 45}),  # too many factors for each to have its top
        (np.zeros(50, int), 48, 1, {0, 1, 2, 3}),
    ],
)
def test_beyond_the_tops_a_fit_goes_only_where_it_can_narrow_the_error(
    factors, max_fits, n_given_sets, expected
):
    mean, sampling, systematic = np.linspace(1, 0.5, 50), np.full(50, 0.01), np.full(50, 0.005)
    systematic[[3, 40, 45]] = 0.015, 0.015, 0.03  # of which only 3 is among the strongest
    plan = Plan(0, 50, 10_000, GMMMIConfig(max_fits=max_fits), 2, n_given_sets)
    assert set(worth_fitting(mean, sampling, systematic, factors, plan, 10_000)) == expected


def test_an_entry_with_a_large_systematic_error_is_fitted_or_else_flagged(rng):
    latents = rng.normal(size=(3000, 8))
    latents[:, 7] = latents[:, 6] * rng.choice([-1, 1], 3000) + 0.03 * latents[:, 7]
    assert here(latents)["z6", "z7"].flags == ("underfit",)
    entry = here(latents, config=GMMMIConfig(max_fits=1))["z6", "z7"]
    assert (entry.mean, entry.flags) == (pytest.approx(-np.log(0.06), abs=0.08), ())


def test_a_full_fit_that_fails_is_flagged_and_leaves_the_first_pass(layer, monkeypatch):
    def fail(*_):
        raise FloatingPointError("it collapsed")

    monkeypatch.setattr("lightning_gmmmi.estimators.pairwise.estimate.pointwise_mi", fail)
    with pytest.warns(GMMMIWarning, match="2 pair.*it collapsed"):
        matrix = here(layer.latents[:, :8], layer.factors, config=GMMMIConfig(max_fits=2))
    assert sum("failed" in flags for flags in matrix.flags.flat) == 2
    np.testing.assert_array_equal(matrix.mean, here(layer.latents[:, :8], layer.factors).mean)


def test_small_matrices_and_the_papers_procedure_are_fitted_in_full(rng):
    latents = rng.normal(size=(60, 17))
    assert set(here(latents[:, :16], config=None).method.flat) == {"full_fit"}
    assert here(latents, config=None).first_pass.any()
    paper = GMMMIConfig.paper(n_components=1, n_inits=1, n_bootstrap=0, mc_samples=10)
    assert not here(latents, config=paper).first_pass.any()


def test_any_number_of_workers_gives_the_same_result(layer, across, within):
    data, config = (layer.latents, layer.factors), GMMMIConfig(max_fits=20)
    assert mi_matrix(*data, config=config, n_workers=2) == across
    with ThreadPoolExecutor(2) as executor:
        assert mi_matrix(data[0], config=GMMMIConfig(max_fits=5), executor=executor) == within


def test_counted_and_fitted_entries_share_their_resamples(layer):
    data = layer.latents[:, :8], layer.factors
    counted, fitted = here(*data), here(*data, config=FITTED)
    entry = np.unravel_index(fitted.mean.argmax(), fitted.shape)
    assert np.corrcoef(counted.samples[entry], fitted.samples[entry])[0, 1] > 0.7
    np.testing.assert_array_equal(counted[entry].samples, counted.samples[entry])


@pytest.mark.parametrize(
    "name", a_third_in_the_suite([name for kind in layer_tasks.KINDS.values() for name in kind])
)
def test_the_first_pass_on_each_kind_has_an_error_bar_that_reaches_the_truth(name, rng):
    (task,) = (kind[name]() for kind in layer_tasks.KINDS.values() if name in kind)
    entry = here(*task.draw(rng, 5000), categorical=task.categorical)[0, 0]
    assert entry.method == "first_pass"
    assert abs(entry.mean - task.truth) <= 4 * entry.std + 0.003, (entry, task.truth)
    assert entry.std < 0.04 or "underfit" in entry.flags


def test_many_independent_units_invent_no_redundancy(rng):
    latents = (rng.normal(size=(2000, 100)) - np.linspace(-2, 2, 100)).clip(0)
    matrix = here(latents)
    assert matrix.significant().mean() < 0.02
    score = compute_scores(matrix)["latent_latent_mean"]
    assert (score.mean, 0 < score.std < 0.001) == (0, True)


@given(seed=st.integers(0, 10**6), n_rows=st.integers(14, 300), decimals=st.integers(-1, 3))
def test_any_small_layer_gives_finite_entries_within_their_bounds(seed, n_rows, decimals):
    rng = np.random.default_rng(seed)
    latents = (rng.standard_t(2, (n_rows, 4)) - rng.normal(size=4)).clip(0).round(decimals)
    labels = (latents[:, 0] > 0) + rng.integers(2, size=n_rows)
    matrix = here(latents, {"label": labels, "value": latents[:, 1] ** 2}, categorical=["label"])
    assert np.isfinite([matrix.mean, matrix.std]).all()
    assert (matrix.mean >= 0).all()
    assert (matrix.mean[:, 0] <= matrix.entropy[0] + 1e-9).all()


def test_missing_values_constants_units_and_no_bootstrap(layer):
    latents, factors = layer.latents[:, :4].copy(), layer.factors
    whole = here(latents, factors)
    latents[:400, 0], latents[:, 1], latents[5:, 2] = np.nan, 3.0, np.inf
    with pytest.warns(GMMMIWarning, match="6 pair.*z2 and f0: .*at least 10 rows"):
        matrix = here(latents, factors, config=GMMMIConfig(max_fits=0, unit="bit"))
    assert matrix.n_used[:, 0].tolist() == [3600, 4000, 0, 4000]
    assert (matrix[1, 0].mean, matrix[1, 0].std, matrix[2, 0].flags) == (0, 0, ("failed",))
    np.testing.assert_allclose(matrix.mean[0] * np.log(2), whole.mean[0], atol=0.012)
    np.testing.assert_allclose(matrix.mean[3] * np.log(2), whole.mean[3], atol=1e-5)
    bare = here(layer.latents[:, :4], factors, config=GMMMIConfig(max_fits=0, n_bootstrap=0))
    np.testing.assert_array_equal(bare.mean, whole.mean)
    assert np.isnan(bare.std).all()


@pytest.mark.parametrize(
    "convert",
    [
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
        scipy.sparse.dok_array,
        lambda z: torch.from_numpy(z).to_sparse(),
        lambda z: torch.from_numpy(z).to_sparse(1),
        lambda z: torch.from_numpy(z).to_sparse_csr(),
    ],
)
def test_sparse_input_gives_what_dense_input_gives(convert):
    latents, factors = layers.sparse_code(1500, 12)
    dense, config = latents.toarray(), GMMMIConfig(max_fits=4)
    expected = here(dense, factors, config=config, top_k=9)
    assert here(convert(dense), factors, config=config, top_k=9) == expected
    assert estimate_mi(convert(dense[:, :1]), factors[:, 3]) == estimate_mi(
        dense[:, 0], factors[:, 3]
    )


def test_long_work_says_so_first_and_shows_progress(layer, monkeypatch, capsys, caplog):
    here(layer.latents[:, :20])
    assert (caplog.text, capsys.readouterr().err) == ("", "")
    monkeypatch.setattr("lightning_gmmmi.analysis.matrix.seconds_for", lambda n_rounds: 190)
    here(layer.latents[:, :20], progress=False)
    assert (caplog.text, capsys.readouterr().err) == ("", "")
    here(layer.latents[:, :20])
    assert "190 pairs of 4,000 rows will take about 3 minutes" in caplog.text
    assert "first pass" in capsys.readouterr().err


@pytest.mark.parametrize("seconds_of_round", [1e-4, 3e-4, 0.5])
def test_the_forecast_follows_the_pace_of_the_machine(seconds_of_round, monkeypatch):
    rounds = []
    monkeypatch.setattr(forecast, "_round", lambda: rounds.append(seconds_of_round))
    monkeypatch.setattr(forecast, "time", SimpleNamespace(perf_counter=lambda: sum(rounds)))
    assert forecast.seconds_for(10**6) == pytest.approx(10**6 * seconds_of_round)
    assert sum(rounds[2:]) <= forecast.PROBE_SECONDS + 1e-9
    rounds.clear()
    assert forecast.seconds_for(50) == pytest.approx(50 * seconds_of_round)
    assert len(rounds) == 2


def test_a_new_stage_does_not_show_the_rate_of_the_last(capsys):
    progress = Progress()
    with progress.shown(True):
        progress.start("quick", 100)
        time.sleep(0.15)  # past the bar's least time between two lines
        progress.advance(50)
        progress.start("slow", 7, "estimate")
    lines = capsys.readouterr().err.split("\r")
    assert any("50/100" in line and "?" not in line for line in lines)
    assert "?estimate/s" in next(line for line in lines if "slow" in line)


def test_too_many_pairs_are_refused_at_once_with_the_remedy():
    with pytest.raises(ValueError, match=r"4,097 latents.*latent_latent=False.*max_columns=4097"):
        mi_matrix(scipy.sparse.csr_array((10**6, 4097)))
    with pytest.raises(ValueError, match=r"40,000 variables.*max_columns=40000"):
        mi_matrix(scipy.sparse.csr_array((20, 40_000)), np.arange(20))
