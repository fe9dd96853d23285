"""Data frames of any library, and pandas objects whose rows are in different orders."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import toys

from lightning_gmmmi import LatentMITracker, estimate_mi, fit_mixture, mi_matrix

RNG = np.random.default_rng(0)
KIND, NOISE = RNG.integers(3, size=300), RNG.normal(size=(300, 2))
LATENTS = pd.DataFrame({"a": 8 * KIND + NOISE[:, 0], "b": NOISE[:, 1]})
FACTORS = pd.DataFrame(
    {"kind": np.array(["ball", "cube", None], object)[KIND], "size": NOISE.sum(1)}
)


def matrix(*data, **options):
    return mi_matrix(*data, n_workers=0, config=toys.COUNTED, **options)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col(pl.String).cast(pl.Categorical)),
        lambda frame: pl.from_pandas(frame).to_dict(),
        pa.Table.from_pandas,
        pa.RecordBatch.from_pandas,
        lambda frame: {name: pa.array(column) for name, column in frame.items()},
    ],
)
def test_any_frame_gives_what_pandas_does(convert):
    groups = pd.DataFrame({"patient": [f"p{row // 2}" for row in range(300)]})
    expected = matrix(LATENTS, FACTORS, groups=groups)
    assert matrix(convert(LATENTS), convert(FACTORS), groups=convert(groups)) == expected
    with LatentMITracker(n_workers=0, joint=False, config=toys.COUNTED) as tracker:
        tracker.update(LATENTS.to_numpy(), convert(FACTORS), groups=convert(groups))
        tracker.evaluate(0)
    np.testing.assert_allclose(tracker.history[0].latent_factor.mean, expected.mean, atol=0.02)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_of_vectors_of_which_one_is_missing(kind):
    found = matrix(kind({"z": [None, *LATENTS.to_numpy().tolist()[1:]]}), KIND)
    assert (found.latent_names, found.n_used[0, 0]) == (("z_0", "z_1"), 299)
    assert found.mean[0, 0] == pytest.approx(np.log(3), abs=0.03)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"s{row}" for row in range(300)]),
        pd.RangeIndex(300, name="node"),
        pd.RangeIndex(100, 400),
        pd.MultiIndex.from_product([range(30), list("abcdefghij")]),
    ],
)
def test_rows_are_aligned_by_their_index(index):
    z, f = LATENTS.set_axis(index), FACTORS.set_axis(index)
    mixed, groups = f.sample(frac=1, random_state=0), pd.Series(np.arange(300) // 2, index)
    with toys.no_warnings():
        assert matrix(z, mixed, groups=groups[::-1]) == matrix(z, f, groups=groups)
        assert matrix(z, {"kind": mixed["kind"], "size": f["size"]}) == matrix(z, f)
        assert estimate_mi(z["b"], mixed["size"]) == estimate_mi(z["b"], f["size"])
        np.testing.assert_array_equal(*(fit_mixture(z["b"], y["size"]).data for y in (f, mixed)))


@pytest.mark.parametrize("default_first", [True, False])
def test_a_default_index_beside_a_shuffled_one_keeps_the_order_and_warns(default_first):
    order = RNG.permutation(300)
    data = (
        (LATENTS, FACTORS.set_axis(order)) if default_first else (LATENTS.set_axis(order), FACTORS)
    )
    with toys.warnings_of_ours() as messages:
        assert matrix(*data) == matrix(LATENTS, FACTORS)
    assert ["by their order" in message for message in messages] == [True]


def test_minus_100_among_class_numbers_is_no_label():
    labels, known = np.where(NOISE[:, 1] > 1, -100, KIND), NOISE[:, 1] <= 1
    found = estimate_mi(LATENTS["b"], labels, categorical=True)
    assert (found.n_used, found.interval()[0]) == (known.sum(), 0)
    assert matrix(LATENTS, labels).n_used[0, 0] == known.sum()
