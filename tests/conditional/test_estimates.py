"""`estimate_mi(given=...)`: false findings, true ones, and the check of its own models."""

import numpy as np
import pandas as pd
import pytest
from conditional import as_given
from conditional_tasks import TASKS
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm
from studies import a_third_in_the_suite

from lightning_gmmmi import GMMMIConfig, estimate_mi
from lightning_gmmmi.errors import InputError

TRUTH = -np.log(1 - 0.6**2) / 2


def of_task(name, dependent, n_rows=3000):
    task = TASKS[name]
    x, y, w = task.draw(np.random.default_rng(0), n_rows, dependent)
    return estimate_mi(x, y, categorical=task.categorical, given=as_given(task, w))


def noises(rng, n_rows, rho=0.6):
    a, b = rng.normal(size=(2, n_rows))
    return a, rho * a + np.sqrt(1 - rho**2) * b


@pytest.mark.parametrize(
    "name",
    a_third_in_the_suite(
        ["3 waves", "5 kinks", "a product", "scale exp w", "scale of a product", "x has 16 columns"]
    ),
)
def test_bent_confounders_leave_nothing_behind(name):
    found = of_task(name, False)
    assert found.mean < 0.006
    assert found.flags == ("lower_bound",)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    a_third_in_the_suite(
        [
            ("3 waves", 0.03),
            ("2 squares, through exp", 0.03),
            ("sign by a class", 0.03),
            ("sign by a number", 0.02),
            ("sign by a product", 0.04),
            ("a layer of 64", 0.03),
            ("y has 4 classes", 0.03),
            ("y is a bit", 0.02),
            ("x is a ReLU unit", 0.02),
            ("x is a code", 0.04),
            ("x has 16 columns", 0.03),
        ]
    ),
)
def test_what_lies_beyond_the_confounders_is_found(name, tolerance):
    found, truth = of_task(name, True), TASKS[name].truth()
    assert truth - tolerance < found.mean < truth + 3 * found.std
    assert "lower_bound" in found.flags
    assert found.std < 0.05


@pytest.mark.parametrize("edges", [(0, np.inf), (1.5, np.inf), (-np.inf, 0.5), (-1, 0.5)])
def test_a_clipped_unit_keeps_all_that_it_shows_of_its_input(rng, edges):
    w, (a, b) = rng.normal(size=4000), noises(rng, 4000)
    low, high = (edge - 2 * w for edge in edges)

    def log_chance(noise):
        at_edge = np.where(a <= low, noise.logcdf(low), noise.logsf(high))
        return np.where((low < a) & (a < high), noise.logpdf(a), at_edge)

    in_sample = np.mean(log_chance(norm(0.6 * b, 0.8)) - log_chance(norm()))
    found = estimate_mi((2 * w + a).clip(*edges), np.sin(w) + b, given=w)
    assert found.mean == pytest.approx(in_sample, rel=0.05)


@pytest.mark.parametrize("edge", [-3, 0, 2])
def test_a_clipped_unit_that_holds_only_the_confounder_reads_zero(rng, edge):
    w, noise = rng.normal(size=(2, 1000))
    found = estimate_mi(w.clip(edge), w + noise, given=w)
    assert found.interval()[0] == 0
    assert found.mean < 0.01


def test_a_dependence_in_one_corner_of_the_confounders_is_found_whole(rng):
    w, (a, noise) = rng.normal(size=(4000, 4)), rng.normal(size=(2, 4000))
    rho = 0.9 * ((w[:, 0] > 0) & (w[:, 1] > -0.5))
    found = estimate_mi(w[:, 2] + a, w[:, 2] + rho * a + np.sqrt(1 - rho**2) * noise, given=w)
    assert found.mean == pytest.approx(-np.log1p(-(rho**2)).mean() / 2, abs=0.035)


def test_classes_are_the_same_as_text_as_integers_and_under_other_numbers(rng):
    classes = rng.integers(20, size=2000)
    x, y = rng.normal(size=20)[classes] + rng.normal(size=(2, 2000))
    forms = classes, rng.permutation(20)[classes], [f"batch {each}" for each in classes]
    first, *others = (estimate_mi(x, y, given=each) for each in forms)
    assert first.interval()[0] == 0
    assert [each.mean for each in others] == pytest.approx([first.mean] * 2, abs=1e-6)


def test_an_effect_that_no_model_can_follow_is_flagged(rng):
    w = rng.uniform(-1, 1, 3000)
    x, y = np.sin(300 * w) + rng.normal(size=(2, 3000)) / 2
    found = estimate_mi(x, y, given=w)
    assert "confounded" in found.flags
    assert found.mean < 3 * found.std


