"""The latents are found in the usual places, and taken from the right call."""

import re

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
import toys
from torch import nn
from torch.utils.data import DataLoader, TensorDataset
from toys import FixedEncoder, Lambda, holding, validated


class Wrapped(nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder = Lambda(torch.zeros_like)

    def encode(self, inputs):
        return list(FixedEncoder()(inputs))


class BaseModel(FixedEncoder):
    """As in transformers, where the `encoder` inside takes no inputs of a batch."""

    base_model = property(lambda self: self)

    def __init__(self):
        super().__init__()
        self.encoder = nn.Identity()


def assert_true_mi(evaluation):
    np.testing.assert_allclose(evaluation.latent_factor.mean, toys.TRUE_MI, atol=0.06)


def nested(**parts):
    return nn.ModuleDict(parts)


@pytest.mark.parametrize(
    ("parts", "said"),
    [
        ({"model": Wrapped()}, "model.encode() on the inputs"),
        ({"encoder": FixedEncoder(), "head": nn.Identity()}, "the submodule 'encoder'"),
        ({"backbone": FixedEncoder(), "loss": nested(net=Wrapped())}, "submodule 'backbone'"),
        ({"net": nested(block=nested(avgpool=nn.Tanh()), avgpool=FixedEncoder())}, "'net.avgpool'"),
        ({"body": nn.Identity(), "fc_mu": FixedEncoder()}, "the submodule 'fc_mu'"),
        ({"model": nested(bert=BaseModel())}, "submodule 'model.bert'"),
    ],
)
def test_the_usual_places(parts, said, capsys):
    evaluation, warned = validated(holding(**parts))
    assert_true_mi(evaluation)
    assert said in capsys.readouterr().err
    assert not warned


def test_a_dotted_method():
    assert_true_mi(validated(holding(a=Wrapped(), b=Wrapped()), encode="b.encode")[0])


@pytest.mark.parametrize(
    ("parts", "options"),
    [
        ({"vae": Wrapped(), "encoder": FixedEncoder()}, ["vae.encode", "encoder"]),
        ({"encoder": FixedEncoder(), "trunk": FixedEncoder()}, ["encoder", "trunk"]),
        ({"net": nn.Sequential(FixedEncoder())}, ["net", "net.0"]),
    ],
)
def test_several_places_or_none_give_options_to_paste(parts, options):
    def step(module, batch):
        for part in module.children():
            getattr(part, "encode", part)(batch[0])

    with pytest.raises(ValueError, match="encode=") as raised:
        validated(holding(step, **parts))
    assert re.findall(r"encode='(.*?)'", str(raised.value)) == options
    for option in options:
        assert_true_mi(validated(holding(step, **parts), encode=option)[0])


class FlatteningAutoencoder(pl.LightningModule):
    """Shaped as Lightning's first example: the step flattens, and nothing validates."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.encoder, self.decoder = nn.Sequential(nn.Linear(4, 2)), nn.Linear(2, 4)

    def forward(self, inputs):
        return self.encoder(inputs)

    def training_step(self, batch, batch_idx):
        flat = batch[0].flatten(1)
        return (self.decoder(self.encoder(flat)) - flat).square().mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def images():
    pixels = torch.randn(400, 1, 2, 2, generator=torch.Generator().manual_seed(0))
    return DataLoader(TensorDataset(pixels, pixels[:, 0, 0, 0]), 100)


def test_without_a_validation_step_the_validation_loader_is_read_all_the_same():
    bare, named = toys.callback(), toys.callback(encode="encoder", dataloader=images())
    modules = [FlatteningAutoencoder() for _ in range(3)]
    toys.trainer(bare).fit(modules[0], images(), images())
    toys.trainer(named).fit(modules[1], images())
    toys.trainer().fit(modules[2], images())
    assert toys.steps(bare.history) == [4, 8]
    assert bare.history == named.history
    assert modules[0].encoder[0].weight.equal(modules[2].encoder[0].weight)


@pytest.mark.parametrize("limit", [2, 0.5])
def test_that_loader_keeps_its_limit(limit):
    callback = toys.callback()
    toys.trainer(callback, limit_val_batches=limit).fit(FlatteningAutoencoder(), images(), images())
    assert callback.history[-1].latent_factor.n_used[0, 0] == 200


def test_a_layer_without_weights_is_never_run_straight_on_the_inputs():
    net = nn.Sequential(nn.Linear(7, 2), nn.Identity())
    with pytest.raises(ValueError, match="shapes cannot be multiplied"):
        validated(holding(net=net), encode="net.1", dataloader=toys.loader())


@pytest.mark.parametrize("is_stacked", [False, True])
def test_of_several_calls_the_one_on_the_batch_is_taken(is_stacked):
    def step(module, batch):
        both = [torch.randn_like(batch[0]), batch[0]]
        for inputs in [torch.cat(both)] if is_stacked else both:
            module.backbone(inputs)

    evaluation, warned = validated(holding(step, backbone=FixedEncoder()))
    assert_true_mi(evaluation)
    assert not warned


def test_several_calls_that_cannot_be_told_apart_give_a_warning():
    def step(module, batch):
        module.backbone(torch.randn_like(batch[0]))
        module.backbone(2 * batch[0])

    _, (warning,) = validated(holding(step, backbone=FixedEncoder()))
    assert "ran 2 times" in warning


@pytest.mark.parametrize("own_loader", [False, True])
def test_two_views_a_label_and_a_file_name(own_loader):
    def step(module, batch):
        for view in batch[0]:
            module.backbone(view)

    rows = [((row, 0 * row), row, f"{i}.jpg") for i, row in enumerate(toys.factor_rows(2000))]
    loader = DataLoader(rows, 500)
    module = holding(step, backbone=FixedEncoder())
    evaluation, (warning,) = validated(module, loader, dataloader=loader if own_loader else None)
    assert_true_mi(evaluation)
    assert warning.startswith("Only a view")


def test_without_a_sanity_check_the_line_comes_with_the_first_training_batch(capsys):
    module = holding(backbone=FixedEncoder())
    toys.fit(toys.callback(), module=module, num_sanity_val_steps=0, max_steps=1)
    assert "3 latent(s) from the submodule 'backbone'" in capsys.readouterr().err
