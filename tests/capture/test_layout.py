"""Which numbers of a layer belong to which input and position. The oracle is each input alone."""

import numpy as np
import pytest
import torch
import toys
from architecture_check import judged
from hypothesis import given
from hypothesis import strategies as st
from library_architectures import ARCHITECTURES, IMAGES, of_transformers
from text_models import (
    LENGTH,
    WIDTH,
    N,
    Text,
    assert_close,
    masked_mean,
    plainly,
    rows_of,
    sentences,
    split,
)
from torch import nn

from lightning_gmmmi import LatentMITracker, collect_activations
from lightning_gmmmi.capture.layout.frame_count import FrameCount


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    "name",
    [
        *("bert", "albert", "xlnet", "longformer", "opt", "mixtral", "gpt2, padded on the left"),
        *("t5", "whisper", "wav2vec2", "hubert", "swin", "peft lora", "peft prompt tuning"),
    ],
)
def test_a_real_architecture_gives_the_rows_of_each_input_alone(name):
    verdict = judged(ARCHITECTURES[name])
    assert (verdict.refusal, verdict.wrong, verdict.warnings) == (None, [], [])
    n_blocks = {"albert": 3, "wav2vec2": 5, "hubert": 5}.get(name, 2)
    assert verdict.n_right >= n_blocks


# The axis of inputs

LAYOUTS = {
    "plain": plainly,
    "sequence first": lambda layer, x, _: layer(x.transpose(0, 1)),
    "folded": lambda layer, x, _: layer(x.flatten(0, 1)),
    "folded, sequence first": lambda layer, x, _: layer(x.transpose(0, 1).flatten(0, 1)),
    "without padding": lambda layer, x, mask: layer(x[mask]),
    "called directly": lambda layer, x, _: layer.forward(x),
}


@pytest.mark.parametrize("run", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("size", [LENGTH, 1, 5])
def test_tokens_in_any_order_of_axes(run, size):
    model, fields = Text(run), sentences()
    tokens, mask = model.tokens(fields), fields["attention_mask"]
    assert_close(rows_of(model, split(fields, size)), masked_mean(tokens, mask))
    tags = fields["input_ids"] % 3
    found = collect_activations(model, split(fields | {"labels": tags}, size), layers="layer")
    assert_close(found.layers["layer"], tokens[mask])
    np.testing.assert_array_equal(found.factors["labels"], tags[mask])
    np.testing.assert_array_equal(found.groups, mask.nonzero()[:, 0])
    assert "forward" not in vars(model.layer)


def sort(layer, tokens, mask):
    return layer(tokens[mask.sum(1).argsort(descending=True)])


DISORDERS = {
    "sorted": sort,
    "flipped": lambda layer, x, _: layer(x.flip(0)),
    "shuffled": lambda layer, x, _: layer(x[torch.randperm(len(x))]),
    "in chunks of inputs": lambda layer, x, _: torch.cat([layer(each) for each in x.split(5)]),
}


@pytest.mark.parametrize("run", DISORDERS.values(), ids=DISORDERS)
@pytest.mark.parametrize("way", ["layers", "encode"])
def test_inputs_out_of_order_are_refused_with_advice_that_works(run, way):
    model, fields = Text(run), sentences()
    with pytest.raises(ValueError, match=r"batches (of one input|no larger than a chunk)"):
        collect_activations(model, split(fields), **{way: "layer"})
    expected = masked_mean(model.tokens(fields), fields["attention_mask"])
    assert_close(rows_of(model, split(fields, 1)), expected)


@pytest.mark.parametrize(
    "run",
    [
        lambda layer, x, _: [layer(each) for each in x.chunk(2)],
        lambda layer, x, _: layer(x[x[..., 0] > 0]),
        lambda layer, x, _: [layer(each) for each in x.split(3, 1)],
        lambda layer, x, _: [layer(each) for each in x.unbind(1)],
        lambda layer, x, _: [layer(each) for each in x.flatten(0, 1).split(60)],
    ],
)
def test_a_layer_that_gets_only_a_part_of_the_batch_is_refused(run):
    with pytest.raises(ValueError, match="Name the module that holds it"):
        collect_activations(Text(run), split(sentences()), layers="layer")


def test_noise_that_stays_on_hides_no_layout():
    model = Text(lambda layer, x, _: layer((x + 0.1 * torch.randn_like(x)).transpose(0, 1)))
    fields = sentences()
    expected = masked_mean(model.tokens(fields), fields["attention_mask"])
    np.testing.assert_allclose(rows_of(model, split(fields)), expected, atol=0.15)


def test_batch_statistics_are_read_with_a_warning():
    model = nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4, track_running_stats=False))
    inputs = torch.randn(N, 3)
    with toys.warnings_of_ours() as warned:
        assert_close(collect_activations(model, [inputs], layers="1").layers["1"], model(inputs))
    assert ["depend on the rest of its batch" in each for each in warned] == [True]


