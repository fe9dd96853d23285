"""Each test fails without the number or special case whose comment names it."""

import math

import layers
import numpy as np
import pytest
from layer_tasks import KINDS
from studies import noise_of_one_seed
from tasks import EDGES, SUITE, Task, normal, normal_mi
from vector_tasks import FORTY, OTHERS

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix

TASKS = {name: make for kind in KINDS.values() for name, make in kind.items()}


def trials(task, n_rows, seeds=(0,), first_pass=False):
    """The errors, and the estimates."""
    found = []
    for seed in seeds:
        x, y = task.draw(np.random.default_rng(seed), n_rows)
        options = {"categorical": task.categorical, "config": GMMMIConfig(max_fits=0)}
        found.append(
            mi_matrix(x, y, **options)[0, 0] if first_pass else estimate_mi(x, y, **options)
        )
    return np.array([each.mean - task.truth for each in found]), found


def bias(*arguments, **options):
    return trials(*arguments, **options)[0].mean()


def bias_in_study(task, n_rows, seeds, **options):
    """One seed shows only the part of its error that is beyond its error bar."""
    errors, found = trials(task, n_rows, seeds, **options)
    noise = noise_of_one_seed(found)
    return np.sign(errors.mean()) * max(abs(errors.mean()) - noise, 0)


@pytest.mark.study(n_seeds=30)
def test_small_classes_are_not_overrated(seeds):
    assert abs(bias_in_study(TASKS["100 classes, weak"](), 600, seeds)) < 0.02


@pytest.mark.study(n_seeds=20)
def test_sharp_edges_on_few_rows(seeds):
    assert abs(bias_in_study(SUITE["additive 0.75"], 1000, seeds)) < 0.02


@pytest.mark.study(n_seeds=100)  # one seed scatters by more than the bound
def test_a_fast_wave_is_not_overrated(seeds):
    assert bias_in_study(TASKS["fast wave"](), 10_000, seeds) < 0.03


@pytest.mark.study(n_seeds=10)
def test_the_finest_bins_see_most_of_a_board(seeds):
    assert bias_in_study(TASKS["board of 6"](), 1000, seeds) > -0.16


@pytest.mark.study(n_seeds=30)
def test_rare_levels_in_the_tails_count(seeds):
    assert abs(bias_in_study(TASKS["70 levels and a normal, tight"](), 1000, seeds)) < 0.02


@pytest.mark.study(n_seeds=4)
def test_a_board_is_extrapolated_and_a_triangle_is_not_overrated(seeds):
    assert bias_in_study(TASKS["board of 6"](), 10_000, seeds) > -0.085
    assert bias_in_study(EDGES["triangle"], 60_000, seeds) < 0.004


@pytest.mark.study(n_seeds=6)
def test_a_mixture_that_misses_a_board_says_so(seeds):
    errors, found = trials(TASKS["board of 4"](), 10_000, seeds)
    assert errors.mean() > (-0.043 if len(seeds) > 1 else -2 * found[0].std)
    assert np.mean(["underfit" in each.flags for each in found]) >= 5 / 6


@pytest.mark.study(n_seeds=40)
def test_fine_structure_is_never_wrong_in_silence(seeds):
    errors, found = trials(TASKS["shifts in 10 clusters"](), 10_000, [60_000 + s for s in seeds])
    assert (abs(errors) < [3.2 * each.std for each in found]).all()


def test_a_relation_tighter_than_the_ranks_is_flagged():
    tight = Task(lambda rng, n: np.exp(3 * np.array(normal(rng, n, 0.99999))), normal_mi(0.99999))
    errors, (found,) = trials(tight, 1000)
    assert "underfit" in found.flags
    assert abs(errors[0]) < 4 * found.std


def test_the_first_pass_knows_that_it_misses_a_board():
    errors, (found,) = trials(TASKS["board of 6"](), 10_000, first_pass=True)
    assert abs(errors[0]) < 2 * found.std


@pytest.mark.study(n_seeds=20)
def test_the_first_pass_resolves_the_tails(seeds):
    assert bias_in_study(SUITE["tight normal"], 10_000, seeds, first_pass=True) > -0.035


@pytest.mark.study(n_seeds=60)
def test_the_first_pass_on_a_unit_that_seldom_fires(seeds):
    errors, _ = trials(TASKS["1% fire"](), 1000, seeds, first_pass=True)
    assert errors.std() < 0.013 if len(seeds) > 1 else abs(errors[0]) < 3 * 0.013


def test_outliers_do_not_hide_a_wide_layer(rng):
    x, y = OTHERS["8 sources in 512 ReLU units"].draw(rng, 3000)
    x[rng.random(x.shape) < 0.003] = 1e4
    assert estimate_mi(x, y).mean > 0.6


@pytest.mark.parametrize(
    ("name", "n_rows", "most_missed"),
    [
        ("spiral 25", 10_000, 0.085),
        ("exclusive or among 10", 5000, 0.06),
        ("a sign times a value, among 20", 5000, 0.055),
    ],
)
def test_the_columns_that_matter_are_found_and_used(name, n_rows, most_missed):
    assert bias((FORTY | OTHERS)[name], n_rows) > -most_missed


def test_a_layer_as_wide_as_its_rows():
    assert bias(OTHERS["8 sources in 512 ReLU units"], 500, range(2)) > -0.15


def test_small_classes_of_different_shapes(rng):
    labels = rng.integers(20, size=500)
    spreads, centres = rng.normal(size=(2, 20, 10))[:, labels] / 2
    x = centres + np.exp(spreads) * rng.normal(size=(500, 10))
    assert estimate_mi(x, labels, categorical=True).mean > 1.0


def test_the_network_learns_a_parity():
    assert bias(OTHERS["parity of 3 among 10"], 10_000) > -0.19


def test_the_network_learns_two_modes(rng):
    x = rng.normal(size=(4000, 20))
    y = (np.abs(x.sum(1)) / math.sqrt(20) + 0.5) * rng.choice([-1, 1], 4000)
    assert estimate_mi(x, y + 0.1 * rng.normal(size=4000)).mean > 1.2


def test_the_network_learns_several_products(rng):
    x = rng.normal(size=(6000, 12))
    y = 2 * np.sign(x[:, ::2]) * x[:, 1::2] + rng.normal(size=(6000, 6))
    assert estimate_mi(x, y).mean > 2.2


@pytest.mark.study
def test_the_network_reads_a_trained_layer(real_data):
    layer = layers.trained_on_dsprites(10_000, reference_rows=0)
    assert estimate_mi(layer.latents, layer.factors[:, -1]).mean > 1.245


def test_faint_directions_do_not_drown_the_network(rng):
    x = rng.normal(size=(3000, 300))
    layer = x[:, :10] @ rng.normal(size=(10, 300)) + x / 2
    assert estimate_mi(layer, x[:, 0] * x[:, 1] > 0, categorical=True).mean > 0.48
