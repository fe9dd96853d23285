"""What real layers put out: point masses, levels, codes, many classes, fine structure, repeats."""

import layer_tasks
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from layer_tasks import KINDS, mapped, relu, rounded, same, with_flat_parts
from scipy import stats
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.metrics import mutual_info_score
from studies import a_third_in_the_suite
from tasks import SUITE, normal, normal_mi

from lightning_gmmmi import GMMMIConfig, estimate_mi

TASKS = {name: make for kind in KINDS.values() for name, make in kind.items()}


def estimate(task, n_rows, seed=0, **options):
    pair = task.draw(np.random.default_rng(seed), n_rows)
    return estimate_mi(*pair, categorical=task.categorical, **options)


def assert_right(found, truth):
    assert abs(found.mean - truth) <= 4 * found.std + 0.003, (found, truth)


@pytest.mark.parametrize(
    ("threshold", "rho", "truth"), [(0, 0.8, 0.346), (0, 0.95, 0.764), (1, 0.8, 0.147)]
)
def test_two_relu_units(threshold, rho, truth):
    task = mapped(relu(threshold), relu(threshold), rho)
    assert task.truth == pytest.approx(truth, abs=0.001)
    found = estimate(task, 10_000)
    assert found.mean == pytest.approx(truth, abs=3 * found.std)
    assert (found.flags, found.std < 0.012) == ((), True)


def test_the_grid_gives_the_closed_form():
    assert mapped(same, np.exp, 0.9).truth == pytest.approx(normal_mi(0.9), abs=3e-4)


@pytest.mark.parametrize("name", a_third_in_the_suite(TASKS))
def test_each_kind_is_right_or_flagged_with_an_error_bar_that_reaches_the_truth(name):
    task = TASKS[name]()
    found = estimate(task, 5000)
    assert_right(found, task.truth)
    if name not in KINDS["fine structure"]:
        assert found.std < 0.025
        assert set(found.flags) <= {"repeated_rows"}


