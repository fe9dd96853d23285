import math

import numpy as np
import pandas as pd
import pytest
import torch
import vector_tasks
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.stats import ortho_group
from studies import a_third_in_the_suite
from vector_tasks import FORTY, OTHERS, TOTALS

from lightning_gmmmi import GMMMIConfig, estimate_mi, total_correlation
from lightning_gmmmi.estimators.vectors.critics import to_classes
from lightning_gmmmi.sampling.design import SamplingDesign


def estimated(task, n_rows):
    x, y = task.draw(np.random.default_rng(0), n_rows)
    return estimate_mi(x, y, categorical=task.categorical)


@pytest.mark.parametrize(
    "name", ["dense 3", "two pairs 5", "half-cube 3", "three columns and one", "six tight pairs"]
)
def test_the_interval_holds_a_smooth_truth(name):
    task = (FORTY | OTHERS)[name]
    found = estimated(task, 3000)
    assert abs(found.mean - task.truth) < 3 * found.std < 0.15
    assert found.flags == ()


def test_clusters_are_never_taken_for_one_gaussian_without_a_flag(rng):
    """The label shifts each of many narrow clusters its own way."""
    labels, clusters = rng.integers(2, size=600), rng.integers(6, size=(600, 4))
    x = clusters + 0.05 * rng.normal(size=(600, 4))
    x[:, 0] += 0.3 * labels * (-1) ** clusters.sum(1)
    found = estimate_mi(np.c_[x, labels + rng.normal(size=600)], labels, categorical=True)
    assert found.mean < np.log(2)
    assert "lower_bound" in found.flags


@pytest.mark.parametrize(
    "name",
    a_third_in_the_suite(
        [
            "Student 2, 2",
            "dense 25",
            "Swiss roll",
            "exclusive or among 10",
            "exclusive or among 512",
            "a sign times a value, among 20",
            "8 sources in 512 ReLU units",
            "a sparse code of 1,000 units",
        ]
    ),
)
def test_a_hard_task_is_close_never_too_high_and_called_a_bound(name):
    task = (FORTY | OTHERS)[name]
    found = estimated(task, 5000)
    assert task.truth - 0.06 < found.mean < task.truth + 3 * found.std
    assert (found.flags, found.std < 0.02) == (("lower_bound",), True)


@pytest.mark.parametrize("n_classes", [None, 10])
def test_512_unrelated_columns_invent_nothing(n_classes):
    found = estimated(vector_tasks.unrelated(512, n_classes), 2000)
    assert found.mean < 0.01
    assert found.interval()[0] == 0


def test_many_classes_are_read_in_all_their_dimensions():
    task = OTHERS["100 classes in 32 columns"]
    assert task.truth - 0.2 < estimated(task, 10_000).mean < task.truth


def test_sharp_edges_that_a_mixture_rounds_off_are_flagged(rng):
    x, y = FORTY["additive 0.1"].draw(rng, 1500)
    turned = np.c_[x, rng.normal(size=(1500, 2))] @ ortho_group.rvs(3, random_state=rng)
    assert "lower_bound" in estimate_mi(turned, y).flags


@pytest.mark.parametrize("width", [6, 30])
def test_what_cannot_be_found_is_a_lower_bound(width):
    task = vector_tasks.parity(6, width)
    found = estimated(task, 1000)
    assert found.mean < task.truth / 2
    assert "lower_bound" in found.flags


def test_classes_that_are_told_apart_reach_their_entropy_and_no_more(rng):
    labels = rng.integers(4, size=1000)
    x = rng.normal(size=(1000, 30)) + 20 * rng.normal(size=(4, 30))[labels]
    found = estimate_mi(x, np.array(list("abcd"))[labels], categorical=True)
    assert found.mean == pytest.approx(math.log(4), abs=0.01)
    assert found.interval()[1] <= math.log(4)
    assert found.flags == ()


def test_every_kind_of_array_and_either_side_give_the_same(rng):
    x = rng.normal(size=(300, 3)).clip(0)
    y = x.sum(1) + rng.normal(size=300)
    expected = estimate_mi(x, y)
    for same in (torch.tensor(x), pd.DataFrame(x), x.tolist(), csr_array(x)):
        assert estimate_mi(same, y) == expected
    assert estimate_mi(y, x) == expected
    assert estimate_mi(x[:, :1], y[:, None]) == estimate_mi(x[:, 0], y)
    in_bits = estimate_mi(x, y, config=GMMMIConfig(unit="bit"))
    assert in_bits.mean == pytest.approx(expected.mean / math.log(2))


def test_it_neither_needs_gradients_nor_moves_the_global_seed():
    task = OTHERS["three columns and one"]
    state, expected = torch.get_rng_state(), estimated(task, 600)
    with torch.inference_mode():
        assert estimated(task, 600) == expected
    assert torch.equal(torch.get_rng_state(), state)


def test_missing_values_constants_and_copies_of_rows(rng):
    x, y = OTHERS["three columns and one"].draw(rng, 400)
    alone = estimate_mi(x, y)
    assert estimate_mi(np.c_[x, np.ones(400)], y).mean == pytest.approx(alone.mean)
    assert estimate_mi(np.ones((400, 2)), y).mean == estimate_mi(x, np.ones(400)).mean == 0
    tripled = estimate_mi(np.tile(x, (3, 1)), np.tile(y, (3, 1)))
    assert "repeated_rows" in tripled.flags
    assert (tripled.mean, tripled.std) == pytest.approx((alone.mean, alone.std), abs=alone.std / 2)
    x[:7, 1] = np.nan
    assert estimate_mi(x, y).n_used == 393


