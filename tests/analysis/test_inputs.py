import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.stats import entropy
from tasks import SUITE, normal, normal_mi

from lightning_gmmmi import GMMMIConfig, GMMMIWarning, estimate_mi, mi_matrix
from lightning_gmmmi.columns.kinds import looks_categorical, may_recur

X, Y = normal(np.random.default_rng(1), 2000)
LABELS = (Y > 0).astype(int) + (Y > 1)
PLAIN = estimate_mi(X, Y)
LABELLED = estimate_mi(X, LABELS, categorical=True)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        pd.Series,
        lambda v: pd.Series(v, dtype="Float64"),
        lambda v: pd.DataFrame({"v": v}),
        lambda v: v[:, None],
        lambda v: torch.tensor(v, requires_grad=True),
        lambda v: list(torch.tensor(v)),
        lambda v: torch.tensor(v).half(),
        lambda v: torch.tensor(v).bfloat16(),
        lambda v: v * 1e-9,
        lambda v: v * 1e300,
        lambda v: v + 1e9,
        lambda v: (v + 1e4).astype(np.float32),
        lambda v: (v * 1000).astype(int),
        lambda v: v.round(1),
    ],
)
@pytest.mark.parametrize("transform", ["auto", "standardize"])
def test_any_container_dtype_scale_or_rounding(convert, transform):
    estimate = estimate_mi(convert(X), convert(Y), config=GMMMIConfig(transform=transform))
    assert estimate.mean == pytest.approx(PLAIN.mean, abs=PLAIN.std)


def test_swapped_arguments(rng):
    x, y = SUITE["gamma-exponential"].draw(rng, 2000)
    forward = estimate_mi(x, y)
    assert estimate_mi(y, x).mean == pytest.approx(forward.mean, abs=forward.std)


@pytest.mark.parametrize(
    "labels",
    [
        LABELS + 1,
        LABELS - 5,
        LABELS / 10,
        LABELS + 2**62,
        np.array(["a", "b", "c"])[LABELS],
        [f"class {label}" for label in LABELS],
        pd.Series(LABELS).astype("category"),
        pd.Series(LABELS).astype("string"),
        torch.tensor(LABELS),
    ],
)
def test_any_spelling_of_labels(labels):
    assert estimate_mi(X, labels, categorical=True) == LABELLED


def test_boolean_labels():
    assert estimate_mi(Y, Y > 0, categorical=True).mean == pytest.approx(np.log(2), abs=0.02)


def test_tiny_classes_are_left_out_and_flagged():
    labels = LABELS.copy()
    labels[:3] = 7, 8, 8
    estimate = estimate_mi(X, labels, categorical=True)
    assert (estimate.flags, estimate.n_used) == (("rare_classes",), 1997)
    assert estimate.mean == pytest.approx(LABELLED.mean, abs=LABELLED.std)


def test_constants_hold_nothing():
    ones = np.ones(2000)
    estimates = estimate_mi(ones, Y), estimate_mi(X, ones), estimate_mi(X, ones, categorical=True)
    assert [(each.mean, each.std) for each in estimates] == [(0, 0)] * 3


def test_half_the_values_exactly_zero(rng):
    x, y = normal(rng, 5000)
    # Clipping x at 0 keeps I = 0.330 of 0.413 (by numerical integration).
    assert estimate_mi(x.clip(0), y).mean == pytest.approx(0.330, abs=0.03)
    assert estimate_mi(x.clip(0), rng.normal(size=5000).clip(0)).interval()[0] == 0


@pytest.mark.parametrize("function", [lambda x: x, lambda x: -np.exp(x)])
def test_a_function_of_x_is_large_finite_and_flagged(function):
    estimate = estimate_mi(X, function(X))
    assert estimate.mean == pytest.approx(np.log(2000))
    assert estimate.flags == ("deterministic",)


def test_a_near_copy_is_not_mistaken_for_a_loose_relation(rng):
    estimate = estimate_mi(X, X + 1e-3 * rng.normal(size=2000))
    assert estimate.mean == pytest.approx(0.5 * np.log(1e6), abs=0.1)


