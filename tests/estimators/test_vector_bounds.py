"""When a vector's MI is only a bound, and what must leave that bound as it is."""

from functools import cache

import numpy as np
import pytest
from entries import assert_holds
from scipy.linalg import hadamard

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, LatentMITracker, estimate_mi, mi_matrix
from lightning_gmmmi.analysis.matrices.plain import PlainMethod

pytestmark = pytest.mark.usefixtures("compiled_sweeps")


def test_shared_clusters_and_angles_are_bounds_and_no_gaussians(rng):
    kind, (a, b) = rng.integers(5, size=200), 2 * rng.normal(size=(2, 5, 2))
    clusters = [each[kind] + 0.1 * rng.normal(size=(200, 2)) for each in (a, b)]
    t = rng.uniform(0, 2 * np.pi, 200)
    angles = [np.c_[np.cos(each), np.sin(each)] for each in (t, t + 0.14 * rng.normal(size=200))]
    for sides, truth in (clusters, np.log(5)), (angles, 2.385):
        found = estimate_mi(*sides)
        assert truth - 0.4 < found.mean < truth + 2 * found.std
        assert found.flags == ("lower_bound",)


def test_a_sharp_edge_in_rotated_vectors_is_no_gaussian(rng):
    def rotated(column, width):
        return np.c_[column, 0.3 * rng.normal(size=(900, width - 1))] @ hadamard(width)

    (y, noise), kind = rng.random((2, 900)), rng.integers(2, size=900)
    assert estimate_mi(rotated(y + 0.3 * noise, 4), rotated(y, 4)).flags == ("lower_bound",)
    found = estimate_mi(rotated(0.15 * kind + noise, 8), kind, categorical=True)
    assert found.flags == ("lower_bound",)


def test_layers_that_determine_each_other_are_at_the_ceiling(rng):
    x = rng.normal(size=(600, 3))
    assert "at_ceiling" in estimate_mi(x, x @ rng.normal(size=(3, 3))).flags
    assert "at_ceiling" not in estimate_mi(x, x + rng.normal(size=(600, 3))).flags


@pytest.mark.study(n_seeds=8)
def test_the_same_units_in_another_order_differ_by_the_error_bar(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        s = rng.normal(size=(2000, 4))
        x = s @ rng.normal(size=(4, 64)) + 0.5 * rng.normal(size=(2000, 64))
        y = np.sin(2 * s[:, 0]) + s[:, 1] * s[:, 2] + 0.3 * rng.normal(size=2000)
        difference = estimate_mi(x, y) - estimate_mi(x[:, rng.permutation(64)], y)
        assert_holds(difference, 0, 0.06)


def wide_layer_and_bent_factor(rng, width):
    s = rng.normal(size=(1500, 3))
    x = (s @ rng.normal(size=(3, width)) + 3 * rng.normal(size=(1500, width))) / 3.5
    return x, s[:, 0] + 0.3 * s[:, 1] ** 2


@cache
def plain_and_skewed(width):
    x, y = wide_layer_and_bent_factor(np.random.default_rng(0), width)
    return x, y, estimate_mi(x, y), estimate_mi(np.exp(3 * x), y)


VALUES_SHOW_MORE = pytest.mark.xfail(
    reason="exp raises the bound by over an error bar", raises=AssertionError, strict=True
)


@pytest.mark.parametrize("width", [150, pytest.param(1000, marks=VALUES_SHOW_MORE)])
def test_a_monotone_map_of_each_unit_of_a_wide_layer(width):
    _, _, plain, bent = plain_and_skewed(width)
    assert plain.mean > 0.6
    assert bent.mean == pytest.approx(plain.mean, abs=plain.std)


@pytest.mark.parametrize("width", [150, 1000])
def test_a_monotone_map_of_each_unit_loses_nothing_that_ranks_show(width):
    x, y, plain, skewed = plain_and_skewed(width)
    cubed = estimate_mi(x**3, y)
    assert plain.mean > 0.6
    assert cubed.mean == pytest.approx(plain.mean, abs=plain.std)
    # The values of exp have a square in them, as y has, and so may give a higher bound than ranks.
    assert skewed.mean > plain.mean - plain.std
    on_ranks = estimate_mi(np.exp(3 * x), y, config=GMMMIConfig(transform="normal_scores"))
    assert on_ranks.mean == pytest.approx(plain.mean, abs=plain.std)


def test_a_vector_holds_no_less_than_its_best_column(rng):
    x = rng.random((1500, 12))
    y = np.sin(40 * x[:, 7]) + 0.3 * x[:, 0] + 0.2 * rng.normal(size=1500)
    assert estimate_mi(x, y).mean >= estimate_mi(x[:, 7], y).mean > 0.5


def test_a_vector_holds_no_less_than_its_best_column_with_something_given(rng):
    x, w = rng.random((1500, 12)), rng.normal(size=1500)
    y = np.sin(20 * x[:, 7]) + 0.3 * x[:, 0] + w + 0.2 * rng.normal(size=1500)
    assert estimate_mi(x, y, given=w).mean >= estimate_mi(x[:, 7], y, given=w).mean - 0.05 > 0.5


def test_a_failed_fit_of_the_best_column_is_said(rng, monkeypatch):
    def fail(*arguments, **options):
        raise FloatingPointError("It collapsed.")

    monkeypatch.setattr(PlainMethod, "estimator", lambda *_: fail)
    with pytest.warns(GMMMIWarning, match="best single column.*It collapsed"):
        estimate_mi(rng.normal(size=(100, 2)), rng.normal(size=100))


def test_whole_numbers_are_classes_in_a_vector_too(rng):
    codes = rng.integers(12, size=(600, 2))
    y = rng.integers(2, size=12)[codes].sum(1) % 2
    assert estimate_mi(codes, y, categorical=True).mean > 0.5
    with pytest.warns(GMMMIWarning, match="40 whole numbers.*categorical=True"):
        estimate_mi(rng.normal(size=(300, 2)), np.arange(300) % 40)


def test_latents_that_overflow_get_a_warning(rng):
    x = np.where(rng.random((300, 2)) < 0.2, np.inf, rng.normal(size=(300, 2))).astype(np.float16)
    with pytest.warns(GMMMIWarning, match="infinite.*float16"):
        mi_matrix(x)
    with LatentMITracker(n_workers=0, joint=False) as tracker:
        tracker.update(x)
        with pytest.warns(GMMMIWarning, match="infinite.*float16"):
            tracker.evaluate(0)