@pytest.mark.parametrize(
    "fixed",
    [
        lambda w: w[:, 0],
        lambda w: np.exp(w[:, 1]),
        lambda w: w[:, 0] - 2 * w[:, 1],
        lambda w: np.sin(w).sum(1),
        lambda w: np.digitize(w[:, 0], [-1, 0, 1]).astype(str),
    ],
)
def test_what_the_condition_fixes_gives_0_and_says_so(fixed, rng):
    w = rng.normal(size=(3000, 2))
    x = w.sum(1) + rng.normal(size=3000) / 10
    found = estimate_mi(x, fixed(w), categorical="auto", given=w)
    assert (found.mean, found.flags) == (0, ("fixed_by_given",))


def test_a_little_noise_is_left_open(rng):
    w, (a, b) = rng.normal(size=3000), noises(rng, 3000)
    found = estimate_mi(a, w + b / 50, given=w)
    assert found.mean == pytest.approx(TRUTH, abs=3 * found.std)


@pytest.mark.parametrize("rho", [0, 0.6])
def test_groups_and_a_condition_work_together(rho, rng):
    patient = np.arange(300).repeat(10)
    age, (a, b) = rng.normal(size=300), noises(rng, 300, rho)
    x = (np.abs(age) + a)[patient] + rng.normal(size=3000) / 20
    found = estimate_mi(x, (np.abs(age) + b)[patient], given=age[patient], groups=patient)
    assert found.interval()[0] <= TRUTH * bool(rho) <= found.interval()[1]
    assert (found.n_groups, found.flags) == (300, ("lower_bound",))
    assert found.std < 0.07


def test_rows_with_a_missing_condition_are_left_out(rng):
    frame = pd.DataFrame({"age": rng.normal(size=600), "site": rng.choice(["a", "b"], 600)})
    frame.loc[:49, "age"], frame.loc[50:99, "site"] = np.nan, None
    x, y = noises(rng, 600)
    x[-20:] = np.nan
    found = estimate_mi(x, y, given=frame)
    assert (found.n_used, found.given) == (480, ("age", "site"))
    assert "given age, site" in repr(found)


def test_a_constant_condition_changes_nothing(rng):
    x, y = noises(rng, 500)
    assert estimate_mi(x, y, given=np.ones(500)).mean == estimate_mi(x, y).mean


def test_the_papers_way_fits_one_mixture(rng):
    w, (a, b) = rng.normal(size=1000), noises(rng, 1000)
    config = GMMMIConfig.paper(n_bootstrap=10, mc_samples=2000)
    found = estimate_mi(w + a, w + b, given=w, config=config)
    assert found.mean == pytest.approx(TRUTH, abs=3 * found.std)
    assert found.flags == ()
    with pytest.raises(InputError, match="at most 10"):
        estimate_mi(a, b, given=rng.normal(size=(1000, 11)), config=config)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, ids: estimate_mi(x, x, given=x[:, 0]), "must be a single column"),
        (lambda x, ids: estimate_mi(*x.T, given=ids[:50]), "given has 50"),
        (lambda x, ids: estimate_mi(*x.T, given=ids, groups=ids), "given= or as groups="),
        (
            lambda x, ids: estimate_mi(*x.T, given=np.arange(200).clip(9).astype(str)),
            "in one row only",
        ),
        (lambda x, ids: estimate_mi(*x.T, given=np.full(200, np.nan)), "all that is given"),
    ],
)
def test_a_condition_that_cannot_work_is_refused(call, message, rng):
    with pytest.raises(InputError, match=message):
        call(rng.normal(size=(200, 2)), np.arange(200) // 20)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n_rows=st.integers(20, 200),
    decimals=st.tuples(*[st.sampled_from([-1, 0, 1, 9])] * 3),
    width=st.sampled_from([1, 2, 20]),
    n_latents=st.sampled_from([1, 3]),
    grouped=st.booleans(),
)
def test_any_small_table_gives_a_finite_estimate(seed, n_rows, decimals, width, n_latents, grouped):
    rng = np.random.default_rng(seed)
    x, y, w = (
        rng.standard_t(2, (n_rows, size)).round(own)
        for size, own in zip((n_latents, 1, width), decimals, strict=True)
    )
    found = estimate_mi(x, y, given=w, groups=np.arange(n_rows) // 2 if grouped else False)
    assert np.isfinite(found.std)
    assert found.interval(0.9999)[0] < 0.01
