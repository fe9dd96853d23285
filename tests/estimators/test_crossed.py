"""Where features cross: trials with random traits, and pairs in groups or with copies."""

import crossed
import numpy as np
import pytest
import toys
from entries import assert_holds, first_pass
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import entr

from lightning_gmmmi import estimate_mi, mi_matrix
from lightning_gmmmi.sampling.groups import Groups

pytestmark = pytest.mark.usefixtures("compiled_sweeps")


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
