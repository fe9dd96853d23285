"""`given=` for matrices and scores, in `mi_matrix`, the tracker, the callback and the command."""

import numpy as np
import pandas as pd
import pytest
import torch
import toys
from torch.utils.data import DataLoader

from lightning_gmmmi import (
    GMMMIConfig,
    LatentMITracker,
    compute_scores,
    estimate_mi,
    evaluate_model,
    load_history,
    mi_matrix,
)
from lightning_gmmmi.capture.snapshot import Snapshot
from lightning_gmmmi.capture.snapshot_files import pack_snapshot, unpack_snapshot
from lightning_gmmmi.columns.variables import Variables
from lightning_gmmmi.commands.main import main
from lightning_gmmmi.errors import InputError
from lightning_gmmmi.estimators.conditional.factor import AdjustedFactor
from lightning_gmmmi.results.context import EvaluationContext
from lightning_gmmmi.results.summaries import holders_markdown

WIDE = GMMMIConfig(max_fits=6)


def correlated(rng, n_rows, rho=0.6, n_factors=3):
    return rho**0.5 * rng.normal(size=(n_rows, 1)) + (1 - rho) ** 0.5 * rng.normal(
        size=(n_rows, n_factors)
    )


def here(*data, **options):
    return mi_matrix(*data, n_workers=0, **options)


@pytest.mark.parametrize(("rho", "config"), [(0.6, GMMMIConfig(max_fits=9)), (0.9, WIDE)])
def test_a_perfect_code_of_correlated_factors_scores_as_perfect(rho, config, rng):
    factors = correlated(rng, 2000, rho)
    noise = 0.2 * rng.normal(size=(2000, 3))
    perfect, mixed = (
        here(code + noise, factors, given="other_factors", config=config)
        for code in (factors, factors + np.roll(factors, 1, 1))
    )
    assert compute_scores(perfect)["disentanglement"].mean > 0.9
    assert compute_scores(mixed)["disentanglement"].mean < 0.45
    open_variance = (1 - rho) * (1 + 2 * rho) / (1 + rho)
    np.testing.assert_allclose(perfect.mean.diagonal(), np.log1p(open_variance / 0.04) / 2, 0.1)


def test_a_share_is_of_what_the_condition_leaves_open(rng):
    labels = np.digitize(correlated(rng, 2000, 0.8), [-0.5, 0.5])
    code = labels + rng.normal(size=(2000, 3)) / 10
    matrix = here(code, labels, given="other_factors", config=WIDE)
    cells = np.unique(labels, axis=0, return_counts=True)[1], np.bincount(labels[:, 1:] @ [1, 3])
    whole, of_others = (-(n / 2000 * np.log(n.clip(1) / 2000)).sum() for n in cells)
    assert matrix.entropy[0] == pytest.approx(whole - of_others, abs=0.03)
    assert compute_scores(matrix)["mig"].mean > 0.93


def test_an_entry_of_a_small_matrix_is_the_single_estimate(rng):
    x, y, w = correlated(rng, 600).T
    assert here(x, {"y": y}, given={"w": w})[0, 0].mean == estimate_mi(x, y, given=w).mean


