"""Outputs whose axes are in another order. Each must give the rows that we take by hand."""

import numpy as np
import pytest
import torch
import toys
from torch import nn
from torch.distributions import Categorical, Cauchy, Independent
from torch.nn.utils.rnn import pack_padded_sequence

from lightning_gmmmi import LatentMITracker, evaluate_model
from lightning_gmmmi.results.findings import sample_of

QUICK = {"n_workers": 0, "joint": False, "latent_latent": False, "config": toys.GAUSSIAN}
N_ROWS, WIDTH = 48, 6


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


class Around(nn.Module):
    """A model of the user's: `run(layer, batch)`."""

    def __init__(self, layer, run=lambda layer, inputs: layer(inputs)):
        super().__init__()
        self.layer, self.run = layer, run

    def forward(self, inputs):
        return self.run(self.layer, inputs)


def batches_of(inputs, size):
    return list(zip(inputs.split(size), torch.randn(len(inputs)).split(size), strict=True))


def assert_rows(evaluation, expected):
    sample = sample_of(next(iter(evaluation.layers.values()), evaluation)).latents
    units = [int(name[1:]) for name in sample.names]
    assert sorted(units) == list(range(expected.shape[1]))
    np.testing.assert_allclose(sample.values.T, expected.detach()[:, units], atol=1e-5)


def found_in_each_way(model, batches, **options):
    for way in {"layers": "layer"}, {"encode": "layer"}, {"encode": lambda m, b: m(b[0])}:
        with toys.no_warnings():
            yield evaluate_model(model, batches, **QUICK | way | options)


@pytest.mark.parametrize(("n_steps", "pooling"), [(100, "auto"), (WIDTH, "mean")])
@pytest.mark.parametrize("script", [lambda m: m, torch.jit.script], ids=["plain", "script"])
def test_a_convolution_over_time(n_steps, pooling, script):
    layer = script(nn.Sequential(nn.Conv1d(2, WIDTH, 1), nn.ReLU()))
    inputs = torch.randn(N_ROWS, 2, n_steps)
    for found in found_in_each_way(Around(layer), batches_of(inputs, 16), pooling=pooling):
        assert_rows(found, layer(inputs).mean(2))


def test_a_layer_without_weights_has_the_axes_of_the_one_before():
    model, inputs = nn.Sequential(nn.Conv1d(2, WIDTH, 1), nn.Tanh()), torch.randn(N_ROWS, 2, 100)
    with toys.no_warnings():
        found = evaluate_model(model, batches_of(inputs, 16), layers="1", **QUICK)
    assert_rows(found, model(inputs).mean(2))


@pytest.mark.parametrize("sides", [(10, 12), (WIDTH, WIDTH)])
def test_a_channels_last_map(sides):
    layer = nn.Sequential(nn.Linear(3, WIDTH), nn.LayerNorm(WIDTH))
    inputs = torch.randn(N_ROWS, *sides, 3)
    for found in found_in_each_way(Around(layer), batches_of(inputs, 16), pooling="mean"):
        assert_rows(found, layer(inputs).mean((1, 2)))


def transformer(**options):
    block = nn.TransformerEncoderLayer(WIDTH, 2, 8, **options)
    return nn.TransformerEncoder(block, 2, enable_nested_tensor=bool(options)).eval()


@pytest.mark.parametrize("n_tokens", [5, 16])
@pytest.mark.parametrize("has_factors", [True, False])
@pytest.mark.parametrize("comes_first", [True, False], ids=["from the loader", "in the model"])
def test_a_sequence_first_transformer(n_tokens, has_factors, comes_first):
    layer, inputs = transformer(), torch.randn(N_ROWS, n_tokens, WIDTH)
    batches = [(x.transpose(0, comes_first + 0), y) for x, y in batches_of(inputs, 16)]
    model = Around(layer, lambda layer, x: layer(x.transpose(0, 1 - comes_first)))
    options = QUICK | {"factors": has_factors, "latent_latent": not has_factors, "pooling": "mean"}
    for way in {"encode": "layer"}, {"layers": "layer.layers.1"}:
        with toys.no_warnings():
            found = evaluate_model(model, batches, **options | way)
        assert_rows(found, layer(inputs.transpose(0, 1)).mean(0))


@pytest.mark.parametrize("is_moved_back", [False, True])
def test_a_function_whose_batch_is_as_large_as_its_length(is_moved_back):
    layer, inputs = transformer(), torch.randn(N_ROWS, 16, WIDTH)

    def encode(model, batch):
        return model(batch[0].swapaxes(0, 1)).swapaxes(0, int(is_moved_back))

    with toys.no_warnings():
        found = evaluate_model(
            Around(layer), batches_of(inputs, 16), encode=encode, pooling="mean", **QUICK
        )
    assert_rows(found, layer(inputs.transpose(0, 1)).mean(0))


