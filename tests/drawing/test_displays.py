import io
import re
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from html import unescape

import matplotlib
import numpy as np
import pytest
import toys
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from tensorboard.plugin_util import markdown_to_safe_html

from lightning_gmmmi import History, mi_matrix
from lightning_gmmmi.drawing.canvas import png
from lightning_gmmmi.results.summaries import (
    holders_markdown,
    traversal_labels,
)
from lightning_gmmmi.tracking.logs.curves import Curves
from lightning_gmmmi.tracking.logs.logged_keys import scalars, slug

NAMES = ["[Fe/H]", "log g", "a|b", "$x_1$", "<b>", "ρ", r"$\bad{$", "_a_", "[M/H](x)", "a_b"]


@pytest.fixture(scope="module")
def awkward():
    return toys.evaluation(NAMES)


@pytest.fixture(scope="module")
def wide():
    return toys.evaluation(list("abcdef"), n_latents=128, n_rows=100)


def entries_of(html):
    entries = re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", html)
    assert not any(re.search(r"<(b|em|a)\b", entry) for entry in entries)
    return {unescape(re.sub("</?span>", "", entry)) for entry in entries}


def test_names_stay_text_everywhere(awkward):
    matrix = awkward.latent_factor
    assert all(name in repr(matrix) for name in NAMES)
    assert set(NAMES) <= entries_of(matrix._repr_html_())
    assert set(NAMES) <= entries_of(markdown_to_safe_html(holders_markdown(matrix, {})))
    figure = matrix.plot()
    labels = [
        label._preprocess_math(label.get_text()) for label in figure.axes[0].get_xticklabels()
    ]
    assert labels == [(name, False) for name in NAMES]
    assert png(figure).startswith(b"\x89PNG")
    assert png(History([awkward]).plot()).startswith(b"\x89PNG")


@given(st.lists(st.text(max_size=6) | st.sampled_from(NAMES), unique=True))
def test_slugs_are_safe_for_every_logger_and_never_collide(names):
    slugs = [slug(name) for name in names]
    assert len(set(slugs)) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_ -]*", each) for each in slugs)
    assert all(slug(slug(name)) != slug(name) for name in names if slug(name) != name)


def test_the_heatmap_mutes_zeros_marks_flags_and_keeps_its_scale():
    matrix = toys.evaluation().latent_factor
    axes = replace(matrix, flag_bits=np.eye(3, 2, dtype=np.uint32)).plot().axes[0]
    mesh = axes.collections[0]
    muted = np.vstack([row.get_array().mask for row in axes.collections])
    np.testing.assert_array_equal(~muted, np.eye(3, 2, dtype=bool))
    texts = [text.get_text() for text in axes.texts]
    assert texts[0] == f"{matrix.mean[0, 0]:.3f}\n± {matrix.std[0, 0]:.3f}*"
    assert [text.endswith("*") for text in texts] == [True, False, False, True, False, False]
    assert "not_converged" in axes.get_xlabel()
    assert (
        replace(matrix, mean=matrix.mean / 9).plot().axes[0].collections[0].get_clim()
        == mesh.get_clim()
    )


def test_128_latents_stay_readable_and_write_few_tags(wide):
    axes = wide.latent_factor.plot().axes[0]
    assert "top 20 of 128" in axes.get_title()
    strongest = np.argsort(-wide.latent_factor.mean.max(1))[:6]
    assert [each.get_text() for each in axes.get_yticklabels()][:6] == [f"z{i}" for i in strongest]
    assert len(wide.latent_latent.plot().axes[0].texts) == 12 * 11
    assert len(repr(wide).splitlines()) < 35
    keys = scalars(wide, "mi", Curves().after(wide))
    assert {"mi/pairs/a/z0", "mi/pairs/f/z5"} <= set(keys)
    assert len(keys) < 150


def test_a_curve_stays_with_its_latent_when_the_choice_changes():
    before = toys.evaluation()
    after = replace(
        before, latent_factor=replace(before.latent_factor, latent_names=("z1", "z2", "z9"))
    )
    values = scalars(after, "mi", Curves().after(before).after(after))
    assert "mi/pairs/a/z0" not in values
    assert values["mi/pairs/a/z1"] == after.latent_factor["z1", "a"].mean


def test_frames_and_plots_of_a_history_touch_no_global_state():
    import matplotlib.pyplot as plt

    history = History(toys.evaluation(step=step) for step in (10, 20))
    settings = matplotlib.rcParams.copy()
    figure = history.plot()
    assert isinstance(figure, Figure)
    assert plt.get_fignums() == []
    assert dict.__eq__(matplotlib.rcParams, settings)
    migs = [each.scores["mig"].mean for each in history]
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[10, migs[0]], [20, migs[1]]]
    assert history.to_frame().query("score == 'mig'")["mean"].tolist() == migs
    assert f"{migs[1]:.3f}" in repr(history)
    assert f"{migs[1]:.3f}" in history._repr_html_()
    assert "Step 20" in history[-1]._repr_html_()


def test_a_matrix_as_a_frame():
    matrix = toys.evaluation().latent_factor
    frame = matrix.to_frame()
    assert list(frame) == ["latent", "factor", "mean", "std", "low", "high", "n_used", "flags"]
    entry = matrix["z1", "b"]
    assert frame.iloc[3].tolist() == ["z1", "b", entry.mean, entry.std, *entry.interval(), 300, ""]


def test_traversal_labels_and_the_radial_plot():
    matrix = toys.evaluation().latent_factor
    assert [label.split("\n")[0] for label in traversal_labels(matrix)] == [
        "z0: a",
        "z1: b",
        "z2: no factor",
    ]
    axes = matrix.plot(axis=[0.1, 1.0]).axes[0]
    assert [line.get_ydata().tolist() for line in axes.lines] == matrix.mean.tolist()
    assert len(axes.collections) == 3


def test_the_best_latent_of_a_weak_factor_is_shown(wide):
    mean = np.zeros((128, 6))
    mean[:50, 0], mean[99, 1] = 1.0, 0.2
    assert "z99 " in repr(replace(wide.latent_factor, mean=mean))


@pytest.mark.parametrize("name", ["猫の種類", "размер", "\U00013000"])
def test_no_name_is_drawn_as_empty_boxes(name, rng):
    figure = mi_matrix(rng.normal(size=(50, 2)), {name: rng.normal(size=50)}).plot
    with warnings.catch_warnings(record=True, action="always") as caught:
        (drawn := figure()).savefig("matrix.png")
    messages = [str(each.message) for each in caught]
    assert not [message for message in messages if "missing from" in message]
    is_as_written = drawn.axes[0].get_xticklabels()[0].get_text() == name
    assert is_as_written != any("Install one" in message for message in messages)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp932"])
def test_results_print_to_a_pipe_of_any_encoding(encoding):
    evaluation = toys.evaluation(["ρ", "größe"])
    evaluation.joint["ρ"] = replace(evaluation.latent_factor[0, 0], flags=("lower_bound",))
    matrix, pipe = evaluation.latent_factor, io.TextIOWrapper(io.BytesIO(), encoding)
    assert "≥" in repr(evaluation)
    with redirect_stdout(pipe):
        print(evaluation, matrix, matrix[0, 0], evaluation.joint["ρ"], evaluation.scores)
        print(History([evaluation]), evaluation.joint["ρ"] - matrix[0, 0], flush=True)
    assert re.search(r">= ?0\.\d+ (±|\+/-) 0\.0", pipe.buffer.getvalue().decode(encoding))
