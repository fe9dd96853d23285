"""One computation in many layouts. Each must give the rise that the plain one gives."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import torch
import toys
from torch import nn
from torch.distributions import Gamma, Normal
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence
from transformers.modeling_outputs import BaseModelOutput

from lightning_gmmmi import GMMMIWarning, measure_reliance

N, LENGTH = 96, 7
with torch.random.fork_rng():
    torch.manual_seed(0)
    WORDS, MASK = torch.randn(40, 4), torch.arange(LENGTH) < torch.randint(3, LENGTH + 1, (N, 1))
    IDS = torch.randint(1, 40, (N, LENGTH)) * MASK
WORDS[:, 0] += 3 * (torch.arange(40) % 2)
BATCHES = [
    {"input_ids": ids, "attention_mask": mask, "labels": (ids % 2).where(mask, -100)}
    for ids, mask in zip(IDS.split(40), MASK.split(40), strict=True)
]


@dataclass
class Record:
    features: torch.Tensor


class Through(nn.Module):
    def __init__(self, run, layer=None):
        super().__init__()
        self.layer, self.run = layer or toys.Lambda(lambda each: each), run

    def forward(self, batch):
        return self.run(self.layer, WORDS[batch["input_ids"]], batch["attention_mask"].bool())


def by_token(model, batch):
    return (model(batch)[..., 0] - WORDS[batch["input_ids"], 0]).square()


def measured(model, loss=by_token, layers="layer", **options):
    return measure_reliance(
        model, BATCHES, loss=loss, layers=layers, n_workers=0, config=toys.COUNTED, **options
    )


def rise(*arguments, **options):
    ((found,),) = (each.values() for each in measured(*arguments, **options).values())
    return found.mean, found.std, found.control.mean


@cache
def plain_rise():
    return rise(Through(lambda layer, x, mask: layer(x)))


def only_real(layer, x, mask):
    return torch.zeros_like(x).masked_scatter(mask[..., None], layer(x[mask]))


def packed(layer, x, mask):
    sequences = pack_padded_sequence(x, mask.sum(1), batch_first=True, enforce_sorted=False)
    return pad_packed_sequence(layer(sequences), True, total_length=x.shape[1])[0]


LAYOUTS = {
    "sequence first": lambda layer, x, _: layer(x.transpose(0, 1)).transpose(0, 1).view(x.shape),
    "channels first": lambda layer, x, _: layer(x.mT.contiguous()).mT,
    "folded": lambda layer, x, _: layer(x.flatten(0, 1)).view(x.shape),
    "only real tokens": only_real,
    "a packed sequence": packed,
    "in a tuple": lambda layer, x, _: layer((x, None))[0],
    "in a dataclass": lambda layer, x, _: layer(Record(x)).features,
    "in a model output": lambda layer, x, _: layer(BaseModelOutput(x)).last_hidden_state,
    "a distribution": lambda layer, x, _: layer(Normal(x, 1.0)).mean,
    "called directly": lambda layer, x, _: layer.forward(x),
    "beside a skip": lambda layer, x, _: layer(x * 1) + 0 * x,
    "double precision": lambda layer, x, _: layer(x.double()),
}


def test_the_plain_rise_is_the_variance_that_is_lost():
    """All of the first unit goes, but for what the other three tell of it."""
    rows = WORDS[IDS[MASK]].numpy()
    label = IDS[MASK].numpy() % 2
    predicted = (
        np.c_[rows, np.ones(len(rows))] @ np.linalg.lstsq(np.c_[rows, np.ones(len(rows))], label)[0]
    )
    lost = np.cov(rows[:, 0], predicted)[0, 1] ** 2 / predicted.var()
    assert plain_rise()[0] == pytest.approx(lost, rel=0.05)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout(name):
    np.testing.assert_allclose(rise(Through(LAYOUTS[name])), plain_rise(), rtol=1e-4)


def test_what_goes_into_a_layer_is_changed_for_it_alone():
    def run(layer, x, mask):
        before = x.clone()
        output = layer(x)
        assert torch.equal(x, before)
        return output

    np.testing.assert_allclose(rise(Through(run), layers="layer:input"), plain_rise(), rtol=1e-4)


@pytest.mark.parametrize("has_label", [True, False])
def test_huge_first_tokens_change_nothing(has_label):
    """The second unit is huge on first tokens, and the loss needs it on the others."""
    sink = torch.zeros(LENGTH, 4)
    sink[0, 1] = 300

    def loss(model, batch):
        return (model(batch) - WORDS[batch["input_ids"]])[:, 1:, :2].square()

    def labels(batch):
        is_known = (torch.arange(batch["labels"].shape[1]) > 0) | has_label
        return batch["labels"].where(is_known, -100)

    def with_sink(layer, x, mask):
        changed = layer(x + sink[: x.shape[1]]) - sink[: x.shape[1]]
        return changed + (changed - x)[:, :1] / 4  # all tokens attend to the first

    def plainly(layer, x, mask):
        return layer(x)

    found, plain = (rise(Through(run), loss, factors=labels) for run in (with_sink, plainly))
    assert found[0] == pytest.approx(plain[0], rel=0.15)


LOSSES = {
    "flat": lambda values, mask: values.flatten(),
    "flat without padding": lambda values, mask: values[mask],
    "wild on padding": lambda values, mask: values + 1e3 * values * ~mask,
    "NaN on padding": lambda values, mask: values.where(mask, torch.nan),
    "with a last axis": lambda values, mask: values[..., None].expand(-1, -1, 2).numpy(),
}


@pytest.mark.parametrize("name", LOSSES)
def test_each_form_of_the_loss(name):
    def loss(model, batch):
        return LOSSES[name](by_token(model, batch), batch["attention_mask"])

    found = rise(Through(lambda layer, x, mask: layer(x)), loss)
    np.testing.assert_allclose(found, plain_rise(), rtol=1e-4)


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda layer, x, _: layer((9 * x).long()) / 9, "type torch.int64"),
        (lambda layer, x, _: layer(Gamma(x.exp(), 1.0)).mean, "a Gamma"),
        (lambda layer, x, _: (layer(x), x)[1], "the same whatever is written"),
    ],
)
def test_a_layer_that_cannot_be_written_back_is_refused(run, cause):
    with pytest.raises(ValueError, match=f"'layer' cannot be written back.*{cause}"):
        measured(Through(run))


def test_a_recurrent_layer_whose_state_is_used_is_not_called_idle():
    torch.manual_seed(0)

    def run(layer, x, mask):
        return layer(x)[1][0][:, None].expand_as(x)

    with pytest.raises(ValueError, match="such as the layer's state"):
        measured(Through(run, nn.GRU(4, 4, batch_first=True)))


def test_a_pattern_only_loses_such_a_layer():
    layers = nn.ModuleDict({"aside": nn.Identity(), "used": nn.Identity()})
    model = Through(lambda layer, x, _: (layer.aside(x), layer.used(x))[1], layers)
    with pytest.warns(GMMMIWarning, match="'layer.aside' cannot be written back.*left out"):
        assert list(measured(model, layers="layer.*")) == ["layer.used"]


def test_a_transformer_of_torch_with_padding():
    torch.manual_seed(0)
    encoder = nn.TransformerEncoder(nn.TransformerEncoderLayer(4, 2, 8, batch_first=True), 2)
    model = Through(lambda layer, x, mask: layer(x, src_key_padding_mask=~mask), encoder)

    def loss(model, batch):
        return model(batch)[..., 0] * (1 - 2 * batch["labels"])

    assert measured(model, loss, "layer.layers.0")["layer.layers.0"]["labels"].verdict == "used"
    assert torch.backends.mha.get_fastpath_enabled()
