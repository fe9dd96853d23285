"""The first pass where bins alone fall short: few rows, strong pairs, clusters, many classes."""

import numpy as np
import pytest
from entries import assert_holds, first_pass
from scipy.special import entr
from scipy.stats import norm, poisson

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix

pytestmark = pytest.mark.usefixtures("compiled_sweeps")


def errors_of_gaussian_pairs(rng, n_rows, n_pairs, noise):
    """Beside the MI of each sample's own correlation, which cancels the sampling error."""
    y = rng.normal(size=n_rows)
    xs = y[:, None] + noise * rng.normal(size=(n_rows, n_pairs))
    found = mi_matrix(xs, y, config=GMMMIConfig(max_fits=0), n_workers=0).mean.ravel()
    of_correlations = -np.log1p(-(np.corrcoef(y, xs.T)[0, 1:] ** 2)) / 2
    return found - of_correlations


@pytest.mark.parametrize(("n_rows", "rho"), [(200, 0.6), (400, 0.9), (1000, 0.97)])
def test_the_first_pass_of_few_rows_agrees_with_the_full_fit(n_rows, rho, rng):
    x, noise = rng.normal(size=(2, n_rows))
    y = rho * x + np.sqrt(1 - rho**2) * noise
    counted, fitted = first_pass(x, y), estimate_mi(x, y)
    assert counted.mean == pytest.approx(fitted.mean, abs=fitted.std)
    assert (counted.flags, counted.std < 1.4 * fitted.std) == ((), True)


def test_the_first_pass_owns_up_to_what_ranks_blur(rng):
    """The curve rules out a fit in values, and 2,000 ranks cannot resolve 4 nat."""
    x, noise = rng.normal(size=(2, 6, 2000))
    y = np.exp(x + noise / np.sqrt(np.expm1(8)))
    found = [first_pass(*pair) for pair in zip(x, y, strict=True)]
    assert np.mean([4.0 - each.mean for each in found]) < 2 * np.mean([each.std for each in found])


def test_the_first_pass_takes_no_more_off_for_empty_cells_than_a_smooth_table_needs(rng):
    errors = errors_of_gaussian_pairs(rng, n_rows=10_000, n_pairs=25, noise=0.8)
    assert np.mean(errors) == pytest.approx(0, abs=0.006)


def test_a_count_that_is_low_by_chance_still_gets_a_first_fit(rng):
    """Its last halving gained little, so it also seems to have little left to resolve."""
    errors = errors_of_gaussian_pairs(rng, n_rows=2000, n_pairs=100, noise=0.6)
    assert np.mean(errors < -0.02) <= 0.05


def test_the_first_pass_of_many_classes(rng):
    kind = rng.integers(1000, size=10_000)
    x = rng.normal(size=1000)[kind] + rng.normal(size=10_000)
    counted, fitted = (method(x, kind, categorical=True) for method in (first_pass, estimate_mi))
    assert_holds(counted, fitted.mean, 0.012)
    assert first_pass(rng.permutation(x), kind, categorical=True).interval()[0] == 0


@pytest.mark.parametrize("ids", [None, np.arange(4000) % 100])
def test_the_first_pass_parts_clusters_at_their_gaps(ids, rng):
    kind = rng.choice(5, 4000, p=[0.15, 0.2, 0.3, 0.2, 0.15])
    x, y = np.array([kind, 2 * kind % 5]) + 0.1 * rng.normal(size=(2, 4000))
    assert_holds(first_pass(x, y, groups=ids), entr(np.bincount(kind) / 4000).sum(), 0.01)


def test_the_first_pass_of_a_tight_pair_is_the_same_with_copies(rng):
    x, noise = rng.normal(size=(2, 20_000))
    rows = np.arange(20_000).repeat(rng.geometric(0.5, 20_000))
    y = x + noise / np.sqrt(np.expm1(10))
    assert first_pass(x[rows], y[rows]).mean == pytest.approx(first_pass(x, y).mean, abs=0.015)


def test_the_first_pass_finds_the_direction_in_which_an_edge_is_sharp(rng):
    ys, noises = rng.random((2, 12, 1200))
    found = [first_pass(y + 0.6 * noise, y).mean for y, noise in zip(ys, noises, strict=True)]
    assert np.mean(found) == pytest.approx(0.3 - np.log(0.6), abs=0.035)


def test_the_first_pass_of_few_rows_is_not_sure_that_a_weak_pair_has_nothing(rng):
    y = rng.normal(size=250)
    x = 0.3 * y[:, None] + np.sqrt(0.91) * rng.normal(size=(250, 300))
    found = mi_matrix(x, y, config=GMMMIConfig(max_fits=0), n_workers=0)
    assert np.mean(found.mean + 2 * found.std < -np.log(0.91) / 2) < 0.1


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_the_first_pass_takes_the_valley_of_saturated_units_for_no_gap(dtype, rng):
    for _ in range(5):
        x, noise = rng.normal(size=(2, 1000))
        units = np.tanh(3 * np.array([x, 0.8 * x + 0.6 * noise])).astype(dtype)
        counted, fitted = first_pass(*units), estimate_mi(*units)
        assert counted.mean == pytest.approx(fitted.mean, abs=0.06)


def test_the_first_pass_does_not_overrate_counts(rng):
    found = []
    for _ in range(20):
        x, noise = rng.normal(size=(2, 300))
        pair = poisson.ppf(norm.cdf([x, 0.6 * x + 0.8 * noise]), [[3], [40]])
        found.append(first_pass(*pair).mean)
    assert np.mean(found) == pytest.approx(0.213, abs=0.04)