@settings(max_examples=15)
@given(st.integers(12, 200), st.integers(2, 40), st.integers(-8, 8), st.booleans())
def test_noise_of_any_shape_and_scale_reads_as_nothing(n_rows, width, power, categorical):
    rng = np.random.default_rng(n_rows)
    x = (rng.normal(size=(n_rows, width)).clip(0) + 3) * 10.0**power
    y = np.arange(n_rows) % 2 if categorical else rng.normal(size=(n_rows, 2))
    found = estimate_mi(x, y, categorical=categorical)
    assert 0 <= found.mean <= 3 * found.std


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: estimate_mi(x, x[:-1]), "100.*99|99.*100"),
        (lambda x: estimate_mi(x, x, given=x[:, 1]), "a single column"),
        (lambda x: estimate_mi(x[:5], x[:5]), "at least 10 rows"),
        (lambda x: total_correlation(x * np.nan), "at least 10 rows"),
    ],
)
def test_bad_input_names_the_cause(call, cause, rng):
    with pytest.raises(ValueError, match=cause):
        call(rng.normal(size=(100, 3)))


@pytest.mark.parametrize(
    "name",
    [
        "10 independent",
        "512 independent ReLU units",
        "5 normal",
        "10 lognormal",
        "two ReLU pairs",
        "a chain of 4 codes",
    ],
)
def test_total_correlation_holds_the_truth(name, rng):
    draw, truth = TOTALS[name]
    found = total_correlation(draw(rng, 3000))
    assert abs(found.mean - truth) <= 3 * found.std < 0.5


def test_total_correlation_finds_what_no_pair_shows(rng):
    draw, truth = TOTALS["an exclusive or"]
    found = total_correlation(draw(rng, 5000))
    assert truth / 2 < found.mean < truth + 3 * found.std
    assert "lower_bound" in found.flags or found.mean > truth - 3 * found.std


@pytest.mark.parametrize("n_noise", [1, 6])
def test_total_correlation_of_a_board_of_clusters_is_right_or_a_bound(n_noise, rng):
    """Each of two hues shifts the other's latent within its cluster, as in a trained VAE."""
    a, b = rng.integers(10, size=(2, 3000))
    shifts, noise = rng.normal(size=(10, 10)), rng.normal(size=(2 + n_noise, 3000))
    x, y = a + 0.02 * (0.4 * shifts[a, b] + noise[0]), b + 0.02 * noise[1]
    truth = np.log1p(0.16 * shifts.var(1)).mean() / 2
    found = total_correlation(np.c_[x, y, noise[2:].T])
    assert "lower_bound" in found.flags or abs(found.mean - truth) < 3 * found.std
    assert found.mean < truth + 3 * found.std


def test_no_total_correlation_is_a_bound_unless_the_columns_are_few(rng):
    columns = rng.normal(size=(3000, 8))
    assert total_correlation(columns[:, :3]).flags == ()
    assert total_correlation(columns).flags == ("lower_bound",)


def test_total_correlation_of_two_columns_is_their_mi_and_of_one_is_0(rng):
    x, y = FORTY["bimodal"].draw(rng, 500)
    assert total_correlation(np.c_[x, y]) == estimate_mi(x, y)
    assert total_correlation(x).mean == 0


@pytest.mark.parametrize(("threshold", "n_dead"), [(0, 0), (1.5, 0), (0, 60)])
def test_copies_of_rows_are_not_learned_by_heart(threshold, n_dead, rng):
    x, y = (rng.normal(size=(600, 100)) - threshold).clip(0), rng.integers(5, size=600)
    x[:, :n_dead] = x[:, -1] = 0
    drawn = rng.integers(600, size=1500)
    found = estimate_mi(x[drawn], y[drawn], categorical=True)
    assert found.interval()[0] == 0


def test_vectors_heed_the_settings_of_the_search():
    def found(**options):
        x, y = FORTY["Swiss roll"].draw(np.random.default_rng(2), 350)  # too few for a network
        return estimate_mi(np.exp(4 * x), y, config=GMMMIConfig(**options))

    usual = found()
    assert usual.n_components > 2
    assert found(n_components=2).n_components == found(max_components=2).n_components == 2
    assert found(min_improvement=1.0, patience=1).n_components == 1
    assert found(transform="standardize").mean != found(transform="normal_scores").mean


def test_bic_chooses_a_smaller_mixture_for_vectors_than_aic(rng):
    x = rng.normal(size=(350, 2))
    y = x.prod(1) + rng.normal(size=350)
    by_bic, by_aic = (estimate_mi(x, y, config=GMMMIConfig(criterion=c)) for c in ("bic", "aic"))
    assert by_bic.n_components < by_aic.n_components
    assert by_bic.mean < by_aic.mean


def test_no_row_has_a_say_in_the_network_that_scores_it(rng):
    x, labels = torch.from_numpy(rng.normal(size=(900, 5))).float(), torch.arange(900) % 2
    x[:, 0] += labels
    folds = SamplingDesign.of(900, GMMMIConfig(), 0).folds()
    changed, kept = folds.halves[0][0].tensor_split([140])
    other = x.clone()
    other[changed, 0] = 20 * labels[changed] - 10.0
    first, second = (
        to_classes(each, labels, folds, np.random.default_rng(0)).values for each in (x, other)
    )
    assert torch.equal(first[kept], second[kept])
    assert not torch.equal(first[folds.halves[0][1]], second[folds.halves[0][1]])