def test_a_model_that_takes_one_batch_size_only():
    model = Text(lambda layer, x, _: layer(x.view(LENGTH, LENGTH, WIDTH).transpose(0, 1)))
    fields = sentences()
    expected = masked_mean(model.tokens(fields), fields["attention_mask"])
    assert_close(rows_of(model, split(fields)), expected)


def test_batches_that_cannot_be_taken_apart_are_read_as_they_are():
    class Record:
        def __init__(self):
            self.x = torch.randn(N, 3)

    model, record, neighbours = nn.Sequential(nn.Linear(3, 4)), Record(), torch.randn(N, N)
    points = {"x": torch.randn(5 * N, 3), "y": torch.randn(N)}
    picked = {"x": record.x, "y": record.x[:, 0]}
    cases = [
        (record, lambda m, b: m(b.x), None),
        ({"x": record.x}, lambda m, b: m(neighbours @ b["x"]), None),
        (points, lambda m, b: m(b["x"].view(-1, 5, 3).sum(1)), None),
        (picked, lambda m, b: m(b["x"][b["y"] > 0]), lambda b: b["y"][b["y"] > 0]),
    ]
    for batch, forward, factors in cases:
        with toys.warnings_of_ours():
            found = collect_activations(model, [batch], forward=forward, factors=factors)
        assert_close(found.layers["0"], forward(model, batch))


def test_rows_that_are_the_steps_of_one_sequence_are_read_with_a_warning():
    model, steps = nn.Sequential(nn.GRU(3, 4)), torch.randn(N, 3)
    with toys.warnings_of_ours() as warned:
        assert_close(collect_activations(model, [steps]).layers["0"], model(steps)[0])
    assert ["depend on the rest of its batch" in each for each in warned] == [True]


def test_sequence_first_inputs_in_a_dict():
    block = nn.TransformerEncoderLayer(WIDTH, 2, 8).eval()
    model = Text(lambda layer, x, _: layer(x), block)
    ids = torch.randint(50, (LENGTH, N))
    batches = [{"input_ids": each, "labels": each[0] % 2} for each in ids.split(LENGTH, 1)]
    assert_close(rows_of(model, batches), model(ids).mean(0))


def test_heads_are_units():
    layer = nn.Sequential(nn.Linear(WIDTH, 8), nn.Unflatten(-1, (2, 4)))
    model, fields = Text(plainly, layer), sentences()
    expected = masked_mean(model.tokens(fields).flatten(2), fields["attention_mask"])
    assert_close(rows_of(model, split(fields)), expected)


def test_a_table_of_positions_is_left_out():
    model = Text(lambda layer, x, _: x + layer(torch.arange(x.shape[1])), nn.Embedding(20, WIDTH))
    with toys.warnings_of_ours() as warned:
        found = collect_activations(model, split(sentences()))
    assert (list(found.layers), ["same numbers" in each for each in warned]) == (["words"], [True])


# Masks


def test_the_line_says_which_mask_and_how_much_padding(capsys):
    batches = split(sentences())
    rows_of(Text(plainly), batches)
    share = 1 - batches[0]["attention_mask"].float().mean()
    line = f"masked by batch['attention_mask'] ({share:.1%} of this batch is padding)"
    assert line in capsys.readouterr().err


def test_padding_that_only_a_later_batch_has():
    model = Text(lambda layer, x, _: layer(x + torch.arange(x.shape[1])[:, None]))
    fields = {key: each.flip(-1) if each.ndim > 1 else each for key, each in sentences().items()}
    fields["attention_mask"][:LENGTH] = True
    rows = zip(fields["input_ids"], fields["attention_mask"], strict=True)
    expected = torch.stack([model(ids[real][None])[0].mean(0) for ids, real in rows])
    assert_close(rows_of(model, split(fields)), expected)


