"""Figures and tables that can go into a paper as they come."""

import io
import pickle
from dataclasses import replace
from itertools import combinations

import matplotlib
import numpy as np
import pytest
import toys
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from pytorch_lightning.loggers import CSVLogger

from lightning_gmmmi import (
    History,
    LatentMITracker,
    evaluate_model,
    fit_mixture,
    load_history,
    mi_matrix,
)
from lightning_gmmmi.results.matrix_grid import pictured_rows
from lightning_gmmmi.results.pictures import pictures_of


@pytest.fixture(scope="module")
def layered():
    options = {"n_workers": 0, "config": toys.GAUSSIAN, "layers": ["1", "3"]}
    return evaluate_model(toys.perceptron(), toys.labelled_loader(), encode="5", **options)


@pytest.fixture(scope="module")
def history(layered):
    """Its `joint` is a lower bound."""
    own = layered.layers["1"]
    joint = {name: replace(each, flags=("lower_bound",)) for name, each in own.joint.items()}
    scores = own.scores | {"informativeness": joint["kind"]}
    return History(replace(own, step=step, joint=joint, scores=scores) for step in (0, 10, 20))


def counted(latents, factors=None):
    return mi_matrix(latents, factors, config=toys.COUNTED, n_workers=0)


def test_entries_have_a_row_for_each_step_layer_latent_and_factor(layered, history):
    frame = History([layered, history[1]]).to_frame(0.9, kind="entries")
    assert len(frame) == len(frame.groupby(["step", "layer", "latent", "factor"])) == 4 * 5 * 2
    rows = frame.set_index(["step", "layer", "latent", "factor"])
    for key, entry in {
        (0, "3", "z0", "size"): layered.layers["3"].latent_factor["z0", "size"],
        (10, "", "all", "kind"): history[1].joint["kind"],
    }.items():
        wanted = [entry.mean, entry.std, *entry.interval(0.9), " ".join(entry.flags)]
        assert rows.loc[key].tolist()[2:] == wanted
    assert frame["mean"].dtype == float
    assert History().to_frame(kind="entries").columns.equals(frame.columns)
    assert set(history.to_frame().query("flags == 'lower_bound'")["score"]) == {"informativeness"}


def test_a_slice_of_a_history_is_one(history):
    assert toys.steps(history[:2]) == history[:2].to_frame()["step"].unique().tolist() == [0, 10]


def test_chosen_panels_mark_bounds_and_entropy(history):
    mig, size, kind = history.plot(scores=["mig"], factors=["size", "kind"]).axes
    assert [each.get_title() for each in (mig, size, kind)] == ["mig", "size", "kind"]
    assert kind.get_legend().texts[0].get_text() == "all (≥)"
    dotted = [
        [line.get_ydata()[0] for line in a.lines if line.get_ls() == ":"] for a in (size, kind)
    ]
    assert dotted == [[], [pytest.approx(np.log(2), abs=0.01)]]
    (bound,) = history.plot(scores="informativeness").axes
    assert "≥" in bound.get_ylabel()
    with pytest.raises(ValueError, match=r"no factor 'sise'.*size, kind"):
        history.plot(factors=["sise"])


def test_each_plot_draws_into_the_users_axes_and_saves_real_fonts(history, layered, rng):
    figure, matrix, settings = Figure(), history[0].latent_factor, matplotlib.rcParams.copy()
    axes = figure.subplots(2, 4).ravel()
    drawn = [
        history.plot(scores=["mig"], factors=["kind"], ax=axes[:2]),
        layered.plot(factors=["kind"], ax=axes[2]),
        history[0].plot(factors=["kind"], ax=axes[3]),
        matrix.plot(ax=axes[4]),
        matrix.plot(axis=[1, 2], ax=axes[5]),
        fit_mixture(rng.normal(size=99), config=toys.GAUSSIAN).plot(ax=axes[6]),
    ]
    assert all(each is figure for each in drawn)
    assert [each.has_data() for each in axes] == [True] * 7 + [False]
    for each in (figure, pickle.loads(pickle.dumps(figure)), matrix.plot()):
        each.savefig(file := io.BytesIO(), format="pdf")
        assert b"/FontFile2" in file.getvalue()
        assert b"/Type3" not in file.getvalue()
    assert dict.__eq__(matplotlib.rcParams, settings)
    with pytest.raises(ValueError, match=r"ax has 1 axes.*2 panel\(s\): size, kind"):
        layered.plot(ax=axes[7])


def test_a_page_of_a_pdf_is_drawn_as_any_other(history):
    """With another kind of font than the file embeds at its end, its text would be garbled."""
    files = io.BytesIO(), io.BytesIO()
    for file, save in zip(files, (Figure.savefig, type(history.plot()).savefig), strict=True):
        with PdfPages(file, metadata={"CreationDate": None}) as pages:
            save(history.plot(scores="mig"), pages, format="pdf")
    assert files[0].getvalue() == files[1].getvalue()


