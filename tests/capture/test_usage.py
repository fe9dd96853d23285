"""Which latents are active, their KL, and how many codes are used."""

import numpy as np
import own_codes
import pytest
import torch
import toys
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import TensorBoardLogger
from torch.distributions import Categorical, Cauchy, Gamma, Normal, kl_divergence

from lightning_gmmmi import LatentMITracker, load_history
from lightning_gmmmi.capture.snapshot_files import pack_snapshot, unpack_snapshot
from lightning_gmmmi.results.summaries import traversal_labels
from lightning_gmmmi.results.usage import inactive_latents

X = torch.randn(600, 3, generator=torch.Generator().manual_seed(0))
# The first holds the factor, the second something else, and the last nothing.
MEAN, STD = X * torch.tensor([1, 1, 0.02]), torch.tensor([0.2, 0.5, 1.0]).expand(600, 3)


def tracked(latents, batch_size=600, factor=X[:, 0], **options):
    quick = {"n_workers": 0, "blocking": True, "joint": False, "config": toys.COUNTED}
    with LatentMITracker(**quick | options) as tracker:
        for rows in torch.arange(600).split(batch_size):
            tracker.update(latents(rows), {"size": factor[rows]})
        return tracker.evaluate(0)


@pytest.mark.parametrize("options", [{}, {"posterior": "mean"}, {"top_k": 1}, {"max_samples": 99}])
def test_the_kl_is_torchs_and_a_faint_mean_is_inactive(options):
    usage = tracked(lambda rows: Normal(MEAN[rows], STD[rows]), 250, **options).usage
    frame = usage.to_frame()
    assert list(frame) == ["latent", "kl", "active", "codes", "perplexity"]
    kl = kl_divergence(Normal(MEAN, STD), Normal(0, 1)).mean(0)
    np.testing.assert_allclose(frame["kl"], kl, rtol=1e-3)
    assert frame["active"].tolist() == [True, True, False]
    assert frame["perplexity"].isna().all()
    assert repr(usage).startswith("2 of 3 latents are active")


@pytest.mark.parametrize(
    "latents",
    [
        lambda rows: Normal(MEAN[rows] / 1000 + 0.01, STD[rows] / 1000),
        lambda rows: Normal(MEAN[rows] * 1000, STD[rows] * 1000),
        lambda rows: Gamma(9 * MEAN[rows].exp(), 1),
        lambda rows: Categorical(logits=3 * MEAN[rows, :, None] * torch.arange(4)),
        lambda rows: (X[rows] - torch.tensor([0, 2, 9])).relu(),
        lambda rows: X[rows] * torch.tensor([1, 1e-9, 0]) + torch.tensor([0, 0, 0.3]),
        lambda rows: (X[rows] * torch.tensor([1, 1, 0])).where(rows[:, None] % 9 > 0, torch.nan),
    ],
)
def test_it_holds_at_any_scale_and_for_other_latents(latents):
    assert tracked(latents).usage.active.tolist() == [True, True, False]


@pytest.mark.parametrize(
    "latents",
    [lambda rows: Normal(0, X[rows, :2].exp()), lambda rows: Cauchy(X[rows, :2], 0.5)],
)
def test_a_sample_that_holds_a_factor_is_active_whatever_its_moments(latents):
    assert tracked(latents).usage.active[0]


def test_a_pooled_map_has_the_kl_of_a_position():
    mean, std = (each[:, :, None, None].expand(-1, -1, 5, 5) for each in (MEAN, STD))
    usage = tracked(lambda rows: Normal(mean[rows], std[rows]), pooling="mean").usage
    np.testing.assert_allclose(usage.kl, tracked(lambda rows: Normal(MEAN, STD)).usage.kl, 1e-4)


def test_codes_are_counted():
    codes = torch.arange(600)[:, None] % torch.tensor([6, 1, 4])
    codes[:, 2] = codes[:, 2].clamp(max=2) * 100  # a half, and two quarters
    usage = tracked(lambda rows: codes[rows]).usage
    assert usage.codes.tolist() == [6, 1, 3]
    np.testing.assert_allclose(usage.perplexity, [6, 1, 8**0.5], 1e-6)
    assert usage.active.tolist() == [True, False, True]


@pytest.mark.parametrize("kind", ["VQVAE", "VQVAEWithEncode", "WideVQVAE"])
@pytest.mark.parametrize("scale", [1, 0.002])
def test_a_straight_through_estimator_makes_no_new_codes(kind, scale):
    torch.manual_seed(0)
    module = getattr(own_codes, kind)()
    module.quantiser.codebook.data *= scale
    loader = module.batches()
    evaluation, _ = toys.validated(module, loader, latent_latent=False, config=toys.COUNTED)
    maps = module.encoder(torch.cat([batch[0] for batch in loader]))
    numbers = module.quantiser.numbers(maps).view(len(maps), -1)
    used = [len(position.unique()) for position in numbers.T]
    assert evaluation.usage.codes[: len(used)].tolist() == used


def test_pictures_and_tables_tell_an_inactive_latent_from_one_with_no_factor():
    evaluation = tracked(lambda rows: Normal(MEAN[rows], STD[rows]))
    axes = evaluation.plot().axes[0]
    assert [patch.get_y() for patch in axes.patches if patch.get_hatch()] == [2]
    assert "inactive" in axes.get_xlabel()
    labels = traversal_labels(evaluation.latent_factor, inactive_latents(evaluation.usage))
    assert labels[1:] == ["z1: no factor", "z2: inactive"]
    for table in (repr(evaluation), evaluation._repr_html_()):
        assert "2 of 3 latents are active. Inactive: z2." in table


def test_it_is_logged_monitored_and_stored():
    best = ModelCheckpoint(monitor="mi/active_latents", mode="max")
    toys.fit(watcher := toys.callback(), best, logger=TensorBoardLogger("logs"))
    points = toys.events(watcher.log_dir).Scalars("mi/active_latents")
    assert [each.value for each in points] == [2, 2]
    assert best.best_model_score == 2
    assert load_history("logs")[-1].usage == watcher.history[-1].usage is not None


def test_pending_rows_keep_it():
    with LatentMITracker(n_workers=0, joint=False) as tracker:
        tracker.update(Normal(MEAN, STD))
        rows = tracker._state.given.rows
        tracker.evaluate(0)
    snapshot = rows.snapshot(tracker.history[-1])
    assert unpack_snapshot(pack_snapshot(snapshot), "").usage == tracker.history[-1].usage