@pytest.mark.parametrize(("n_before", "n_after"), [(3, 0), (0, 2), (1, 1)])
def test_tokens_that_the_model_adds(n_before, n_after):
    added = torch.randn(1, n_before + n_after, WIDTH)

    def run(layer, tokens, mask):
        before, after = added.expand(len(tokens), -1, -1).split([n_before, n_after], 1)
        return layer(torch.cat([before, tokens, after], 1))

    model, fields = Text(run), sentences()
    rows = zip(fields["input_ids"], mask := fields["attention_mask"], strict=True)
    expected = torch.stack([model(ids[real][None])[0].mean(0) for ids, real in rows])
    assert_close(rows_of(model, split(fields)), expected)
    by_token = split(fields | {"labels": fields["input_ids"] % 3})
    assert_close(rows_of(model, by_token), model.tokens(fields)[mask])


@given(
    steps=st.lists(st.tuples(st.integers(1, 5), st.integers(1, 9)), min_size=1, max_size=3),
    lengths=st.lists(st.integers(300, 900), min_size=2, max_size=40),
)
def test_a_count_of_frames_is_right_or_unknown(steps, lengths):
    def n_frames(length):
        for stride, kernel in steps:
            length = (length - kernel) // stride + 1
        return length

    frames = FrameCount(900)
    frames.add(900, n_frames(900))
    for length in lengths:
        assert frames.of(length) in (None, n_frames(length))
        frames.add(length, n_frames(length))


def test_a_mask_and_a_pooling_of_your_own():
    model, fields = Text(plainly), sentences()
    fields["answer"] = fields["attention_mask"] & (torch.arange(LENGTH) > 1)
    expected = masked_mean(model.tokens(fields), fields["answer"])
    for mask in "answer", lambda batch: batch["answer"]:
        assert_close(rows_of(model, split(fields), mask=mask), expected)
    sums = rows_of(model, split(fields), pooling=lambda x, real: (x * real[..., None]).sum(1))
    assert_close(sums, (model.tokens(fields) * fields["attention_mask"][..., None]).sum(1))
    with pytest.raises(ValueError, match="must give a row for each of the 12 inputs"):
        rows_of(model, split(fields), pooling=lambda x, real: x.sum())
    with pytest.raises(ValueError, match=r"could not be read from batch\['frames'\].*Its keys"):
        rows_of(model, split(fields), mask="frames")


def test_a_mask_of_the_layers_own_frames():
    model, sound = nn.Sequential(nn.Conv1d(1, WIDTH, 4, 4)), torch.randn(N, 1, 40)
    frames = torch.arange(10) < torch.randint(2, 11, (N, 1))
    rows = rows_of(model, split({"x": sound, "frame_mask": frames}), "0", mask="frame_mask")
    assert_close(rows, masked_mean(model(sound).transpose(1, 2), frames))


def test_padded_ids_without_a_mask_get_a_warning_whose_advice_works():
    model, fields = Text(plainly), sentences()
    mask = fields.pop("attention_mask")
    with toys.warnings_of_ours() as warned:
        collect_activations(model, split(fields), layers="layer")
    assert ["mask=lambda batch: batch['input_ids'] != 0" in each for each in warned] == [True]
    rows = rows_of(model, split(fields), mask=lambda batch: batch["input_ids"] != 0)
    assert_close(rows, masked_mean(model.tokens(fields), mask))


def test_a_model_that_pads_its_inputs_itself():
    class Reader(Text):
        def forward(self, texts):
            ids = [torch.tensor([ord(letter) % 50 for letter in text]) for text in texts]
            return super().forward(nn.utils.rnn.pad_sequence(ids, batch_first=True))

    model, texts = Reader(plainly), [f"text {'abc' * (i % 5)}{i}" for i in range(N)]
    batches = split({"text": texts, "labels": torch.arange(N) % 2})
    assert_close(rows_of(model, batches), torch.stack([model([t])[0].mean(0) for t in texts]))


class Wrapper(nn.Module):
    def __init__(self, inner):
        super().__init__()
        self.module = inner

    def forward(self, *args, **kwargs):
        return self.module(*args, **kwargs)


