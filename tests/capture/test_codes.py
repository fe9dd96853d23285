"""Quantised latents and whole-number codes are classes."""

import numpy as np
import own_codes
import pytest
import torch
import toys
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from lightning_gmmmi import LatentMITracker

LOG_2 = np.log(2)


def tracked(latents, labels, **options):
    options = {"n_workers": 0, "blocking": True, "latent_latent": False, **options}
    with toys.warnings_of_ours() as warned, LatentMITracker(**options) as tracker:
        tracker.update(latents, labels)
        return tracker.evaluate(0), warned


def test_a_quantiser_after_the_encoder_bounds_what_is_held():
    generator = torch.Generator().manual_seed(0)
    labels = torch.randint(8, (600,), generator=generator)
    inputs = labels[:, None] - 3.5 + 0.1 * torch.randn(600, 3, generator=generator)

    def step(module, batch):
        module.decoder(module.encoder(batch[0]).sign())

    module = toys.holding(step, encoder=nn.Identity(), decoder=nn.Linear(3, 3))
    evaluation, warned = toys.validated(module, DataLoader(TensorDataset(inputs, labels), 50))
    np.testing.assert_allclose(evaluation.latent_factor.mean, LOG_2, atol=0.01)
    assert not warned


def test_inputs_that_share_a_codebook_vector_are_no_copies():
    torch.manual_seed(0)
    module = own_codes.VQVAE()
    evaluation, warned = toys.validated(module, module.batches(), latent_latent=False)
    assert (evaluation.latent_factor.n_used == 200).all()
    assert not warned


def test_rows_in_groups_are_noticed_in_a_quantised_model_too():
    """Each of 60 sources was measured once, and gives 10 inputs."""
    generator = torch.Generator().manual_seed(0)
    measured = torch.randn(60, generator=generator).repeat(10)
    inputs = measured[:, None] + torch.randn(600, 3, generator=generator)

    def step(module, batch):
        module.decoder(module.encoder(batch[0]).sign())

    module = toys.holding(step, encoder=nn.Identity(), decoder=nn.Linear(3, 3))
    _, (warning,) = toys.validated(module, DataLoader(TensorDataset(inputs, measured), 50))
    assert "groups=" in warning


def test_joint_does_not_depend_on_how_codes_are_numbered():
    """The label is the majority of three bits, each hidden in one of 40 codes."""
    rng = np.random.default_rng(0)
    codes = rng.integers(40, size=(1500, 3))
    labels = (codes % 2).sum(1) > 1
    first, warned = tracked(codes, labels)
    renumbered, _ = tracked(7 * rng.permutation(40)[codes] - 50.0, labels)
    assert first.joint["f0"].mean > 0.6
    assert first.joint["f0"].mean == renumbered.joint["f0"].mean
    assert not warned


def test_the_order_of_counts_is_still_used():
    rng = np.random.default_rng(0)
    counts = rng.integers(100, size=(600, 4))
    labels = counts.sum(1) > 198
    joints = [tracked(each, labels)[0].joint["f0"] for each in (counts, counts + 0.5)]
    assert joints[0].mean == pytest.approx(joints[1].mean, abs=0.01)
    assert joints[0].mean > 0.6


def grid_of_codes():
    rng = np.random.default_rng(0)
    labels, codes = rng.integers(2, size=300), 2 * rng.integers(8, size=(300, 24, 24)) + 1
    codes[:, 0, 0] = 2 * labels
    return codes, labels


@pytest.mark.parametrize("dtype", [np.int64, np.float32])
def test_a_grid_of_codes_is_not_averaged(dtype):
    codes, labels = grid_of_codes()
    evaluation, warned = tracked(codes.astype(dtype), labels, joint=False, config=toys.COUNTED)
    assert evaluation.latent_factor.shape == (24 * 24, 1)
    assert evaluation.latent_factor.mean.max() == pytest.approx(LOG_2, abs=0.02)
    assert not warned


def test_averaging_codes_on_purpose_gets_a_warning():
    _, (warning,) = tracked(*grid_of_codes(), joint=False, config=toys.COUNTED, pooling="mean")
    assert "whole numbers" in warning


@pytest.mark.parametrize(
    ("latents", "is_collapsed"),
    [
        (lambda x: 0 * x, True),
        (lambda x: x + (0.3 - x), True),  # one code, passed straight through
        (lambda x: (0 * x, 0 * x), True),  # the prior
        (lambda x: (0 * x, -x.abs()), False),
        (lambda x: x * torch.tensor([0, 1e-9]), False),
    ],
)
def test_a_collapse_is_warned_of_once(latents, is_collapsed):
    watcher = toys.callback(
        encode=lambda m, batch: latents(batch[0]), config=toys.COUNTED, groups=False
    )
    with toys.warnings_of_ours() as warned:
        toys.fit(watcher)
    assert sum("collapsed" in each for each in warned) == is_collapsed
