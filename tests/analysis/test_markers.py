"""Labels that mean "none": named with `missing=`, or suspected in one warning."""

import re
from ast import literal_eval

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
import toys
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from lightning_gmmmi import (
    LatentMICallback,
    LatentMITracker,
    collect_activations,
    estimate_mi,
    evaluate_model,
    mi_matrix,
)
from lightning_gmmmi.columns.markers import likely_markers, without_markers

RNG = np.random.default_rng(0)
N_ROWS = 600
KIND, IS_VOID, NOISE = (
    RNG.integers(3, size=N_ROWS),
    RNG.random(N_ROWS) < 0.3,
    RNG.normal(size=N_ROWS),
)
SHOWS_VOID = 8 * IS_VOID + NOISE
WORDS = np.array(["cat", "dog", "eel"])[KIND]


def marked(values, marker, dtype=None):
    items = [
        marker if void else value for value, void in zip(values.tolist(), IS_VOID, strict=True)
    ]
    return np.array(items, dtype)


def advice(warning):
    return literal_eval(re.search(r"missing=(\{.*\})\. If not", warning)[1])


@pytest.mark.parametrize(
    "labels",
    [
        marked(KIND, 255, np.uint8),
        marked(KIND, -1),
        marked(KIND % 2, -1),
        marked(KIND, 40),
        marked(RNG.integers(150, size=N_ROWS) // 10 * 10, 255),
        marked(RNG.normal(size=N_ROWS), -99.9, np.float32),
        marked(RNG.random(N_ROWS), -1.0),
        marked(RNG.integers(18, 90, N_ROWS), "?", object),
        *(marked(WORDS, word) for word in ("Unknown", "nan", "N/A", "not_reported", "-", "-1")),
        pd.Series(marked(KIND, 255), dtype="category"),
        torch.tensor(marked(KIND, 65535)),
        torch.tensor(marked(RNG.normal(size=N_ROWS), -999)).bfloat16(),
        marked(RNG.integers(1950, 2020, N_ROWS), 0),
        marked(WORDS, "nan").astype("S"),
    ],
)
def test_a_marker_is_kept_with_one_warning_whose_advice_works(labels):
    factors = {"label": labels, "other": KIND}
    with toys.warnings_of_ours() as warned:
        kept = mi_matrix(SHOWS_VOID, factors, groups=False)
    (warning,) = warned
    assert f"in {IS_VOID.sum()} row(s)" in warning
    with toys.no_warnings():
        dropped = mi_matrix(SHOWS_VOID, factors, groups=False, missing=advice(warning))
        assert mi_matrix(SHOWS_VOID, factors, groups=False, missing=[]) == kept
    assert (kept.mean[0, 0] > 0.5, dropped[0, 0].interval(0.999)[0]) == (True, 0)
    assert dropped.n_used.tolist() == [[(~IS_VOID).sum(), N_ROWS]]


@pytest.mark.parametrize(
    "labels",
    [
        np.arange(N_ROWS) % 5 - 2,
        2 * (KIND % 2) - 1,
        np.array([0, 10, 100])[KIND],
        np.array([4, 6, 8])[KIND],
        np.arange(N_ROWS) % 100,
        (200 * NOISE).clip(0, 255).astype(np.uint8),
        RNG.negative_binomial(0.3, 0.05, N_ROWS),
        np.linspace(-1, 1, 5)[np.arange(N_ROWS) % 5],
        np.array(["Na", "K", "Cl"])[KIND],
        np.array(["+", "-", "0"])[KIND],
        np.append(WORDS[1:], "none"),
        IS_VOID,
    ],
)
def test_ordinary_labels_look_like_no_marker(labels):
    assert likely_markers(labels) == {}


@given(
    st.lists(st.integers(-3, 3), min_size=1, max_size=30),
    st.lists(st.integers(-3, 3), max_size=3),
    st.sampled_from([int, np.float32, str, object]),
    st.sampled_from([int, float, str]),
)
def test_a_marker_takes_its_rows_and_no_others_in_any_spelling(values, markers, dtype, spell):
    column = np.array(values).astype(dtype)
    found = without_markers(column, [*map(spell, markers), "Unknown"]).tolist()
    kept = [None if each in ("", None) or each != each else int(each) for each in found]
    assert kept == [None if each in markers else each for each in values]


@pytest.mark.parametrize("markers", [(254, 255), (97, 98, 99), (-9, -8), (-9999, 9999)])
def test_several_markers_do_not_hide_each_other(markers):
    labels = np.where(IS_VOID, np.resize(markers, N_ROWS), np.arange(N_ROWS) % 7)
    assert sorted(likely_markers(labels)) == list(markers)


def test_a_class_may_be_a_marker_by_its_name():
    found = []
    for missing in None, ["void"]:
        options = {"missing": missing, "class_names": ["void", "cat", "dog", "eel"], "joint": False}
        with toys.warnings_of_ours() as warned, LatentMITracker(n_workers=0, **options) as tracker:
            tracker.update(SHOWS_VOID[:, None], {"label": marked(1 + KIND, 0)})
            tracker.evaluate(0)
        found.append(
            ([*map(advice, warned)], tracker.history[-1].latent_factor.mean.round(1).item())
        )
    assert found == [([{"label": ["void"]}], 0.6), ([], 0.0)]


def test_unknown_in_most_rows_no_longer_dilutes_a_factor():
    is_known = NOISE > 0.6
    labels, latent = np.where(is_known, WORDS, "Unknown"), 10 * KIND + RNG.normal(size=N_ROWS)
    found = estimate_mi(latent, labels, categorical=True, missing="Unknown")
    assert (found.mean, found.n_used) == (pytest.approx(np.log(3), abs=0.02), is_known.sum())


def test_markers_leave_latents_alone_and_reach_what_is_given():
    latents, site = np.c_[marked(KIND, 255), NOISE], marked(KIND, 255)
    with toys.no_warnings():
        assert mi_matrix(latents, KIND, missing=[255], groups=False).n_used.min() == N_ROWS
        found = estimate_mi(NOISE, SHOWS_VOID, given={"site": site}, missing={"site": 255})
    assert found.n_used == (~IS_VOID).sum()


@pytest.mark.parametrize(
    ("missing", "cause"),
    [({"lable": [1]}, "'lable', but the factors are .'label'."), ([None], "list of the numbers")],
)
def test_a_wrong_missing_is_refused(missing, cause):
    with pytest.raises(ValueError, match=cause):
        mi_matrix(NOISE, {"label": KIND}, missing=missing)
    with pytest.raises(ValueError, match=cause), LatentMITracker(missing=missing) as tracker:
        tracker.update(NOISE[:, None], {"label": KIND})


def test_void_pixels_of_a_label_map():
    maps = torch.tensor(marked(KIND, 255, np.uint8)).view(-1, 2, 3)
    features = torch.tensor(SHOWS_VOID).view(-1, 1, 2, 3)
    found = []
    for missing in None, [255]:
        options = {"missing": missing, "n_workers": 0, "joint": False, "pooling": "each"}
        with toys.warnings_of_ours() as warned, LatentMITracker(**options) as tracker:
            for step in range(2):
                tracker.update(features, {"label": maps})
                tracker.evaluate(step)
        found.append((len(warned), round(tracker.history[-1].latent_factor.mean.item(), 1)))
    assert found == [(1, 0.6), (0, 0.0)]


class Tagger(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer, self.loss = nn.Linear(1, 2), nn.CrossEntropyLoss(ignore_index=0)

    def encode(self, inputs):
        return self.layer(inputs)

    forward = encode

    def validation_step(self, batch):
        self(batch[0])


def test_a_losss_ignore_index_is_a_sign_wherever_a_model_is_read():
    batches = [
        (torch.tensor(SHOWS_VOID[:, None]).float(), {"tag": torch.tensor(marked(1 + KIND, 0))})
    ]
    options = {"latent_latent": False, "n_workers": 0, "joint": False}
    with toys.warnings_of_ours() as warned:
        evaluate_model(Tagger(), batches, layers="layer", **options)
    (warning,) = warned
    assert ("ignore_index" in warning, advice(warning)) == (True, {"tag": [0]})
    callback = LatentMICallback(missing=[0], **options)
    trainer = lightning.Trainer(logger=False, callbacks=callback, enable_progress_bar=False)
    with toys.no_warnings():
        trainer.validate(Tagger(), torch.utils.data.DataLoader(batches, None), verbose=False)
        rows = collect_activations(Tagger(), batches, layers="layer", missing=[0])
    assert callback.history[-1].latent_factor.mean.max() < 0.02
    np.testing.assert_array_equal(np.isnan(rows.factors["tag"]), IS_VOID)
