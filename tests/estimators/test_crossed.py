"""Where two features cross: groups, copies, the first pass, conditions and vectors."""

import gc
import weakref

import crossed
import numpy as np
import pytest
import toys
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard
from scipy.special import entr
from scipy.stats import kstest, norm, poisson

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, LatentMITracker, estimate_mi, mi_matrix
from lightning_gmmmi.analysis.matrices.plain import PlainMethod
from lightning_gmmmi.estimators.conditional.confounders import Confounders
from lightning_gmmmi.estimators.conditional.strata import Strata
from lightning_gmmmi.sampling.groups import Groups

pytestmark = pytest.mark.usefixtures("compiled_sweeps")


def first_pass(x, y, **options):
    return mi_matrix(x, y, config=GMMMIConfig(max_fits=0), n_workers=0, **options)[0, 0]


def assert_holds(found, truth, most_std):
    assert abs(found.mean - truth) <= 3 * found.std <= 3 * most_std, found


@pytest.mark.study(n_seeds=40)
def test_trials_with_random_traits_are_not_wrong_in_silence(seeds):
    trials = [crossed.judged(6 * seed + each) for seed in seeds for each in range(6)]
    assert [each for each in trials if each["wrong in silence"]] == []


@given(st.integers(1, 40), st.integers(1, 6), st.integers(0, 99))
def test_clump_sizes_agree_with_a_naive_count(n_groups, n_labels, seed):
    rng = np.random.default_rng(seed)
    groups = Groups.of(rng.integers(n_groups, size=50))
    labels = np.unique(np.sort(rng.integers(n_labels, size=50)), return_inverse=True)[1]
    alike = (groups.ids[:, None] == groups.ids) & (labels[:, None] == labels)
    expected = np.bincount(labels, alike.sum(1)) / np.bincount(labels)
    starts = labels.searchsorted(range(len(expected)))
    np.testing.assert_allclose(groups.clump_sizes(labels), expected)
    np.testing.assert_allclose(
        groups.clump_sizes_of_runs(starts, np.array([len(starts)])), expected
    )


@pytest.mark.parametrize("ids", [np.r_[0, np.arange(2999)], np.arange(3000) % 300])
def test_ids_that_mean_nothing_leave_a_sharp_edge_as_it_is(ids, rng):
    x = rng.random(3000)
    y = x + rng.uniform(-0.08, 0.08, 3000)
    alone, grouped = (estimate_mi(x, y, groups=each) for each in (False, ids))
    assert_holds(grouped, 0.08 - np.log(0.16), 0.03)
    assert grouped.mean == pytest.approx(alone.mean, abs=alone.std)


@pytest.mark.parametrize("method", [estimate_mi, first_pass])
def test_a_tight_pair_in_groups(method, rng):
    x, noise = rng.normal(size=(2, 5000))
    found = method(x, x + noise / np.sqrt(np.expm1(10)), groups=np.arange(5000) // 5)
    assert_holds(found, 5.0, 0.02)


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
    """It is held to the MI of each sample's own correlation, which cancels the sampling error."""
    y = rng.normal(size=10_000)
    xs = y[:, None] + 0.8 * rng.normal(size=(10_000, 25))
    counted = mi_matrix(xs, y, config=GMMMIConfig(max_fits=0), n_workers=0).mean.ravel()
    of_correlations = -np.log1p(-(np.corrcoef(y, xs.T)[0, 1:] ** 2)) / 2
    assert np.mean(counted - of_correlations) == pytest.approx(0, abs=0.006)


def test_a_count_that_is_low_by_chance_still_gets_a_first_fit(rng):
    """Its last halving gained little, so it also seems to have little left to resolve."""
    y = rng.normal(size=2000)
    xs = y[:, None] + 0.6 * rng.normal(size=(2000, 100))
    found = mi_matrix(xs, y, config=GMMMIConfig(max_fits=0), n_workers=0).mean.ravel()
    of_correlations = -np.log1p(-(np.corrcoef(y, xs.T)[0, 1:] ** 2)) / 2
    assert np.mean(found - of_correlations < -0.02) <= 0.05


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


@pytest.mark.parametrize("method", [estimate_mi, first_pass])
@pytest.mark.parametrize(
    ("n_groups", "likeness", "are_few"), [(40, 0, False), (40, 0.5, True), (15, 0, True)]
)
def test_groups_that_mean_nothing_are_few_only_for_an_error_bar(
    method, n_groups, likeness, are_few, rng
):
    ids = np.arange(n_groups).repeat(30)
    x, noise = likeness * rng.normal(size=(2, n_groups))[:, ids] + rng.normal(size=(2, len(ids)))
    found = method(x, x + noise, groups=ids)
    assert_holds(found, np.log(2) / 2, 0.07)
    assert ("few_samples" in found.flags) == are_few


@pytest.mark.parametrize("method", [estimate_mi, first_pass])
def test_rows_that_are_repeated_to_balance_classes_keep_their_weight(method, rng):
    y = (rng.random(3000) < 0.1).astype(int)
    rows = np.r_[np.flatnonzero(y == 0), np.flatnonzero(y).repeat(9)]
    found = method((2.5 * y + rng.normal(size=3000))[rows], y[rows], categorical=True)
    assert_holds(found, 0.44, 0.025)


def test_words_that_recur_keep_their_weight(rng):
    frequency = 1 / np.arange(1, 2001)
    word = rng.choice(2000, 6000, p=frequency / frequency.sum())
    table, y = rng.normal(size=(2000, 4)), (word >= 10) & (word < 30)
    table[10:30, 0] += 10
    matrix = mi_matrix(table[word], {"y": y}, groups=np.arange(6000) // 20, n_workers=0)
    assert_holds(matrix[0, 0], entr([y.mean(), 1 - y.mean()]).sum(), 0.06)
    assert not matrix.significant(0.999)[1:].any()


def test_tight_clusters_among_few_rows_are_no_groups(rng):
    kind = rng.integers(8, size=150)
    with toys.no_warnings():
        mi_matrix(3 * rng.normal(size=(8, 3))[kind] + 0.05 * rng.normal(size=(150, 3)))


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


@pytest.mark.parametrize("width", [150, 1000])
def test_a_monotone_map_of_each_unit_of_a_wide_layer(width, rng):
    s = rng.normal(size=(1500, 3))
    x = (s @ rng.normal(size=(3, width)) + 3 * rng.normal(size=(1500, width))) / 3.5
    y = s[:, 0] + 0.3 * s[:, 1] ** 2
    plain, cubed, skewed = (estimate_mi(each, y) for each in (x, x**3, np.exp(3 * x)))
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
