import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from lightning_gmmmi import GMMMIConfig, compute_scores, mi_matrix


def means(scores):
    return {name: score.mean for name, score in scores.items()}


def test_values_worked_out_on_paper():
    scores = compute_scores([[0.8, 0.2], [0.2, 1.2], [0.0, 0.6]], entropy=[1, 2])
    assert means(scores) == pytest.approx(
        {
            "mig": (0.6 / 1 + 0.6 / 2) / 2,
            "mig_sup": (0.7 + 0.4 + 0.3) / 3,
            "modularity": (15 / 16 + 35 / 36 + 1) / 3,
            "dcimig": (0.6 + 1.0) / 3,
            # Row entropies in bits: 0.7219, 0.5917 and 0. Columns, in base 3: 0.4555 and 0.8173.
            "disentanglement": (1.0 * 0.2781 + 1.4 * 0.4083 + 0.6) / 3,
            "completeness": (1.0 * 0.5445 + 2.0 * 0.1827) / 3,
            # The shares are [[0.8, 0.1], [0.2, 0.6], [0, 0.3]].
            "infom": ((8 / 9 + 3 / 4 + 1) / 3 - 1 / 2) / (1 - 1 / 2),
            "infoc": ((0.8 + 0.6) / 2 - 1 / 3) / (1 - 1 / 3),
        },
        abs=1e-4,
    )


def test_a_continuous_factor_counts_as_rho_squared():
    information = -0.5 * np.log(1 - np.array([[0.81, 0.0], [0.25, 0.0]]))
    information[1, 1] = 1.0
    scores = compute_scores(information, entropy=[None, 2])
    assert scores["mig"].mean == pytest.approx((0.81 - 0.25 + 0.5) / 2)


def test_undefined_scores_are_left_out():
    assert set(compute_scores([[0.5], [0.1]])) == {"mig", "completeness", "infoc"}
    assert set(compute_scores([[0.5, 0.1]])) == {
        "mig_sup",
        "modularity",
        "dcimig",
        "disentanglement",
        "infom",
    }
    assert compute_scores([[0.5]]) == {}


@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(0, 3, width=16)))
def test_scores_lie_in_the_unit_interval_whatever_the_order_of_latents(information):
    scores = means(compute_scores(information))
    assert all(0 <= value <= 1 for value in scores.values())
    assert means(compute_scores(information[::-1])) == pytest.approx(scores)


def draw(seed, n_rows=800):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n_rows, 2))
    return factors @ [[2, 1.2, 0], [0, 1, 1.5]] + rng.normal(size=(n_rows, 3)), factors


@pytest.mark.study(n_seeds=40)
def test_error_bars_match_the_scatter_between_data_sets(seeds):
    runs = [compute_scores(mi_matrix(*draw(seed)), mi_matrix(draw(seed)[0])) for seed in seeds]
    assert len(runs[0]) == 9
    again = compute_scores(mi_matrix(*draw(99)), mi_matrix(draw(99)[0]))
    for name, first in runs[0].items():
        assert first.mean == pytest.approx(again[name].mean, abs=4 * first.std), name
        if len(seeds) > 1:
            scatter = np.std([run[name].mean for run in runs], ddof=1)
            assert 0.65 < np.mean([run[name].std for run in runs]) / scatter < 1.5, name


def test_constant_factors_and_the_unit_change_nothing():
    latents, factors = draw(0)
    mixed = np.column_stack([factors[:, 0], factors[:, 1] > 0])
    expected = means(compute_scores(mi_matrix(latents, mixed)))
    padded = mi_matrix(
        latents, np.column_stack([mixed, np.ones(800)]), config=GMMMIConfig(unit="bit")
    )
    assert means(compute_scores(padded)) == pytest.approx(expected)


def test_noise_in_dead_latents_is_not_structure(rng):
    noise = rng.normal(size=(800, 12))
    latents, factors = draw(1)
    dead = compute_scores(mi_matrix(noise, factors, n_workers=0), mi_matrix(noise, n_workers=0))
    assert set(means(dead).values()) == {0}
    live = compute_scores(mi_matrix(latents, factors))
    padded = compute_scores(mi_matrix(np.hstack([latents, noise]), factors, n_workers=0))
    assert padded["disentanglement"].mean == pytest.approx(live["disentanglement"].mean)
    assert padded["modularity"].mean == pytest.approx(live["modularity"].mean * 3 / 15)


def test_weak_entries_count_in_the_mean_of_latent_pairs_and_bring_their_errors(rng):
    rho = 0.07
    latents = np.sqrt(rho) * rng.normal(size=(1000, 1)) + np.sqrt(1 - rho) * rng.normal(
        size=(1000, 12)
    )
    matrix = mi_matrix(latents, n_workers=0)
    assert matrix.significant().mean() < 0.2
    score = compute_scores(matrix)["latent_latent_mean"]
    low, high = score.interval()
    assert low <= -0.5 * np.log(1 - rho**2) <= high
    assert low <= np.nanmean(matrix.mean) <= high < 0.008


def test_a_score_of_nothing_but_noise_is_0_with_a_band(rng):
    scores = compute_scores(mi_matrix(rng.normal(size=(500, 5)), rng.normal(size=(500, 3))))
    for name in "mig", "disentanglement":
        assert scores[name].mean == 0 < scores[name].std < 0.03


@pytest.mark.parametrize("name", ["disentanglement", "modularity", "infom", "completeness"])
def test_a_ratio_of_next_to_nothing_never_beats_a_model_that_has_learned(name):
    first_epoch, trained = [[0.036, 0], [0, 0.02]], [[1.0, 0.3], [0.3, 1.0]]
    assert compute_scores(first_epoch)[name].mean < 0.2 < compute_scores(trained)[name].mean


def test_one_live_factor_is_not_disentangled_from_nothing():
    scores = means(compute_scores([[1.0, 0.0], [0.0, 0.0]]))
    assert (scores["disentanglement"], scores["infom"], scores["completeness"]) == (0, 0, 1)
