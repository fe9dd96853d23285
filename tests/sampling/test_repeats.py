"""Point masses, ties and copies: no few rows may change how the others are read."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from layer_tasks import KINDS

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix

pytestmark = pytest.mark.usefixtures("compiled_sweeps")

N_ROWS, N_CLASSES = 3000, 8
FORMS = {
    "real": lambda t: t,
    "ReLU": lambda t: t.clip(0),
    "whole": lambda t: np.round(40 * t),
    "two decimals": lambda t: np.round(t, 2),
    "half precision": lambda t: t.astype(np.float16).astype(float),
}


def first_pass(x, labels):
    return mi_matrix(x, labels, categorical=True, groups=False, config=GMMMIConfig(max_fits=0))[
        0, 0
    ]


def full_fit(x, labels):
    return estimate_mi(x, labels, categorical=True, groups=False)


@settings(max_examples=60)
@given(
    st.sampled_from(list(FORMS)),
    st.sampled_from([0.0, 0.05, 0.3, 0.7, 1.0]),
    st.sampled_from([2, 5, 15, 30, 45]),
    st.sampled_from([0.0, 0.02, 0.1, 0.2]),
    st.sampled_from(["labels", "values", "copies"]),
    st.sampled_from([first_pass, full_fit]),
    st.integers(0, 99),
)
def test_one_row_in_a_hundred_moves_little(form, copied, times, relabelled, change, method, seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(N_CLASSES, size=N_ROWS)
    x = FORMS[form](labels / N_CLASSES + rng.normal(size=N_ROWS) - 0.5)
    source = np.arange(int(copied * N_ROWS)) // times * times
    x[: len(source)], labels[: len(source)] = x[source], labels[source]
    labels = np.where(rng.random(N_ROWS) < relabelled, rng.permutation(labels), labels)
    before = method(x, labels)

    rows, others = rng.permutation(N_ROWS)[: N_ROWS // 50].reshape(2, -1)
    if change == "labels":
        labels[rows] = rng.integers(N_CLASSES, size=len(rows))
    elif change == "values":
        x[rows] = x.std() * rng.normal(size=len(rows))
    else:
        x[rows], labels[rows] = x[others], labels[others]
    after = method(x, labels)
    # A share ε of N rows can hold ε log N. Each estimate has its own noise besides.
    assert abs(after.mean - before.mean) <= 0.01 * np.log(N_ROWS) + np.hypot(before.std, after.std)


@pytest.mark.parametrize("method", [first_pass, full_fit])
@pytest.mark.parametrize("n_relabelled", [0, 1, 3, 60])
def test_a_few_copies_with_other_labels_make_no_codes_of_noise(method, n_relabelled, rng):
    x, labels = rng.normal(size=8000), rng.integers(16, size=8000)
    x[:300], labels[:300] = x[:60].repeat(5), labels[:60].repeat(5)
    labels[: 5 * n_relabelled : 5] ^= 1
    assert method(x, labels).mean < 0.01


@pytest.mark.parametrize("method", [first_pass, full_fit])
def test_a_doubled_table_with_a_few_other_labels_is_flagged(method, rng):
    x, labels = rng.normal(size=1500).repeat(2), rng.integers(8, size=1500).repeat(2)
    labels[-60::2] ^= 1
    found = method(x, labels)
    assert "repeated_rows" in found.flags
    assert found.mean < 0.01 * np.log(3000)


def test_no_unit_is_credited_with_its_last_digits(rng):
    """As in an embedding: frequent words recur, nearly always with the same tag."""
    words = rng.zipf(1.05, 6000) % 50_000
    tags = np.where(rng.random(6000) < 0.03, rng.integers(16, size=6000), words % 16)
    layer = rng.normal(size=(50_000, 20)).astype(np.float32)[words]
    fitted, counted = (
        mi_matrix(layer, tags, groups=False, config=GMMMIConfig(max_fits=each)) for each in (20, 0)
    )
    assert max(fitted.mean.max(), counted.mean.max()) < 0.4  # the few words that are point masses
    np.testing.assert_array_equal(fitted.n_used, counted.n_used)


@pytest.mark.parametrize("method", [first_pass, full_fit])
def test_a_codebook_is_no_set_of_copies(method, rng):
    codes = rng.integers(128, size=3000)
    labels = np.where(rng.random(3000) < 0.25, rng.integers(8, size=3000), codes % 8)
    as_numbers, as_integers = method(rng.normal(size=128)[codes], labels), method(codes, labels)
    assert as_numbers.mean == pytest.approx(as_integers.mean, abs=1e-6)
    assert (as_numbers.n_used, as_numbers.flags) == (3000, ())


@pytest.mark.parametrize("method", [first_pass, full_fit])
def test_codes_that_occur_once_do_not_depend_on_their_numbers(method, rng):
    codes = np.append(rng.integers(60, size=2700), 60 + np.arange(300))
    labels = np.where(rng.random(3000) < 0.2, rng.integers(6, size=3000), codes % 6)
    first, second = (method(rng.permutation(1000)[codes], labels) for _ in range(2))
    assert first.mean == pytest.approx(second.mean, abs=1e-6)
    assert first.mean == pytest.approx(method(codes[:2700], labels[:2700]).mean, abs=2 * first.std)


@pytest.mark.parametrize("method", [first_pass, full_fit])
def test_numbers_beside_codes_keep_their_order(method, rng):
    labels = rng.integers(2, size=6000)
    x = 20 * labels + rng.normal(size=6000) - 100
    x[:3000] = 2 * rng.integers(100, size=3000) + labels[:3000]
    assert method(x, labels).mean == pytest.approx(np.log(2), abs=0.02)


def test_the_coarse_end_of_a_rounded_column_makes_no_codes_of_it():
    task = KINDS["point masses"]["tanh in bfloat16"]()
    found = estimate_mi(*task.draw(np.random.default_rng(70_021), 50_000))
    assert found.mean == pytest.approx(task.truth, abs=3 * found.std)


@pytest.mark.parametrize("copies", ["five of each", "drawn with replacement"])
def test_copies_in_a_large_table_do_not_pass_for_a_misfit(copies):
    """The correlation of the same rows has the same sampling error, and so shows the bias."""
    excess = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        z, noise = rng.normal(size=(2, 50_000))
        rows = np.arange(50_000) // 5 if copies == "five of each" else rng.choice(50_000, 50_000)
        x, y = z[rows], (z + 5 * noise)[rows]
        excess.append(estimate_mi(x, y).mean + np.log1p(-(np.corrcoef(x, y)[0, 1] ** 2)) / 2)
    assert max(np.abs(excess)) < 0.003