def test_wild_outliers():
    x, y = X.copy(), Y.copy()
    x[:3], y[2:5] = [1e9, -1e12, 1e30], [1e7, -1e9, 1e6]
    assert estimate_mi(x, y).mean == pytest.approx(normal_mi(0.75), abs=0.05)
    assert estimate_mi(x, LABELS, categorical=True).mean == pytest.approx(LABELLED.mean, abs=0.02)


def test_wild_outliers_beside_separate_classes(rng):
    x, labels = SUITE["rare class"].draw(rng, 3000)
    x[:2] = 1e30, -1e25
    estimate = estimate_mi(x, labels, categorical=True)
    assert estimate.mean == pytest.approx(entropy(np.bincount(labels)), abs=0.01)


def test_missing_values_cost_only_their_own_pair():
    latents = np.stack([X, X], 1)
    latents[:10, 0], latents[10:15, 0] = np.nan, np.inf
    labels = [None if row < 20 else "abc"[label] for row, label in enumerate(LABELS)]
    masked = np.ma.masked_array(Y, np.arange(2000) >= 1900)
    matrix = mi_matrix(latents, {"y": Y, "label": labels, "masked": masked})
    assert matrix.n_used.tolist() == [[1985, 1980, 1885], [2000, 1980, 1900]]
    assert matrix["z1", "y"].mean == PLAIN.mean


def test_one_bad_pair_is_a_flagged_nan_entry():
    with pytest.warns(GMMMIWarning, match="z0 and empty: .*at least 10 rows"):
        matrix = mi_matrix(X, {"y": Y, "empty": np.full(2000, np.nan)})
    assert matrix["z0", "y"].mean == PLAIN.mean
    assert np.isnan(matrix["z0", "empty"].mean)
    assert matrix.flags.tolist() == [[(), ("failed",)]]


def test_auto_tells_levels_from_measurements(rng):
    factors = {
        "orientation": rng.choice(np.linspace(-30, 30, 15), 2000),
        "angle": rng.choice(np.linspace(0, 2 * np.pi, 40), 2000),
        "class": rng.integers(100, size=2000),
        "flag": Y > 0,
        "kelvin": rng.integers(3000, 9000, 2000),
        "celsius": (20 + 5 * Y).round().astype(int),
        "real": Y,
    }
    assert mi_matrix(X, factors).categorical == (True,) * 4 + (False,) * 3
    assert mi_matrix(X, factors, categorical=["flag", 5]).categorical[2:] == (
        False,
        True,
        False,
        True,
        False,
    )


def test_auto_knows_class_codes_with_gaps_or_a_minus_one(rng):
    codes = rng.integers(100, size=1000)
    factors = {
        "one absent": np.where(codes == 40, 41, codes),
        "first absent": codes.clip(2),
        "unlabelled": np.where(rng.random(1000) < 0.05, -1, codes),
        "ignored": np.where(rng.random(1000) < 0.05, -100, codes),
        "some of many": rng.permutation(1000)[codes],
        "count": rng.geometric(0.04, 1000) - 1,
        "kelvin": 5000 + 10 * codes,
    }
    matrix = mi_matrix(rng.normal(size=100)[codes] + 0.3 * rng.normal(size=1000), factors)
    assert matrix.categorical == (True,) * 5 + (False,) * 2
    assert matrix["z0", "one absent"].mean == pytest.approx(1.2, abs=0.15)


