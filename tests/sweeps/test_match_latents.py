import numpy as np
import pytest
import torch
import toys
from torch import nn

from lightning_gmmmi import collect_activations, match_latents

BENDS = [
    np.negative,
    np.tanh,
    np.exp,
    np.square,
    np.abs,
    lambda z: -(z**3),
    lambda z: np.sin(2 * z),
]


def match(a, b, **options):
    return match_latents(a, b, n_workers=0, **{"config": toys.COUNTED, **options})


@pytest.mark.study(n_seeds=30)
@pytest.mark.parametrize("correlation", [0, 0.6])
def test_shuffled_flipped_and_bent_copies_are_matched_and_the_rest_is_not(correlation, seeds):
    """Each side has two latents of its own, which go with the others as much as those do."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(1000, 11)) * (1 - correlation) ** 0.5
        z += correlation**0.5 * rng.normal(size=(1000, 1))
        noisy = z + 0.1 * rng.normal(size=z.shape)
        bent = np.c_[np.transpose([bend(noisy[:, i]) for i, bend in enumerate(BENDS)]), z[:, 9:]]
        order = rng.permutation(9)
        wanted = [f"z{place}" for place in np.argsort(order)[:7]] + [None, None]
        assert list(match(z[:, :9], bent[:, order]).values()) == wanted


def test_the_frame_and_the_table(rng):
    z = rng.normal(size=(400, 3))
    matches = match({"<b>": z[:, 0], "alone": z[:, 1]}, {"y": z[:, 0] + z[:, 2]}, config=None)
    frame, entry = matches.to_frame(), matches.matrix["<b>", "y"]
    assert frame.iloc[0].tolist() == ["<b>", "y", entry.mean, entry.std, *entry.interval(), ""]
    assert entry.mean == pytest.approx(np.log(2) / 2, abs=3 * entry.std)
    assert frame.iloc[1][["other", "mean", "std"]].isna().all()
    assert repr(matches).splitlines()[-1].split() == ["alone", "none"]
    assert "<b>" not in matches._repr_html_()


def test_twins_each_get_one_partner_and_constants_none(rng):
    z = rng.normal(size=(500, 1))
    a = np.c_[z, z, z, np.zeros(500)]
    matches = match(a, a[:, 1:])
    assert sorted(map(str, matches.values())) == ["None", "None", "z0", "z1"]
    assert matches["z3"] is None


def test_codes_are_matched_however_they_are_numbered(rng):
    codes = rng.integers(12, size=(1000, 3))
    assert [*match(codes, rng.permutation(12)[codes[:, :0:-1]]).values()] == [None, "z1", "z0"]


def test_what_only_goes_by_group_is_no_match(rng):
    groups = np.arange(1200) // 30
    a, b = rng.normal(size=(2, 40, 2))[:, groups] + 0.05 * rng.normal(size=(2, 1200, 2))
    assert set(match(a, b, groups=groups).values()) == {None}


class Encoder(nn.Module):
    """An inactive latent's mean still follows an input, faintly."""

    def __init__(self, inputs, scales):
        super().__init__()
        self.inputs, self.scales = inputs, torch.tensor(scales)

    def encode(self, x):
        mean = x[:, self.inputs] * self.scales
        return {"mean": mean, "std": (1 - self.scales**2).sqrt().expand_as(mean)}


@pytest.mark.parametrize("posterior", ["sample", "mean"])
def test_the_noise_that_two_vaes_are_sampled_with_matches_nothing(posterior):
    x = torch.randn(900, 4, generator=torch.Generator().manual_seed(0))
    models = (
        Encoder([0, 1, 2, 3], [0.6, 0.6, 0.01, 0.6]),
        Encoder([1, 0, 2, 3], [0.6, 0.6, 0.01, 0]),
    )
    a, b = (
        collect_activations(each, [(x, x[:, 0])], posterior=posterior, max_samples=600)
        for each in models
    )
    assert (
        [*match(a, b).values()]
        == [*match(a.latents, b.latents).values()]
        == ["z1", "z0", None, None]
    )
    with pytest.raises(ValueError, match="not of the same rows"):
        match(a, collect_activations(models[1], [(x, x[:, 0])], max_samples=600, seed=1))


def test_mistakes_name_their_remedy(rng):
    with pytest.raises(ValueError, match=r"50.*60"):
        match(rng.normal(size=(50, 2)), rng.normal(size=(60, 2)))
    found = collect_activations(toys.perceptron(), toys.labelled_loader())
    with pytest.raises(ValueError, match=r"a.layers\['1'\]"):
        match(found, found)
