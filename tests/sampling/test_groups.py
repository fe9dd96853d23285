"""Rows in groups: the MI that holds for new groups, and the warning where they were forgotten."""

import grouped
import numpy as np
import pandas as pd
import paper_data
import pytest
import torch
import toys
from grouped_tasks import RELATIONS, Grouping
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from lightning_gmmmi import (
    GMMMIConfig,
    GMMMIWarning,
    compute_scores,
    estimate_mi,
    mi_matrix,
    total_correlation,
)
from lightning_gmmmi.sampling.design import SamplingDesign

pytestmark = pytest.mark.usefixtures("compiled_sweeps")


def patients(rng, n_patients=40, n_each=100, width=32, likeness=0.3):
    """Latents, a random age for each patient, and ids."""
    ids = np.arange(n_patients).repeat(n_each)
    shared, own = rng.normal(size=(n_patients, width))[ids], rng.normal(size=(len(ids), width))
    latents = likeness**0.5 * shared + (1 - likeness) ** 0.5 * own
    return latents, rng.normal(50, 10, n_patients)[ids], ids


@given(st.integers(6, 60), st.integers(0, 99))
def test_a_group_stays_whole_in_folds_and_replicates(n_groups, seed):
    rng = np.random.default_rng(seed)
    ids = rng.permutation(np.arange(n_groups).repeat(rng.integers(2, 9, n_groups)))
    design = SamplingDesign.of(len(ids), GMMMIConfig(n_bootstrap=5), seed, ids)
    (weights,), folds = design.bootstrap_weights(), design.fold_numbers(ids % 3)
    first, weights = np.unique(ids, return_index=True)[1], weights[design.blocks]
    np.testing.assert_array_equal(np.c_[weights, folds], np.c_[weights, folds][first][ids])
    assert (weights[first].sum(0) == n_groups).all()
    assert np.ptp(np.bincount(folds[first])) <= 1


def test_patients_with_a_random_age(rng):
    latents, age, ids = patients(rng)
    matrix, joint = mi_matrix(latents, age, groups=ids), estimate_mi(latents, age, groups=ids)
    assert matrix.significant().sum() <= 1
    assert joint.interval()[0] == total_correlation(latents, groups=ids).interval()[0] == 0
    assert (matrix.n_groups, matrix[0, 0].n_groups, joint.n_groups) == (40, 40, 40)
    assert matrix.categorical == (False,)
    assert "few_samples" in set(joint.flags) & set(compute_scores(matrix)["mig"].flags)


@pytest.mark.parametrize("method", [grouped.pair, grouped.first_pass])
@pytest.mark.parametrize("likeness", [0.6, 0.98])
@pytest.mark.study(n_seeds=12)
def test_with_no_dependence_few_units_are_significant(method, likeness, seeds):
    grouping, names = Grouping(100, 4000, likeness, True), ["normal, number", "ReLU, 10 classes"]
    found = np.hstack([grouped.trials(method, grouping, name, 0.0, seeds) for name in names])
    assert (1 - found["covered"]).sum() <= max(1, 0.05 * len(found))


@pytest.mark.parametrize("method", [grouped.pair, grouped.first_pass])
@pytest.mark.parametrize("of_groups", [True, False])
@pytest.mark.study(n_seeds=4)
def test_the_interval_holds_the_truth_for_new_groups(method, of_groups, seeds):
    grouping = Grouping(200, 3000, 0.6, of_groups)
    found = np.hstack([grouped.trials(method, grouping, name, 0.7, seeds) for name in RELATIONS])
    assert found["covered"].mean() >= 0.87
    assert (found["error"] < 4 * found["std"] + 0.01).all()
    assert found["std"].mean() < 2 * np.sqrt(np.mean(found["error"] ** 2))


@pytest.mark.study(n_seeds=3)
def test_few_groups_still_show_a_vector(seeds):
    found = grouped.trials(
        grouped.vector, Grouping(100, 2000, 0.6, True), "normal, number", 0.7, seeds
    )
    assert found["covered"].all()
    assert found["error"].mean() > -0.2


def test_total_correlation_of_grouped_rows_holds_the_truth(rng):
    latents, _, ids = patients(rng, 500, 6, 5, 0.8)
    found = total_correlation(latents[:, :1] + latents[:, 1:], groups=ids)
    truth = -(3 * np.log(0.5) + np.log(2.5)) / 2
    assert found.mean == pytest.approx(truth, abs=3 * found.std)
    assert found.std < 0.08


def test_groups_that_are_only_copies_read_as_their_distinct_rows(rng):
    x, noise = rng.normal(size=(2, 300))
    ids = np.arange(300).repeat(20)
    alone, copied = estimate_mi(x, x + noise), estimate_mi(x[ids], (x + noise)[ids], groups=ids)
    assert copied.mean == pytest.approx(alone.mean, abs=alone.std)
    assert 0.8 < copied.std / alone.std < 1.4