@pytest.mark.parametrize("wrap", [Wrapper, nn.DataParallel, lambda m: Wrapper(Wrapper(m))])
def test_a_wrapper_hands_the_mask_on(wrap):
    model, fields = Text(lambda layer, x, mask: layer(x * mask.sum(1)[:, None, None])), sentences()
    assert_close(
        rows_of(wrap(model), split(fields), "*.layer"), torch.tensor(rows_of(model, split(fields)))
    )


def test_the_callback_reads_the_step_and_warns_where_padding_shows():
    class Module(toys.Linear):
        def __init__(self):
            super().__init__()
            self.net = Text(lambda layer, x, _: layer(x.cumsum(1).flip(1).cumsum(1)))

        def validation_step(self, batch, batch_idx):
            self.net(batch["input_ids"], batch["attention_mask"])

    _, (warning,) = toys.validated(Module(), iter(split(sentences())), layers="net.layer")
    assert "may seem to know an input's length" in warning


# Which layers


def test_each_call_of_a_shared_layer_and_what_goes_into_it():
    model = Text(lambda layer, x, _: layer(layer(x)), nn.Linear(WIDTH, WIDTH))
    fields = sentences()
    layers = collect_activations(
        model, split(fields), layers=["words", "layer", "layer:input"]
    ).layers
    assert list(layers) == ["words", "layer:input", "layer", "layer:input-call2", "layer-call2"]
    np.testing.assert_array_equal(layers["layer:input"], layers["words"])
    np.testing.assert_array_equal(layers["layer:input-call2"], layers["layer"])
    expected = masked_mean(model(fields["input_ids"]), fields["attention_mask"])
    assert_close(rows_of(model, split(fields), "layer-call2"), expected)


def test_a_second_tensor_is_a_spread_only_if_the_model_samples_with_it(capsys):
    class Pair(nn.Linear):
        def forward(self, x):
            return super().forward(x), x

    def sample(layer, x, _):
        mean, log_variance = layer(x)
        return mean + (log_variance / 2).exp() * torch.randn_like(mean)

    for run, said in (plainly, "its output[0], "), (sample, "read as (mean, log variance)"):
        rows_of(Text(run, Pair(WIDTH, WIDTH)), split(sentences()))
        assert said in capsys.readouterr().err.replace("', of shape (12, 12, 6)", "")


def test_a_step_that_also_searches_a_beam():
    model, fields = ARCHITECTURES["t5"].model().eval(), sentences()
    model.generation_config.decoder_start_token_id = 0
    fields["labels"] = (
        fields["input_ids"].flip(0).masked_fill(~fields["attention_mask"].flip(0), -100)
    )
    model.config.decoder_start_token_id = 0
    options = {"layers": "decoder.block.1", "factors": False}

    def step(model, batch):
        model(**batch)
        model.generate(batch["input_ids"], num_beams=2, max_new_tokens=3)

    with toys.warnings_of_ours() as warned:
        found = collect_activations(model, split(fields), forward=step, **options)
    assert ["those calls are left out" in each for each in warned] == [True]
    assert list(found.layers) == ["decoder.block.1"]
    assert_close(
        found.layers["decoder.block.1"], torch.tensor(rows_of(model, split(fields), **options))
    )


def test_shuffled_patches_are_averaged_and_never_matched_to_labels():
    model = of_transformers("vit_mae", mask_ratio=0.0, **IMAGES | {"patch_size": 8})().eval()
    images, block = torch.randn(N, 3, 32, 32), "*layer*.1"
    expected = rows_of(model, split({"pixel_values": images}, 4), block, seed=1)
    assert_close(rows_of(model, split({"pixel_values": images}), block), torch.tensor(expected))
    for n_labels in 16, 17:
        labels = torch.randint(2, (N, n_labels))
        with pytest.raises(ValueError, match="not in the order of the image's patches"):
            rows_of(model, split({"pixel_values": images, "labels": labels}), block)


def test_the_tracker_takes_each_hidden_state_of_transformers():
    fields = sentences()
    output = ARCHITECTURES["bert"].model().eval()(fields["input_ids"], output_hidden_states=True)
    with LatentMITracker(layers="auto", n_workers=0, joint=False) as tracker:
        tracker.update(output, fields["labels"], mask=fields["attention_mask"])
        tracker.evaluate(0)
    shapes = {name: each.latent_factor.shape for name, each in tracker.history[0].layers.items()}
    assert shapes == {f"hidden_states.{index}": (16, 1) for index in range(3)}