@pytest.mark.parametrize("groups", [None, np.arange(3000) // 5])
def test_a_wide_layer_shows_only_the_units_that_know_more(groups, rng):
    batch, age = rng.integers(6, size=3000), rng.normal(size=3000)
    own = rng.normal(size=3000)
    factors = {"size": age**2 + batch + own, "kind": (age + rng.normal(size=3000) > 0)}
    layer = np.c_[age**2, batch, age] @ rng.normal(size=(3, 150)) + rng.normal(size=(3000, 150))
    layer[:, 0] += own
    layer[:, 75:] = layer[:, 75:].clip(0)
    layer[:, -1], layer[:99, -2] = 0, np.nan
    matrix = here(layer, factors, given={"batch": batch, "age": age}, groups=groups)
    assert matrix[0, "size"].mean == pytest.approx(np.log(2) / 2, abs=0.04)
    assert matrix.first_pass.sum() > 280
    assert matrix.significant()[1:].mean() < 0.02
    assert matrix.mean[1:].max() < 0.02
    assert matrix.n_used[-2, 0] == 2901


@pytest.mark.parametrize("config", [None, GMMMIConfig(max_fits=0)])
def test_latents_among_themselves_take_a_condition(config, rng):
    w = rng.normal(size=1500)
    layer = np.abs(w)[:, None] + rng.normal(size=(1500, 3)) / 3
    layer[:, 2] += layer[:, 1]
    matrix = here(layer, given=w, config=config)
    assert matrix.significant()[np.triu_indices(3, 1)].tolist() == [False, False, True]


def test_the_first_pass_checks_its_models_too(rng):
    w = rng.uniform(-1, 1, 3000)
    x, y = np.sin(300 * w) + rng.normal(size=(2, 3000)) / 2
    matrix = here(x, y, given=w, config=GMMMIConfig(max_fits=0))
    assert "confounded" in matrix[0, 0].flags


@pytest.mark.parametrize("config", [None, GMMMIConfig(max_fits=0)])
def test_fixed_constant_and_missing_factors_cost_no_other(config, rng):
    x, y, w = correlated(rng, 1000).T
    factors = {"y": y, "w": w, "side": w > 0, "flat": 0 * w, "lost": np.nan * w}
    with pytest.warns(UserWarning, match="1 pair"):
        matrix = here(x, factors, given="w", config=config)
    assert matrix.flags[0, 1:3].tolist() == [("fixed_by_given",)] * 2
    np.testing.assert_array_equal(matrix.mean[0, 1:], [0, 0, 0, np.nan])
    np.testing.assert_array_equal(matrix.entropy[:4], [np.nan, 0, 0, 0])
    assert matrix[0, "y"].mean == pytest.approx(0.076, abs=0.035)
    assert "given w" in repr(matrix)
    assert "≥" in repr(matrix)
    assert set(matrix.to_frame()["given"]) == {"w"}


def test_workers_give_the_same_result(rng):
    factors = correlated(rng, 300, n_factors=2)
    layer = factors @ rng.normal(size=(2, 3)) + rng.normal(size=(300, 3))
    options = {"given": "other_factors", "config": GMMMIConfig(max_fits=2)}
    assert mi_matrix(layer, factors, n_workers=2, **options) == here(layer, factors, **options)


def test_dependent_factors_are_pointed_out_once(rng, capsys):
    factors = correlated(rng, 500)
    here(factors[:, 0], rng.normal(size=(500, 3)))
    here(rng.normal(size=500), factors[:, :2], given="f1")
    assert "given=" not in capsys.readouterr().err
    with LatentMITracker(n_workers=0, joint=False) as tracker:
        for step in range(2):
            tracker.update(rng.normal(size=(500, 1)), factors)
            tracker.evaluate(step)
    assert capsys.readouterr().err.count("given='other_factors'") == 1


def test_the_dependent_pair_is_found_among_many_factors(rng, capsys):
    factors = {f"f{index}": rng.integers(3 + 5 * index, size=600) for index in range(12)}
    factors["f9"] = np.where(rng.random(600) < 0.5, factors["f1"], rng.integers(8, size=600))
    here(rng.normal(size=600), factors, categorical=True)
    assert "'f1' and 'f9'" in capsys.readouterr().err


def test_layers_and_joint_share_the_model_of_each_factor(rng, monkeypatch):
    factors, modelled, of = correlated(rng, 300), [], AdjustedFactor.of
    model = torch.nn.Sequential(torch.nn.Identity(), torch.nn.Tanh())
    inputs = torch.from_numpy(factors + rng.normal(size=factors.shape))
    monkeypatch.setattr(AdjustedFactor, "of", lambda y, w: modelled.append(y) or of(y, w))
    options = {"layers": ["0", "1"], "given": "other_factors", "n_workers": 0}
    found = evaluate_model(model, [(inputs, torch.from_numpy(factors))], **options).layers["0"]
    assert len(modelled) == factors.shape[1] == len(found.joint)
    alone = here(inputs.float(), factors, given="other_factors")
    np.testing.assert_allclose(found.latent_factor.mean, alone.mean, atol=1e-4)


def test_a_tight_relation_on_few_rows_is_pointed_out(rng, capsys):
    age, other, latent = rng.normal(size=(3, 250))
    here(latent, {"age": age, "other": other, "band": np.digitize(age, [-1, -0.5, 0, 0.5, 1])})
    assert "'age' and 'band'" in capsys.readouterr().err


def test_the_tracker_conditions_joint_too_and_stores_what_was_given(rng, tmp_path):
    batch, own = rng.integers(4, size=1200), rng.normal(size=1200)
    factors = {"<b>atch": batch, "size": batch + own, "weight": batch + rng.normal(size=1200)}
    layer = np.c_[batch, batch + own] + rng.normal(size=(1200, 2)) * [0.1, 1]
    with LatentMITracker(tmp_path, n_workers=0, given=["<b>atch"]) as tracker:
        tracker.update(layer, factors)
        tracker.evaluate(0)
    (found,) = load_history(tmp_path)
    assert found == tracker.history[0]
    assert found.given == found.latent_factor.given == found.joint["size"].given == ("<b>atch",)
    assert found.latent_latent.given == ()
    joint = [each.mean for each in found.joint.values()]
    assert joint == pytest.approx([0, np.log(2) / 2, 0], abs=0.05)
    assert found.scores["informativeness"].mean == pytest.approx(0.25, abs=0.04)
    assert "given <b>atch" in found.plot().axes[0].get_title()
    assert "given &#60;b&#62;atch" in holders_markdown(found.latent_factor, found.joint)
    assert "<b>" not in found._repr_html_()


@pytest.mark.parametrize("given", [(), ("a",), "other_factors"])
def test_an_unfinished_evaluation_keeps_its_condition(given):
    context = EvaluationContext(
        step=0, epoch=0, stage="fit", posterior="mean", seed=0, config=GMMMIConfig()
    )
    columns = Variables(np.zeros((2, 10)), ("a", "b"), (False, False))
    snapshot = Snapshot(context=context, latents=columns, factors=columns, given=given)
    assert unpack_snapshot(pack_snapshot(snapshot), "it").given == given


def test_the_callback_takes_the_other_factors(rng):
    factors = torch.from_numpy(correlated(rng, 600, 0.8, 2)).float()
    code = factors + torch.from_numpy(rng.normal(size=(600, 2))).float() / 5
    loader = DataLoader(list(zip(code, factors, strict=True)), 100)
    options = {"encode": lambda _, batch: batch[0], "joint": False}
    found, _ = toys.validated(None, loader, given="other_factors", **options)
    assert found.latent_factor.significant().tolist() == [[True, False], [False, True]]
    with pytest.raises(InputError, match=r"no factor 'batch'.*f0, f1"):
        toys.validated(None, loader, given=["batch"], **options)


def test_the_command_takes_a_condition(rng, tmp_path, capsys):
    x, y, w = correlated(rng, 300).T
    pd.DataFrame({"z": x}).to_csv(tmp_path / "z.csv", index=False)
    pd.DataFrame({"y": y, "=w": w}).to_csv(tmp_path / "f.csv", index=False)
    files = ["--latents", tmp_path / "z.csv", "--factors", tmp_path / "f.csv", "--out", tmp_path]
    main(["estimate", *map(str, files), "--factor-columns", "y", "--given", "=w"])
    assert "given =w" in capsys.readouterr().out
    assert set(pd.read_csv(tmp_path / "latent_factor.csv")["given"]) == {"'=w"}
    main(["estimate", *map(str, files)])
    assert "--given other_factors" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: here(x, given="other_factors"), "there are none"),
        (lambda x: here(x, x, given=["age"]), "no factor 'age'"),
        (lambda x: here(x, x, given=x[:50]), "given has 50"),
        (lambda x: here(x, np.tile(x, 40), given="other_factors"), "at most 64 factors"),
        (lambda x: here(x, x > 0, given="f0", config=GMMMIConfig.paper()), "only numbers"),
        (lambda x: LatentMITracker(given=x), "make them factors too"),
    ],
)
def test_a_wrong_condition_names_its_remedy(call, message, rng):
    with pytest.raises(InputError, match=message):
        call(rng.normal(size=(100, 2)))