@pytest.mark.parametrize(
    "options",
    [
        {"given": np.arange(2000) % 7},
        {"config": GMMMIConfig.paper(n_bootstrap=20, mc_samples=2000, n_components=1)},
    ],
)
def test_refitted_mixtures_resample_groups_too(options, rng):
    latents, _, ids = patients(rng, 100, 20, 2, 0.95)
    x, y = latents[:, 0], latents.sum(1)
    rows, groups = (estimate_mi(x, y, groups=each, **options) for each in (False, ids))
    assert groups.std > 2 * rows.std
    assert groups.mean == pytest.approx(np.log(2) / 2, abs=3 * groups.std)


def test_ids_of_any_kind_give_the_same(rng):
    latents, age, ids = patients(rng, 30, 5, 1)
    expected = estimate_mi(latents, age, groups=ids)
    names = [f"p{99 - each}" for each in ids]
    for same in (
        names,
        pd.Series(names, dtype="category"),
        pd.DataFrame({"id": names}),
        torch.tensor(ids),
        ids[:, None] / 4 + 2.0**40,
    ):
        assert estimate_mi(latents, age, groups=same) == expected
    x, y = rng.normal(size=(2, 200))
    assert estimate_mi(x, y, groups=np.arange(200)) == estimate_mi(x, y)


def test_few_groups_are_never_confident(rng):
    latents, age, ids = patients(rng, 8, 500, 20, 0.01)
    for config in (GMMMIConfig(), GMMMIConfig(max_fits=0)):
        matrix = mi_matrix(latents, age, groups=ids, config=config)
        assert matrix.std.min() > 0.1
        assert all("few_samples" in flags for flags in matrix.flags.flat)


@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        (np.arange(100) % 3, "at least 6 groups, but there are 3"),
        (np.arange(99), r"each of the 100 rows.*\(99,\)"),
        ("patient", "each of the 100 rows.*is 'patient'"),
        ([None, *range(99)], "1 row.* no id"),
        (np.ones((100, 2)), r"\(100, 2\)"),
    ],
)
@pytest.mark.parametrize("function", [estimate_mi, mi_matrix])
def test_bad_ids_name_the_cause(function, ids, cause, rng):
    with pytest.raises(ValueError, match=cause):
        function(*rng.normal(size=(2, 100)), groups=ids)


@pytest.mark.parametrize("max_fits", [0, 128])
def test_a_label_that_is_the_group_itself_cannot_be_estimated(max_fits, rng):
    latents, _, ids = patients(rng, 20, 20, 2)
    with pytest.warns(GMMMIWarning, match="3 groups or more"):
        matrix = mi_matrix(
            latents, ids, categorical=True, groups=ids, config=GMMMIConfig(max_fits=max_fits)
        )
    assert np.isnan(matrix.mean).all()


def forgotten(rng):
    latents, age, ids = patients(rng, 60, 10)
    order, labels = rng.permutation(600), rng.integers(4, size=60)[ids]
    views = patients(rng, 150, 4, likeness=0.99)[0]
    return {
        "in order": (latents, labels),
        "a shared age": (latents[order], age[order]),
        "whole ages in runs": (rng.normal(size=(600, 3)), (100 * age).round()),
        "near copies": (views[order], labels),
        "two series": tuple(lfilter([1], [1, -0.99], rng.normal(size=(2, 2000)))),
        "latents alone": (latents[:, :4], None),
    }


@pytest.mark.parametrize("name", forgotten(np.random.default_rng(0)))
def test_forgotten_groups_get_a_flag_and_one_warning(name, rng):
    latents, factors = forgotten(rng)[name]
    options = {
        "config": GMMMIConfig(max_fits=2),
        "categorical": name != "whole ages in runs" and "auto",
    }
    with pytest.warns(GMMMIWarning, match="groups=") as caught:
        matrix = mi_matrix(latents, factors, **options)
    assert len(caught) == 1
    assert "dependent_rows" in matrix[1 % matrix.shape[0], 0].flags
    with toys.no_warnings():
        mi_matrix(latents, factors, groups=False, **options)


@pytest.mark.study(n_seeds=3)
def test_independent_rows_in_any_sorted_order_get_no_warning(seeds):
    for seed in seeds:
        assert_no_warning_when_sorted(seed)


def assert_no_warning_when_sorted(seed):
    rng, config = np.random.default_rng(seed), GMMMIConfig(max_fits=0)
    labels, size = rng.integers(10, size=2000), rng.normal(size=2000)
    centres, spreads = rng.normal(size=(2, 10, 12))[:, labels]
    latents = 3 * centres + np.exp(spreads) * rng.normal(size=(2000, 12)) + np.sin(size)[:, None]
    for order in (
        np.arange(2000),
        np.argsort(labels, kind="stable"),
        np.argsort(size),
        np.lexsort((size, labels)),
    ):
        with toys.no_warnings():
            mi_matrix(latents[order], {"kind": labels[order], "size": size[order]}, config=config)
    with toys.no_warnings():
        mi_matrix(latents[np.argsort(labels, kind="stable")], config=config)


def test_the_papers_data_get_no_warning(real_data):
    for latents, factors in (paper_data.halos(), paper_data.shapes()):
        with toys.no_warnings():
            mi_matrix(latents, factors, config=GMMMIConfig(max_fits=0))
