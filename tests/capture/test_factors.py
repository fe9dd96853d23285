"""The factors are found among whatever else a batch holds."""

import numpy as np
import pytest
import torch
import toys
from torch.nn.functional import one_hot
from torch.utils.data import DataLoader

from lightning_gmmmi import LatentMICallback, LatentMITracker, mi_matrix

GENERATOR = torch.Generator().manual_seed(0)
N_ROWS = 600
LABELS = torch.randint(4, (N_ROWS,), generator=GENERATOR)
INPUTS = LABELS[:, None] + torch.randn(N_ROWS, 64, generator=GENERATOR)
NOISY = INPUTS + 0.3 * torch.randn(N_ROWS, 64, generator=GENERATOR)
SHUFFLED = torch.randperm(N_ROWS, generator=GENERATOR)
TRUTH = mi_matrix(INPUTS[:, :2], LABELS, n_workers=0, config=toys.GAUSSIAN).mean


class FirstTwo(toys.Linear):
    def encode(self, inputs):
        return inputs.flatten(1)[:, :2]


def read(row, **options):
    """`row` makes an item of the data set from its number."""
    loader = DataLoader([row(i) for i in range(N_ROWS)], 50)
    evaluation, warned = toys.validated(FirstTwo(), loader, **options)
    return evaluation.latent_factor, " ".join(warned)


@pytest.mark.parametrize("key", ["label", "labels", "y", "target"])
def test_the_usual_keys(key):
    matrix, warned = read(lambda i: {"signal": INPUTS[i], key: LABELS[i], "idx": i})
    assert (matrix.factor_names, matrix.categorical, warned) == ((key,), (True,), "")
    np.testing.assert_array_equal(matrix.mean, TRUTH)


def test_a_list_of_keys():
    def row(i):
        return {"X": INPUTS[i], "labels": LABELS[i, None], "batch": LABELS[i - 1, None]}

    matrix, _ = read(row, factors=["labels", "batch"])
    assert matrix.factor_names == ("labels", "batch")
    np.testing.assert_allclose(matrix.mean, np.c_[TRUTH, [0, 0]], atol=0.02)
    with pytest.raises(ValueError, match=r"'donor'.*keys are \['X', 'labels', 'batch'\]"):
        read(row, factors=["labels", "donor"])


@pytest.mark.parametrize(
    ("second", "cause"), [(lambda i: i, "an index"), (lambda i: f"a/{i}.png", "file names")]
)
def test_an_index_or_file_name_before_the_label_is_passed_over(second, cause):
    matrix, warned = read(lambda i: (INPUTS[i], second(i), LABELS[i]))
    np.testing.assert_array_equal(matrix.mean, TRUTH)
    assert cause in warned
    assert "factors=2" in warned
    assert not read(lambda i: (INPUTS[i], second(i), LABELS[i]), factors=2)[1]


@pytest.mark.parametrize(
    "row",
    [
        lambda i: (INPUTS[i], SHUFFLED[i], LABELS[i]),
        lambda i: (INPUTS[i], i),
        lambda i: (INPUTS[i], INPUTS[i]),
    ],
)
def test_a_second_item_that_only_looks_wrong_stays_with_a_warning(row):
    matrix, warned = read(row)
    assert "batch[1] is taken for the factors" in warned
    assert (matrix, "") == read(row, factors=1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (lambda i: (NOISY[i], INPUTS[i]), "another version of the inputs"),
        (lambda i: (INPUTS[i].view(1, 8, 8), NOISY[i].view(1, 8, 8)), "another version"),
        (lambda i: (INPUTS[i], f"{i}.jpeg"), "file names"),
        (lambda i: (INPUTS[i], f"cell {i}"), "Every label of 'f0' is different"),
        (lambda i: {"x": INPUTS[i], "target": INPUTS[i].view(8, 8)}, "no table of labels"),
    ],
)
def test_what_cannot_be_factors_gives_none_and_a_warning(row, cause):
    matrix, warned = read(row)
    assert matrix is None
    assert cause in warned


def test_one_hot_labels_are_one_factor(capsys):
    def row(i):
        return INPUTS[i], one_hot(LABELS[i], 4).float()

    matrix, _ = read(row)
    np.testing.assert_allclose(matrix.mean, TRUTH, atol=0.005)
    assert "'f0' (categorical, one-hot)" in capsys.readouterr().err
    assert read(row, factor_names=["digit"])[0].factor_names == ("digit",)
    assert read(row, factor_names=list("abcd"))[0].shape == (2, 4)


def test_tags_stay_apart_even_if_the_first_batch_has_one_in_each_row():
    tags = one_hot(LABELS, 4)
    tags[100:, 0] = tags[100:, 1]
    assert read(lambda i: (INPUTS[i], tags[i], f"{i}.jpg"))[0].shape == (2, 4)


def test_minus_100_is_no_class_but_may_be_a_measurement():
    ignored = torch.where(INPUTS[:, 0] > 1.5, -100, LABELS[SHUFFLED])
    angles = (100 * INPUTS[:, 0].tanh()).round().long().clamp(-100, 100)
    angles[0] = -100
    matrix, _ = read(lambda i: (INPUTS[i], (ignored[i], angles[i])))
    assert matrix.mean[0, 0] < 0.02
    assert matrix.n_used[0].tolist() == [(ignored >= 0).sum(), N_ROWS]


def test_the_line_is_said_again_only_if_all_rows_show_another_kind(capsys):
    ages = (40 + 10 * INPUTS[:, 0]).long()
    with LatentMITracker(n_workers=0) as tracker:
        for step in range(2):
            for rows in torch.arange(N_ROWS).split(8):
                tracker.update(INPUTS[rows, :1], {"age\n": ages[rows]})
            tracker.evaluate(step)
    first, second = capsys.readouterr().err.splitlines()
    assert first.endswith("'age\\n' (categorical).")
    assert second.endswith("'age\\n' (continuous).")


def test_labels_that_must_be_numbers_are_refused_on_the_first_batch():
    with LatentMITracker(categorical=False) as tracker, pytest.raises(ValueError, match="labels"):
        tracker.update(INPUTS[:2], ["cat", "dog"])


@pytest.mark.parametrize("options", [{"factors": 1.5}, {"pooling": "sum"}])
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        LatentMICallback(**options)
