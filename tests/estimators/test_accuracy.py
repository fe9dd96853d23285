import numpy as np
import paper_data
import pytest
import torch
from studies import noise_of_one_seed
from tasks import MARGINS, SUITE, independent, normal, normal_mi

from lightning_gmmmi import GMMMIConfig, estimate_kl, estimate_mi, mi_matrix


def assert_mean_is(truth, estimates, tolerance):
    noise = noise_of_one_seed(estimates)
    assert np.mean([each.mean for each in estimates]) == pytest.approx(truth, abs=tolerance + noise)


@pytest.mark.parametrize("name", SUITE)
def test_the_suite_is_within_its_error_bars_and_unflagged(name, rng):
    task = SUITE[name]
    estimate = estimate_mi(*task.draw(rng, 5000), categorical=task.categorical)
    low, high = estimate.interval(0.999)
    assert low <= task.truth <= high
    assert estimate.std < 0.025
    assert estimate.flags == ()


@pytest.mark.parametrize("name", ["normal", "cross", "rare class"])
@pytest.mark.study(n_seeds=25)
def test_the_error_bar_is_the_scatter_between_data_sets(name, seeds):
    task = SUITE[name]
    draws = [task.draw(np.random.default_rng(seed), 1000) for seed in seeds]
    estimates = [estimate_mi(*draw, categorical=task.categorical) for draw in draws]
    assert estimates[0].mean == pytest.approx(task.truth, abs=3 * estimates[0].std)
    if len(seeds) > 1:
        scatter = np.std([each.mean for each in estimates], ddof=1)
        assert 0.65 < np.mean([each.std for each in estimates]) / scatter < 1.5


@pytest.mark.parametrize("margin", MARGINS)
@pytest.mark.parametrize("n_classes", [None, 2, 40])
def test_no_false_discoveries(margin, n_classes, rng):
    task = independent(margin, n_classes)
    small, large = (
        estimate_mi(*task.draw(rng, n), categorical=task.categorical) for n in (200, 5000)
    )
    assert small.interval()[0] == large.interval()[0] == 0
    assert large.mean < 0.01


@pytest.mark.parametrize("name", ["cross", "steps"])
def test_quadrature_agrees_with_monte_carlo(name, rng):
    task = SUITE[name]
    pair = task.draw(rng, 1000)
    quadrature, monte_carlo = (
        estimate_mi(
            *pair,
            categorical=task.categorical,
            config=GMMMIConfig(integration=way, n_components=2, n_bootstrap=0, mc_samples=10**6),
        )
        for way in ("quadrature", "monte_carlo")
    )
    assert quadrature.mean == pytest.approx(monte_carlo.mean, abs=0.003)
    assert quadrature.mean != monte_carlo.mean


@pytest.mark.parametrize("name", ["normal", "rare class"])
def test_the_papers_procedure_finds_the_truth(name, rng):
    task = SUITE[name]
    config = GMMMIConfig.paper(n_bootstrap=30, mc_samples=1e4)
    estimate = estimate_mi(*task.draw(rng, 1000), categorical=task.categorical, config=config)
    assert estimate.mean == pytest.approx(task.truth, abs=3 * estimate.std)
    assert estimate.mean == pytest.approx(estimate.samples.mean(), abs=0.2 * estimate.std)


def test_bits_and_no_bootstrap(rng):
    pair = normal(rng, 1000)
    nats = estimate_mi(*pair)
    bits = estimate_mi(*pair, config=GMMMIConfig(unit="bit"))
    assert (bits.mean, bits.std) == pytest.approx((nats.mean / np.log(2), nats.std / np.log(2)))
    bare = estimate_mi(*pair, config=GMMMIConfig(n_bootstrap=0))
    # The correction for over-fitting, about 1 / 2N here, is measured by the replicates.
    assert bare.mean == pytest.approx(nats.mean, abs=2 / 1000)
    assert bare.samples.shape == (0,)
    assert np.isnan([bare.std, *bare.interval()]).all()


def test_each_kind_of_bad_fit_is_flagged(rng):
    x = rng.uniform(-1, 1, 3000)
    wave = np.sin(6 * x) + 0.2 * rng.normal(size=3000)
    starved = estimate_mi(x, wave, config=GMMMIConfig(max_components=2))
    assert {"max_components", "underfit"} <= set(starved.flags)
    assert starved.interval()[1] > estimate_mi(x, wave).mean
    hurried = GMMMIConfig(max_iter=4, n_components=4)
    assert "not_converged" in estimate_mi(x, wave, config=hurried).flags
    assert "few_samples" in estimate_mi(x[:25], wave[:25]).flags
    assert "underfit" in estimate_mi(x, np.sin(150 * x) + 0.1 * rng.normal(size=3000)).flags


