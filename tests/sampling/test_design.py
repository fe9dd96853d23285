"""The sampling design, the error budget, and the two numbers that all decisions rest on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lightning_gmmmi import GMMMIConfig
from lightning_gmmmi.estimators.entries import finished
from lightning_gmmmi.estimators.pointwise import PointwiseMI
from lightning_gmmmi.results.estimate import bits_to_flags, flags_to_bits
from lightning_gmmmi.sampling.design import SamplingDesign
from lightning_gmmmi.sampling.error_budget import ErrorBudget
from lightning_gmmmi.significance import FALSE_ALARM_RATE, chance_gain, critical_z


def design_of(n_rows, seed=0, **options):
    return SamplingDesign.of(n_rows, GMMMIConfig(**options), seed)


@given(st.integers(12, 300), st.integers(2, 5), st.integers(1, 6), st.integers(0, 99))
def test_folds_part_the_rows_and_spread_each_class(n_rows, n_folds, n_classes, seed):
    labels = np.random.default_rng(seed).integers(n_classes, size=n_rows)
    design = design_of(n_rows, seed, n_folds=n_folds)
    folds, numbers = design.folds(labels), design.fold_numbers(labels)
    for fold, (held, train) in enumerate(zip(folds.held, folds.train, strict=True)):
        assert sorted(held.tolist()) == np.flatnonzero(numbers == fold).tolist()
        assert (numbers[train] != fold).all()
    for label in set(labels):
        assert np.ptp(np.bincount(numbers[labels == label], minlength=n_folds)) <= 1


@pytest.mark.parametrize("n_rows", [200, 2048])
def test_estimates_that_lack_different_rows_share_their_replicates(n_rows, rng):
    whole, kept = design_of(n_rows), rng.random(n_rows) < 0.7
    part = whole.restricted(kept)
    weights, fewer = (next(each.bootstrap_weights())[each.blocks] for each in (whole, part))
    assert (weights.sum(0) == n_rows).all()
    np.testing.assert_array_equal(fewer, weights[kept])


@pytest.mark.parametrize("order", [np.sort, lambda values: np.tile(values[:512], 40)])
def test_blocks_have_the_variance_of_rows_in_any_order(order, rng):
    values = order(rng.exponential(size=20_480))
    design = design_of(len(values), n_bootstrap=1000)
    assert design.replicate_means(values).std() == pytest.approx(
        design.groups.standard_error(values), 0.1
    )
    assert SamplingDesign.of(len(values), GMMMIConfig.paper(), 0).n_blocks == len(values)


def test_the_error_bar_is_the_budget_in_quadrature(rng):
    config, errors = GMMMIConfig(n_bootstrap=4000), ErrorBudget(0.02, 0.04, 0.04)
    found = PointwiseMI(1 + 0.8 * rng.choice([-1.0, 1.0], 100), errors)
    raw = found.bootstrapped(SamplingDesign.of(100, config, 0))
    entry = finished(raw, (np.inf, np.inf), design_of(100), config, rng)
    assert (entry.systematic[0], entry.std[0]) == pytest.approx((0.06, 0.1), rel=0.04)


def test_noise_passes_a_family_of_tests_at_the_false_alarm_rate(rng):
    scores, gains = rng.normal(size=(50_000, 8)), (rng.chisquare(5, (50_000, 8)) - 5) / 2
    for passed in (scores > critical_z(8), gains > chance_gain(np.array([5]), 8)):
        assert passed.any(1).mean() == pytest.approx(FALSE_ALARM_RATE, rel=0.15)


def test_a_flag_that_is_raised_twice_stays_itself():
    assert bits_to_flags(flags_to_bits(["few_samples", "few_samples"])) == ("few_samples",)