def test_curves_along_an_axis(rng):
    z, radii = rng.normal(size=(200, 2)), np.array([4.0, 1, 8, 2, 16])
    matrix = counted(z, z[:, :1] * radii + 4 * rng.normal(size=(200, 5)))
    (axes,) = matrix.plot(axis={"$r$": radii}).axes
    order = radii.argsort()
    assert axes.lines[0].get_xydata().tolist() == np.c_[radii, matrix.mean[0]][order].tolist()
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == matrix.interval()[1][0].max()
    assert (axes.get_xlabel(), axes.get_xscale()) == (r"\$r\$", "log")
    assert matrix.plot(axis=range(1, 6)).axes[0].get_xscale() == "linear"
    assert len(matrix.plot(axis=[0, 1]).axes[0].lines) == 5
    for axis, remedy in [([1, 2, 3], "each of the 5 factors"), ("abcde", "finite numbers")]:
        with pytest.raises(ValueError, match=remedy):
            matrix.plot(axis=axis)


def test_long_curves_get_a_panel_each(rng, compiled_sweeps):
    matrix = counted(rng.normal(size=(40, 2)), rng.normal(size=(40, 210)))
    assert [len(axes.lines) for axes in matrix.plot(axis=np.arange(210)).axes] == [1, 1]


def overprinted(figure):
    FigureCanvasAgg(figure).draw()
    axes = figure.axes[0]
    texts = [*axes.texts, *axes.get_yticklabels()]
    texts += [each for each in axes.get_xticklabels() if each.get_rotation() != 30]
    boxes = [each.get_window_extent() for each in texts if each.get_visible() and each.get_text()]
    return sum(a.fully_overlaps(b) for a, b in combinations(boxes, 2)), len(boxes)


@pytest.mark.parametrize("n_latents", [12, 20])
def test_no_numbers_overprint(n_latents, rng, compiled_sweeps):
    matrix = counted(rng.normal(size=(99, n_latents)) + rng.normal(size=(99, 1)))
    matrix = replace(matrix, flag_bits=matrix.flag_bits | 513)  # the longest texts: "≥ ...*"
    evaluation = replace(toys.evaluation(), latent_factor=None, latent_latent=matrix)
    small = matrix.plot(ax=Figure((7, 5)).add_subplot())
    for figure in (matrix.plot(), pictures_of(evaluation)["latent_latent"](), small):
        n_overlaps, n_shown = overprinted(figure)
        assert not n_overlaps
        assert n_shown > n_latents**2 or (figure is small and n_latents > 12)


def rows_in(figure):
    return [label.get_text() for label in figure.axes[0].get_yticklabels()]


@pytest.mark.parametrize(("n_latents", "top_k"), [(20, None), (90, None), (20, 2)])
def test_heatmaps_keep_their_rows_also_over_a_restart(n_latents, top_k, rng, compiled_sweeps):
    factor, holders = rng.normal(size=200), [7, 19, 3]
    options = {"n_workers": 0, "joint": False, "latent_latent": False, "config": toys.COUNTED}
    for step, holder in enumerate(holders):
        latents = rng.normal(size=(200, n_latents))
        latents[:, holder] += 3 * factor
        with LatentMITracker("run", logger=CSVLogger("csv"), top_k=top_k, **options) as tracker:
            tracker.update(latents, factor)
            tracker.evaluate(step)
    earlier = []
    for holder, evaluation in zip(holders, load_history("run"), strict=True):
        rows = rows_in(card := pictures_of(evaluation)["latent_factor"]())
        estimated = [row for row in rows if row in evaluation.latent_factor.latent_names]
        assert rows_in(evaluation.plot()) == estimated
        assert ("left out by top_k" in card.get_supxlabel()) == (estimated != rows)
        assert (estimated != rows) == bool(top_k and earlier)
        assert rows[: len(earlier)] == earlier
        assert f"z{holder}" in rows
        earlier = rows


def test_when_the_rows_are_full_a_new_holder_takes_only_the_place_of_the_weakest(rng):
    latents = rng.normal(size=(99, 70))
    matrix = counted(latents, latents[:, 69] + latents[:, 0] / 9)
    earlier = [f"z{index}" for index in range(32)]
    mean = np.linspace([0.002], [0.001], 70)
    mean[69] = 2
    assert pictured_rows(replace(matrix, mean=mean), earlier) == [*earlier[:31], "z69"]


def test_a_heatmap_is_titled_with_the_step_at_which_it_is_logged():
    evaluation = replace(toys.evaluation(step=1692), logged_step=845)
    assert pictures_of(evaluation)["latent_factor"]().get_suptitle().endswith("step 845")
