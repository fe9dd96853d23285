"""Conditional MI where the effect of what is given is learned from few rows or groups."""

import gc
import weakref

import numpy as np
import pytest
from entries import first_pass
from scipy.stats import kstest

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix
from lightning_gmmmi.estimators.conditional.confounders import Confounders
from lightning_gmmmi.estimators.conditional.strata import Strata

pytestmark = pytest.mark.usefixtures("compiled_sweeps")


def test_sequential_quantiles_are_uniform_whatever_the_strata_do(rng):
    labels = np.unique(rng.zipf(1.3, 3000), return_inverse=True)[1]
    values = np.exp(rng.normal(size=3000) * (labels % 3 + 1) + 10 * labels % 7)
    strata = Strata.of([labels], rng.permutation(3000))
    quantiles = strata.sequential_quantiles(values.argsort().argsort(), rng)
    for rows in labels == 0, labels % 3 == 1, labels > 50:
        assert kstest(quantiles[rows], "uniform").pvalue > 0.01
    last = strata.order[(labels == 0).sum() - 1]
    assert quantiles[last] == pytest.approx((values[labels == 0] < values[last]).mean(), abs=0.002)


def rare_classes(rng):
    labels = rng.integers(300, size=600)
    return labels.astype(str), rng.normal(size=300)[labels]


def crossed_classes(rng):
    a, b = rng.integers(8, size=(2, 360))
    return {"a": a.astype(str), "b": b.astype(str)}, rng.normal(size=(8, 8))[a, b]


@pytest.mark.parametrize("draw", [rare_classes, crossed_classes])
@pytest.mark.parametrize("method", [estimate_mi, first_pass])
@pytest.mark.parametrize("effect_on", ["mean", "scale", "classes"])
def test_rare_and_crossed_classes_invent_nothing(draw, method, effect_on, rng):
    w, effect = draw(rng)
    noise = rng.normal(size=(2, len(effect)))
    x, y = np.exp(effect) * noise if effect_on == "scale" else 2 * effect + noise
    y = y > 0 if effect_on == "classes" else y
    found = method(x, y, given=w, categorical=effect_on == "classes")
    assert (found.interval(0.99)[0], found.mean < 0.04) == (0, True)


def test_the_first_pass_invents_nothing_among_latents_either(rng):
    labels = rng.integers(700, size=3000)
    latents = rng.normal(size=(3000, 4)) + 2 * rng.normal(size=(700, 4))[labels]
    matrix = mi_matrix(latents, given=labels.astype(str), config=GMMMIConfig(max_fits=0))
    assert np.nanmax(matrix.mean) < 0.01


def test_contrasts_are_each_row_less_the_mean_of_the_earlier_ones(rng):
    strata = Strata.of([rng.integers(30, size=200)], rng.permutation(200))
    values, expected = rng.normal(size=(200, 3)), np.zeros((200, 3))
    for place, (row, k) in enumerate(zip(strata.order, strata.n_earlier, strict=True)):
        if k:
            earlier = values[strata.order[place - k : place]]
            expected[row] = (values[row] - earlier.mean(0)) * np.sqrt(k / (k + 1))
    np.testing.assert_allclose(strata.contrasts(values), expected, atol=1e-12)


def test_numbers_that_interact_beside_rare_classes_invent_nothing(rng):
    site, (a, b) = rng.integers(200, size=2000), rng.normal(size=(2, 2000))
    x, y = 2 * rng.normal(size=200)[site] + a * b + rng.normal(size=(2, 2000))
    found = estimate_mi(x, y, given={"site": site.astype(str), "a": a, "b": b})
    assert (found.interval()[0], found.mean < 0.02) == (0, True)


def test_a_dependence_within_rare_classes_is_found(rng):
    (w, effect), (a, b) = rare_classes(rng), rng.normal(size=(2, 600))
    found = estimate_mi(2 * effect + a, 2 * effect + a + b / 2, given=w)
    assert 0 < found.interval(0.999)[0] < np.log(5) / 2


def test_a_vector_given_words_of_any_frequency_invents_nothing(rng):
    word = np.unique(rng.zipf(1.3, 2000), return_inverse=True)[1]
    effect = 2 * rng.normal(size=word.max() + 1)[word]
    x = effect[:, None] * rng.normal(size=16) + rng.normal(size=(2000, 16))
    assert estimate_mi(x, effect + rng.normal(size=2000), given=word.astype(str)).mean < 0.005


def test_an_effect_that_is_learned_from_few_groups_is_in_the_error_bar(rng):
    patient, w = np.arange(100).repeat(6), rng.normal(size=(100, 3))
    effect = np.sin(2 * w).sum(1)[patient]
    x = effect[:, None] * rng.normal(size=32) + 0.3 * rng.normal(size=(600, 32))
    y = effect + 0.3 * rng.normal(size=100)[patient]
    assert estimate_mi(x, y, given=w[patient], groups=patient).interval()[0] == 0


def test_the_models_of_what_is_given_go_when_the_call_returns(rng, monkeypatch):
    made, make = weakref.WeakSet(), Confounders.__init__
    monkeypatch.setattr(Confounders, "__init__", lambda w, *rest: made.add(w) or make(w, *rest))
    x, y, w = rng.normal(size=(3, 200))
    assert estimate_mi(x.clip(0), x + y, given=w).mean > 0.1
    gc.collect()
    assert not made
