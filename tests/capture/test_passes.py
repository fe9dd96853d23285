"""A pass over a loader: what is moved to the model, when it ends, and what it collects."""

import itertools

import pytest
import torch
import toys
from text_models import (
    N,
    Text,
    assert_close,
    plainly,
    rows_of,
    sentences,
    split,
)
from torch import nn
from torch.nn.utils.rnn import pack_padded_sequence

from lightning_gmmmi import collect_activations, evaluate_model
from lightning_gmmmi.capture.placement import Placement


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_only_what_the_model_gets_is_moved_and_cast():
    class Stays:
        def to(self, device):
            raise AssertionError

    model, inputs, seen = nn.Sequential(nn.Linear(3, 4)).bfloat16(), torch.randn(N, 3), []
    model.token = nn.Parameter(torch.zeros(1, 4))
    batch = {"x": inputs, "labels": inputs[:, 0].double()}
    assert_close(
        rows_of(model, [batch | {"extra": Stays()}], "0"), model(inputs.bfloat16()).float()
    )
    rows_of(model, [batch], "0", forward=lambda m, b: seen.append(b["labels"].dtype) or m(b["x"]))
    assert set(seen) == {torch.float64}


def test_a_packed_sequence_keeps_its_sizes_on_the_cpu():
    packed = pack_padded_sequence(torch.randn(3, 2, 1), [3, 2])
    (moved,) = Placement(torch.device("meta"), torch.float16)([packed])
    assert (moved.data.is_meta, moved.data.dtype) == (True, torch.float16)
    assert moved.batch_sizes.tolist() == [2, 2, 1]


def test_weights_that_a_device_map_has_offloaded():
    import accelerate

    model, fields = Text(plainly), sentences()
    expected = rows_of(model, split(fields))
    accelerate.dispatch_model(model, {"words": "disk", "layer": "cpu"}, offload_dir="offloaded")
    assert_close(rows_of(model, split(fields)), torch.tensor(expected))


def test_a_loader_that_may_never_end_says_how_to_end_it():
    model, batches = Text(plainly), split(sentences())
    with pytest.raises(ValueError, match=r"never ends.*islice"):
        collect_activations(model, itertools.cycle(batches))
    with toys.warnings_of_ours() as warned:
        collect_activations(model, iter(batches * 2), max_samples=50)
    assert ["If it never ends" in each for each in warned] == [True]


def test_collected_rows_give_what_evaluate_model_gives():
    model, loader = toys.perceptron(), toys.labelled_loader()
    found = collect_activations(model, loader, seed=3)
    inputs = torch.cat([each for each, _ in loader])
    assert_close(found.layers["1"], model[:2](inputs))
    assert (list(found.factors), found.groups, found.latents) == (["size", "kind"], None, None)
    assert found.evaluate(n_workers=0) == evaluate_model(model, loader, seed=3, n_workers=0)
    with pytest.raises(ValueError, match="nothing to estimate"):
        collect_activations(model, loader, factors=False).evaluate()