def test_conditional_mi(rng):
    a, b = rng.normal(size=(2, 4000))
    e, f = normal(rng, 4000, 0.6)
    x, y = a + b + e, np.exp(a + b + f)
    both = estimate_mi(x, y, given=np.stack([a, b], 1))
    assert both.mean == pytest.approx(normal_mi(0.6), abs=3 * both.std)
    explained = estimate_mi(a + e, a + b, given=a)
    assert explained.interval()[0] == 0
    assert estimate_mi(a + e, a + b).mean > 0.1


def test_conditional_mi_with_a_categorical_variable(rng):
    labels = rng.integers(2, size=3000)
    nuisance = 10 * rng.normal(size=3000)
    x = nuisance + labels + 0.05 * rng.normal(size=3000)
    assert estimate_mi(x, labels, categorical=True).mean < 0.01
    given = estimate_mi(x, labels, categorical=True, given=nuisance)
    assert given.mean == pytest.approx(np.log(2), abs=0.02)


@pytest.mark.parametrize("n_dims", [1, 2])
def test_kl_between_gaussians(n_dims, rng):
    p, q = rng.normal(size=(3000, n_dims)), 1 + 2 * rng.normal(size=(2000, n_dims))
    estimate = estimate_kl(p, q)
    assert estimate.mean == pytest.approx(n_dims * (np.log(2) - 0.25), abs=3 * estimate.std)
    assert 0 < estimate.std < 0.06
    assert estimate_kl(p[:1500], p[1500:]).interval()[0] == 0


def test_the_estimate_ignores_and_keeps_the_callers_torch_settings(rng):
    pair = SUITE["cross"].draw(rng, 600)
    expected = estimate_mi(*pair)
    threads, state = torch.get_num_threads(), torch.get_rng_state()
    try:
        torch.set_num_threads(2)
        torch.set_default_dtype(torch.float64)
        with torch.autocast("cpu", torch.bfloat16):
            assert estimate_mi(*pair) == expected
        torch.set_float32_matmul_precision("medium")
        assert estimate_mi(*pair).mean == pytest.approx(expected.mean, abs=1e-3)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_float32_matmul_precision("highest")
        torch.set_default_dtype(torch.float32)
        torch.set_num_threads(threads)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("name", ["cross", "steps"])
@pytest.mark.parametrize("init", ["split", "randomized_kmeans"])
def test_every_tensor_is_made_on_the_configured_device(name, init, rng):
    """A tensor that fell back on the default device would be a meta tensor, and fail."""
    task = SUITE[name]
    pair = task.draw(rng, 400)
    way = "data" if init == "split" else "monte_carlo"
    config = GMMMIConfig(
        init=init, integration=way, mc_samples=500, max_components=3, n_bootstrap=5
    )
    expected = estimate_mi(*pair, categorical=task.categorical, config=config)
    with torch.device("meta"):
        assert estimate_mi(*pair, categorical=task.categorical, config=config) == expected


def test_the_published_halo_table(real_data):
    mean, std = paper_data.published("halo")
    matrix = mi_matrix(*paper_data.halos(), n_workers=0)
    assert (abs(matrix.mean - mean) <= (3 * std).clip(0.015)).all()
    assert (abs(matrix.mean - mean) <= 2 * std).sum() >= 30  # the weak entries need their mixtures
    assert not matrix.flag_bits.any()


def test_the_real_3d_shapes_latents(real_data):
    latents, factors = paper_data.shapes()
    assert estimate_mi(latents[:, 1], factors[:, 3], categorical=True).mean >= 0.16
    assert estimate_mi(latents[:, 1], factors[:, 4], categorical=True).mean >= 0.115
    assert estimate_mi(latents[:, 1], latents[:, 3]).mean >= 0.10
    published, _ = paper_data.published("shapes3d")
    for i, j in np.argwhere(published > 1.9):
        estimate = estimate_mi(latents[:, i], factors[:, j], categorical=True)
        assert estimate.mean == pytest.approx(published[i, j], abs=0.02)


@pytest.mark.parametrize("name", ["additive 0.75", "steps", "tight normal"])
@pytest.mark.study(n_seeds=10)
def test_few_rows_do_not_settle_for_one_poor_gaussian(name, seeds):
    task = SUITE[name]
    draws = [task.draw(np.random.default_rng(seed), 200) for seed in seeds]
    found = [estimate_mi(*draw, categorical=task.categorical) for draw in draws]
    assert_mean_is(task.truth, found, tolerance=0.08)


@pytest.mark.study(n_seeds=60)
def test_few_rows_show_dependence_that_lies_in_the_spread_alone(seeds):
    task = SUITE["Student"]
    found = [estimate_mi(*task.draw(np.random.default_rng(seed), 200)) for seed in seeds]
    assert_mean_is(task.truth, found, tolerance=0.05)