def test_labels_of_tokens_may_be_sequence_first_too():
    layer, inputs = transformer(), torch.randn(5, N_ROWS, WIDTH)
    batches = [(x, x[..., 0]) for x in inputs.split(16, 1)]
    found = evaluate_model(Around(layer), batches, encode="layer", factors=1, **QUICK)
    assert_rows(found, layer(inputs).transpose(0, 1).flatten(0, 1))
    np.testing.assert_allclose(sample_of(found).factors.values[0], inputs[..., 0].T.flatten())


@pytest.mark.parametrize("by_token", [False, True])
def test_nested_tensors_inside_a_transformer(by_token):
    layer, inputs = transformer(batch_first=True), torch.randn(N_ROWS, 9, WIDTH)
    is_real = torch.arange(9) < torch.randint(2, 8, (N_ROWS, 1))
    labels = inputs[..., 0] if by_token else inputs[:, 0, 0]
    batch = {"x": inputs, "padding_mask": ~is_real, "factors": labels}
    found = evaluate_model(
        Around(layer),
        [batch],
        layers="layer.layers.0",
        forward=lambda m, b: m.layer(b["x"], src_key_padding_mask=b["padding_mask"]),
        **QUICK,
    )
    tokens = layer.layers[0](inputs, src_key_padding_mask=~is_real)
    means = (tokens * is_real[..., None]).sum(1) / is_real.sum(1, keepdim=True)
    assert_rows(found, tokens[is_real] if by_token else means)


@pytest.mark.parametrize("kind", [nn.LSTM, nn.GRU])
@pytest.mark.parametrize("batch_first", [True, False])
@pytest.mark.parametrize("n_steps", [7, 16])
def test_a_recurrent_layer(kind, batch_first, n_steps):
    layer = kind(2, 3, 2, batch_first=batch_first, bidirectional=True)
    model = Around(layer, lambda layer, x: layer(x.transpose(0, 1 - batch_first)))
    inputs = torch.randn(N_ROWS, n_steps, 2)
    found = evaluate_model(model, batches_of(inputs, 16), encode="layer", **QUICK)
    assert_rows(found, model(inputs)[0].mean(int(batch_first)))


def tracked(latents, factors, **options):
    with LatentMITracker(**QUICK | options) as tracker:
        tracker.update(latents, factors)
        tracker.evaluate(0)
    return tracker.history[-1]


def test_a_packed_sequence():
    layer, inputs = nn.GRU(2, 3), torch.randn(7, N_ROWS, 2)
    lengths = torch.randint(2, 8, (N_ROWS,))
    output = layer(pack_padded_sequence(inputs, lengths, enforce_sorted=False))
    assert_rows(tracked(output, torch.randn(N_ROWS), pooling="last"), output[1][0])


def test_the_tracker_goes_by_sizes_and_says_where_they_leave_it_open():
    labels, maps = torch.randn(N_ROWS), torch.randn(N_ROWS, 10, 10, WIDTH)
    tokens = torch.randn(100, N_ROWS, WIDTH)
    with toys.no_warnings():
        assert_rows(tracked(maps, labels), maps.mean((1, 2)))
        assert_rows(tracked(tokens, labels, pooling="mean"), tokens.mean(0))
    with toys.warnings_of_ours() as messages:
        tracked(tokens.transpose(0, 1), labels)
    assert ["update(z.movedim(1, -1), ...)" in message for message in messages] == [True]


@pytest.mark.parametrize("wrap", [lambda own: own, lambda own: Independent(own, 1)])
def test_a_categorical_posterior_has_a_spread_and_a_most_likely_class(wrap):
    labels = torch.arange(300) % 4
    logits = torch.stack([torch.randn(300, 4) / 100, 6.0 * torch.eye(4)[labels]], 1)
    posterior = wrap(Categorical(logits=logits))
    assert tracked(posterior, labels, top_k=1).latent_factor.latent_names == ("z1",)
    found = tracked(posterior, labels, posterior="mean")
    assert_rows(found, logits.argmax(2))
    assert found.latent_factor["z1", 0].mean == pytest.approx(np.log(4), abs=0.01)


def test_a_posterior_without_a_mean_stands_at_its_mode():
    centres = torch.randn(N_ROWS, 2)
    assert_rows(tracked(Cauchy(centres, 1.0), centres[:, 0], posterior="mean"), centres)