def test_top_k_keeps_sparse_units_before_dead_ones(rng):
    latents = np.zeros((1000, 6))
    latents[:, 3:5] = rng.exponential(size=(1000, 2)) * (rng.random((1000, 2)) < [0.03, 0.2])
    assert mi_matrix(latents, top_k=2).latent_names == ("z3", "z4")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimate_mi(X, Y[:-1]), "x has 2000 and y has 1999"),
        (lambda: estimate_mi(X[:5], Y[:5]), "at least 10 rows"),
        (lambda: estimate_mi([], []), "at least 10 rows"),
        (lambda: estimate_mi(np.ones((50, 2, 2)), Y[:50]), r"shape \(rows,\)"),
        (lambda: estimate_mi(1.0, 2.0), r"shape \(rows,\)"),
        (lambda: estimate_mi([[1, 2], [3]], [1, 2]), "rows of one length"),
        (lambda: estimate_mi(X + 1j, Y), "real numbers"),
        (lambda: estimate_mi(X, ["a", "b"] * 1000), "categorical="),
        (lambda: estimate_mi(X, Y, seed=-1), "seed must be"),
        (
            lambda: estimate_mi(X, Y, given=np.ones((2000, 11)), config=GMMMIConfig.paper()),
            "at most 10",
        ),
        (lambda: mi_matrix(X, {"serial": Y}, categorical=True), "Every label .* 'serial'"),
        (lambda: mi_matrix(X, {"a": Y}, categorical=["b"]), "no factor 'b'.* are a"),
        (lambda: mi_matrix(X, Y, categorical="yes"), "categorical must be"),
        (lambda: mi_matrix(X, Y, factor_names=["a", "b"]), "list of 1 names"),
        (lambda: mi_matrix(np.ones((20, 2)), latent_names=["a", "a"]), "'a' is repeated"),
        (lambda: mi_matrix(X[:20], np.ones((20, 3, 64, 64))), r"12,288 .*max_columns=12288"),
        (lambda: mi_matrix(np.ones((20, 4097))), "max_columns=4097"),
        (lambda: mi_matrix(np.ones((20, 9)), config=GMMMIConfig(max_columns=8)), "max_columns=9"),
        (lambda: GMMMIConfig(max_fits=-1), "max_fits must be"),
        (lambda: mi_matrix(np.ones((20, 3, 4))), "reshape"),
        (lambda: GMMMIConfig(init="kmean"), "one of .*'kmeans'"),
        (lambda: GMMMIConfig(n_folds=1), "n_folds must be a whole number, 2 or more"),
        (lambda: GMMMIConfig(tol=-1), "tol must be"),
        (lambda: GMMMIConfig(n_bootstrap=1), "0, or 2 or more"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@given(
    seed=st.integers(0, 10**6),
    n_rows=st.integers(30, 300),
    n_classes=st.integers(1, 6),
    separation=st.floats(0, 100),
    decimals=st.integers(-1, 3),
    paper=st.booleans(),
)
@example(seed=3, n_rows=30, n_classes=3, separation=0, decimals=0, paper=True)  # a class of one row
@example(seed=176, n_rows=62, n_classes=3, separation=7, decimals=2, paper=False)  # ties by chance
def test_categorical_mi_lies_between_zero_and_the_entropy(
    seed, n_rows, n_classes, separation, decimals, paper
):
    rng = np.random.default_rng(seed)
    labels = rng.choice(n_classes, n_rows, p=rng.dirichlet(np.ones(n_classes)))
    x = (separation * labels + rng.standard_t(2, n_rows)).round(decimals)
    config = GMMMIConfig.paper(n_bootstrap=10, mc_samples=1000, max_iter=30) if paper else None
    estimate = estimate_mi(x, labels, categorical=True, config=config)
    counts = np.bincount(labels)
    low, high = estimate.interval()
    assert 0 <= low <= estimate.mean <= high
    assert estimate.mean <= entropy(counts[counts >= 3]) + 1e-12
    assert (estimate.samples >= 0).all()


@given(seed=st.integers(0, 10**6), n_rows=st.integers(10, 200), decimals=st.integers(-1, 3))
def test_continuous_mi_is_finite_and_not_negative(seed, n_rows, decimals):
    rng = np.random.default_rng(seed)
    x = rng.standard_cauchy(n_rows)
    estimate = estimate_mi(x.round(decimals), (x**2 + rng.normal(size=n_rows)).round(decimals))
    assert 0 <= estimate.mean < np.log(n_rows) + 1
    assert np.isfinite(estimate.std)


@given(seed=st.integers(0, 10_000), n_rows=st.integers(1, 400), share=st.floats(0.1, 0.6))
def test_sorting_a_part_never_overlooks_classes(seed, n_rows, share):
    values = np.random.default_rng(seed).integers(1 + int(share * n_rows), size=n_rows)
    assert may_recur(values) or not looks_categorical(*np.unique(values, return_counts=True))


@pytest.mark.parametrize("order", ["C", "F"])
def test_the_users_table_is_never_written_to(order, rng):
    table = np.array(np.c_[rng.normal(size=50), 10 * rng.integers(3, size=50)], order=order)
    before = table.copy()
    assert mi_matrix(table[:, 0], table).categorical == (False, True)
    np.testing.assert_array_equal(table, before)