@st.composite
def monotone_maps(draw):
    ends = sorted(draw(st.lists(st.integers(-10, 10), max_size=6, unique=True)))
    starts, stops = np.array(ends[: len(ends) // 2 * 2]).reshape(-1, 2).T / 4
    return with_flat_parts(starts, stops - starts, draw(st.sampled_from([0.5, 1, 2])))


@given(monotone_maps(), monotone_maps(), st.integers(-19, 19), st.integers(0, 10**6))
def test_monotone_maps_with_flat_parts(f, g, twentieths, seed):
    task = mapped(f, g, twentieths / 20)
    assert_right(estimate(task, 3000, seed), task.truth)


def test_two_columns_of_bits_are_counted(rng):
    x = rng.integers(2, size=10_000)
    y = x ^ (rng.random(10_000) < 0.1)
    assert estimate_mi(x, y).mean == pytest.approx(mutual_info_score(x, y), abs=2e-4)


def test_codes_of_real_digits_read_the_same_however_they_are_numbered(rng):
    images, digits = (each[:1500] for each in load_digits(return_X_y=True))
    codes = KMeans(256, n_init=1, random_state=0).fit_predict(images).astype(np.int64)
    found = estimate_mi(codes, digits, categorical=True)
    assert found.mean == pytest.approx(mutual_info_score(codes, digits), abs=0.06)
    again = estimate_mi(rng.permutation(1000)[codes], digits, categorical=True)
    assert (again.mean, again.std) == pytest.approx((found.mean, found.std), abs=1e-9)


@pytest.mark.parametrize("n_codes", [8, 100])
def test_codes_with_a_continuous_factor_however_they_are_numbered(n_codes, rng):
    task = layer_tasks.as_codes(layer_tasks.shifted(n_codes, 1.0, stats.norm()))
    codes, factor = task.draw(rng, 3000)
    found, again = (estimate_mi(rng.permutation(500)[codes], factor) for _ in range(2))
    assert again.mean == pytest.approx(found.mean, abs=1e-9)
    assert_right(found, task.truth)


def test_pixel_values_keep_the_use_of_their_order():
    """As 200 by 200 classes, 1,000 rows could tell nothing."""
    found = estimate(mapped(rounded(0.03), rounded(0.03), 0.3), 1000)
    assert found.mean == pytest.approx(normal_mi(0.3), abs=3 * found.std)
    assert (found.flags, found.std < 0.015) == ((), True)


@pytest.mark.parametrize(
    "name",
    ["a unit for 1 class of 20", "100 classes, weak", "shifts in 10 clusters", "64 soft codes"],
)
@pytest.mark.study(n_seeds=30)
def test_the_error_bar_is_the_error_on_few_rows(name, seeds):
    task = TASKS[name]()
    found = [estimate(task, 1000, seed) for seed in seeds]
    assert_right(found[0], task.truth)
    if len(seeds) > 1:
        rmse = np.sqrt(np.mean([(each.mean - task.truth) ** 2 for each in found]))
        mean, std = np.mean([(each.mean, each.std) for each in found], 0)
        assert 0.65 < std / rmse < 1.6
        assert mean == pytest.approx(task.truth, abs=std)


@pytest.mark.parametrize("name", ["additive 0.75", "Weinman", "steps"])
@pytest.mark.study(n_seeds=3)
def test_sharp_edges_on_many_rows(name, seeds):
    task = SUITE[name]
    found = [estimate(task, 50_000, seed) for seed in seeds]
    z_scores = [(each.mean - task.truth) / each.std for each in found]
    assert abs(np.mean(z_scores)) < 2.77 / np.sqrt(len(seeds))
    assert all(each.std < 0.008 and not each.flags for each in found)


def test_a_board_is_flagged_and_its_interval_reaches_the_truth():
    found = estimate(layer_tasks.board(6), 10_000)
    assert "underfit" in found.flags
    assert found.interval()[0] < np.log(2) < found.interval()[1]


def test_copies_of_a_row_are_evidence_once(rng):
    x, y = normal(rng, 1000, 0.8)
    rows = rng.integers(1000, size=1000)
    found = estimate_mi(x[rows], y[rows])
    assert found.mean == pytest.approx(normal_mi(0.8), abs=0.1)
    assert 0.025 < found.std < 0.05
    copied = estimate_mi(x[:100].repeat(10), y[100:200].repeat(10))
    assert (copied.flags, copied.interval()[0]) == (("repeated_rows",), 0)


def test_equal_values_of_a_codebook_are_no_repeated_rows(rng):
    task = layer_tasks.codes(128, 10, 0.2)
    codes, labels = task.draw(rng, 3000)
    found = estimate_mi(rng.normal(size=128)[codes], labels, categorical=True)
    assert (found.flags, found.n_used) == ((), 3000)
    assert_right(found, task.truth)


def test_a_unit_that_hardly_fires_is_no_proof_of_independence(rng):
    assert estimate(mapped(relu(2.4), relu(2.4), 0.0), 1000).flags == ("few_samples",)


def test_where_point_masses_are_fitted_as_they_are_a_flag_says_so(rng):
    x, y = mapped(relu(), relu(), 0.9).draw(rng, 600)
    paper = GMMMIConfig.paper(n_bootstrap=5, mc_samples=1000, max_components=3, max_iter=50)
    assert "point_masses" in estimate_mi(x, y, config=paper).flags
    assert "point_masses" in estimate_mi(x, y, given=rng.normal(size=600), config=paper).flags
    assert "point_masses" not in estimate_mi(*normal(rng, 600), config=paper).flags


@pytest.mark.study(n_seeds=3)
def test_a_few_coarse_levels_near_saturation_make_no_classes_of_the_rest(seeds):
    task = TASKS["tanh in bfloat16"]()
    for seed in seeds:
        found = estimate(task, 50_000, 50_000 + seed)
        assert_right(found, task.truth)
        assert found.std < 0.01


def test_a_table_that_is_mostly_guessed_is_flagged():
    task = layer_tasks.codes(512, 512, 0.5)
    found = estimate(task, 10_000)
    assert "few_samples" in found.flags
    assert found.interval()[0] < task.truth < found.interval()[1]
