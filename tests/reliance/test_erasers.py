import numpy as np
import pytest
import torch
from concept_erasure import LeaceEraser
from hypothesis import given
from hypothesis import strategies as st

from lightning_gmmmi.analysis.erasure.erasers import DealtRows, applied, fit_erasers, n_parts
from lightning_gmmmi.columns.variables import Variables
from lightning_gmmmi.sampling.groups import Groups


def fitted(layer, factor, kept=None, groups=None):
    """The erasers, and each row's part."""

    def variables(values):
        if values is None:
            return Variables(np.empty((0, len(layer))), (), ())
        return Variables(values[None].astype(float), ("f",), (values.dtype.kind == "i",))

    groups = np.arange(len(layer)) if groups is None else groups
    parts = groups % n_parts(3)
    return fit_erasers(
        layer, *map(variables, (factor, kept)), DealtRows(Groups(groups), parts, 3, 0)
    ), parts


def layer_of(factor, width, rng):
    own = np.eye(factor.max() + 1)[factor] if factor.dtype.kind == "i" else factor[:, None]
    mixing = rng.normal(size=(width, width)) / np.arange(1, width + 1)[:, None]
    noise = rng.normal(size=(len(factor), width)) @ mixing
    return 3 * own @ rng.normal(size=(own.shape[1], width)) + noise + 5


@pytest.mark.parametrize(("n_classes", "width"), [(0, 6), (2, 20), (5, 40), (3, 450)])
def test_it_equals_the_package_of_the_paper(n_classes, width, rng):
    factor = rng.integers(n_classes, size=600) if n_classes else rng.normal(size=600)
    layer = torch.tensor(layer_of(factor, width, rng))
    erasers, parts = fitted(layer.numpy(), factor)
    assert erasers.n_directions == max(1, n_classes - 1)
    ours = applied(erasers.of_factor, parts, layer)
    labels = torch.tensor(np.eye(n_classes)[factor] if n_classes else factor)
    for fold in range(3):
        held = parts % 3 == fold
        theirs = LeaceEraser.fit(layer[~held], labels[~held])(layer[held])
        np.testing.assert_allclose(ours[held], theirs, atol=1e-6)
        assert (theirs - layer[held]).std() > 0.1


@given(st.integers(0, 99), st.floats(-8, 8), st.floats(-8, 8))
def test_units_of_measure_change_nothing(seed, of_layer, of_factor):
    rng = np.random.default_rng(seed)
    layer = layer_of(factor := rng.normal(size=200), 4, rng)
    results = []
    for a, b in ((1, 1), (10**of_layer, 10**of_factor)):
        erasers, parts = fitted(a * layer, b * (factor + 3))
        results.append(applied(erasers.of_factor, parts, torch.tensor(a * layer)) / a)
    np.testing.assert_allclose(*results, atol=1e-6)


def test_the_rows_that_it_is_applied_to_do_not_shape_it(rng):
    layer = layer_of(factor := rng.normal(size=600), 5, rng)
    groups = np.arange(600) // 4
    erasers, parts = fitted(layer, factor, groups=groups)
    layer[parts % 3 == 0] *= 1.5
    again, _ = fitted(layer, factor, groups=groups)
    np.testing.assert_array_equal(again.of_factor[0].writes, erasers.of_factor[0].writes)
    assert not np.allclose(again.of_factor[1].writes, erasers.of_factor[1].writes)


def test_many_classes_along_one_axis_take_only_that(rng):
    layer = rng.normal(size=(2000, 8))
    layer[:, 0] += (factor := rng.integers(30, size=2000)) / 5
    erasers, parts = fitted(layer, factor)
    erased = applied(erasers.of_factor, parts, torch.tensor(layer)).numpy()
    assert erasers.n_directions == 1
    assert erased[:, 0].std() < 0.2
    assert np.abs(erased - layer)[:, 1:].std() < 0.05


def test_a_label_of_few_groups_is_not_found_in_a_layer_that_knows_the_groups(rng):
    groups = np.arange(1500) // 50
    layer = rng.normal(size=(30, 12))[groups] + rng.normal(size=(1500, 12)) / 3
    label = rng.integers(3, size=30)[groups]
    assert fitted(layer, label, groups=groups)[0].n_directions == 0
    assert fitted(layer, label)[0].n_directions == 2


@pytest.mark.parametrize("is_of_group", [False, True])
def test_a_rare_class_in_a_small_group_hides_no_other(is_of_group, rng):
    groups = np.repeat(np.arange(60), [3, *[40] * 59])
    label = rng.integers(3, size=60)[groups] if is_of_group else rng.integers(3, size=len(groups))
    label[:3] = 3
    layer = rng.normal(size=(len(groups), 200)) + np.eye(4, 200)[label] * 3
    assert fitted(layer, label, groups=groups)[0].n_directions >= 2


def test_a_bent_relation_with_what_is_kept_is_kept_too(rng):
    kept = rng.normal(size=3000)
    layer = np.c_[kept**2, kept, rng.normal(size=3000)]
    factor = kept**2 + rng.normal(size=3000)
    assert fitted(layer, factor)[0].n_directions == 1
    assert fitted(layer, factor, kept)[0].n_directions == 0


@pytest.mark.parametrize("case", ["flat layer", "flat factor", "no label", "fixed by kept"])
def test_nothing_is_erased_where_nothing_varies(case, rng):
    layer = layer_of(factor := rng.normal(size=300), 3, rng)
    arguments = {
        "flat layer": (0 * layer, factor),
        "flat factor": (layer, 0 * factor + 0.1),
        "no label": (layer, np.nan * factor),
        "fixed by kept": (layer, factor, 2 * factor),
    }
    assert fitted(*arguments[case])[0].n_directions == 0
