"""Labels for each token, pixel, patch or node must meet the position that they belong to."""

import numpy as np
import pytest
import torch
import toys
from library_architectures import ARCHITECTURES, IMAGES, TEXT, of_transformers
from torch import nn

from lightning_gmmmi import collect_activations
from lightning_gmmmi.results.findings import sample_of

N = 24


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def collected(model, fields, size=8, **options):
    batches = [
        {k: v[start : start + size] for k, v in fields.items()} for start in range(0, N, size)
    ]
    with toys.no_warnings():
        return collect_activations(model, batches, **options)


def texts():
    mask = torch.arange(9) < torch.randint(3, 10, (N, 1))
    ids = torch.randint(1, 50, (N, 9)) * mask
    return {"input_ids": ids, "attention_mask": mask.long(), "labels": ids.where(mask, -100)}


def test_a_causal_model_is_matched_with_the_next_token(capsys):
    model, fields = ARCHITECTURES["gpt2"].model().eval(), texts()
    fields["tag"] = fields["input_ids"].clone()
    found = collected(model, fields, layers="transformer.ln_f", factors=["labels", "tag"])
    real, following = fields["attention_mask"] > 0, fields["labels"].roll(-1, 1).double()
    following[:, -1] = -100
    expected = following.where(following >= 0, np.nan)[real]
    np.testing.assert_array_equal(found.factors["labels"], expected)
    np.testing.assert_array_equal(found.factors["tag"], fields["input_ids"][real])
    assert "shifted to the next token" in capsys.readouterr().err


@pytest.mark.parametrize("head", ["AutoModel", "AutoModelForTokenClassification"])
def test_labels_that_no_loss_shifts_stay(head):
    model, fields = of_transformers("gpt2", head, num_labels=50, **TEXT)().eval(), texts()
    expected = fields["labels"][fields["labels"] >= 0]
    np.testing.assert_array_equal(collected(model, fields).factors["labels"], expected)


def test_a_step_that_shifts_its_own_labels_and_a_large_vocabulary():
    class Module(toys.Linear):
        def __init__(self):
            super().__init__()
            self.words, self.head = nn.Embedding(5000, 2), nn.Linear(2, 5000)

        def validation_step(self, batch, batch_idx):
            logits = self.head(self.words(batch["input_ids"]))
            nn.functional.cross_entropy(logits[:, :-1].transpose(1, 2), batch["labels"][:, 1:])

    ids = torch.randint(5000, (60,))[torch.randint(60, (40, 9))]
    batches = iter([{"input_ids": ids, "labels": ids}])
    evaluation, _ = toys.validated(Module(), batches, layers="words")
    factors = sample_of(evaluation.layers["words"]).factors
    assert (factors.n_rows, factors.categorical) == (40 * 8, (True,))


@pytest.mark.parametrize("length", [7, 9])
def test_the_targets_of_a_decoder_leave_the_encoder_out(length):
    model, fields = ARCHITECTURES["bart"].model().eval(), texts()
    fields["labels"] = fields["labels"].flip(0)[:, :length]
    with toys.warnings_of_ours() as warned:
        found = collect_activations(model, [fields])
    assert list(found.layers) == ["decoder.layers.0", "decoder.layers.1"]
    assert ["no such positions" in each for each in warned] == [True]
    np.testing.assert_array_equal(found.factors["labels"], fields["labels"][fields["labels"] >= 0])


def test_packed_texts_are_groups_of_their_own():
    model, ids = ARCHITECTURES["gpt2"].model().eval(), torch.randint(1, 50, (N, 9))
    places = torch.tensor([0, 1, 2, 3, 0, 1, 0, 1, 2]).expand(N, -1)
    found = collected(model, {"input_ids": ids, "position_ids": places, "factors": ids % 2}, size=1)
    np.testing.assert_array_equal(found.groups, (places == 0).flatten().cumsum(0) - 1)


def classes_as(form, classes):
    one_hot = nn.functional.one_hot(classes, 3)
    return {
        "plain": classes,
        "with a channel": classes[:, None].float(),
        "one-hot": one_hot.movedim(-1, 1),
        "one-hot, channels last": one_hot,
    }[form]


@pytest.mark.parametrize("form", ["plain", "with a channel", "one-hot", "one-hot, channels last"])
@pytest.mark.parametrize("scale", [1, 2, 4], ids=["coarser", "as fine", "finer"])
def test_a_label_map_of_any_resolution(form, scale):
    def enlarged(maps, times):
        return maps.repeat_interleave(times, -1).repeat_interleave(times, -2)

    classes = torch.randint(3, (N, 3, 5))
    model = nn.Sequential(nn.Conv2d(1, 2, 1), nn.Conv2d(2, 2, 2, 2))
    fields = {
        "x": enlarged(classes, 4)[:, None] / 2,
        "y": classes_as(form, enlarged(classes, scale)),
    }
    found = collected(model, fields, layers=["0", "1"])
    expected = enlarged(classes, min(scale, 2)).flatten()
    np.testing.assert_array_equal(found.factors["y"].astype(float), expected)
    for depth, rows in enumerate(found.layers.values(), 1):
        by_class = model[:depth]((torch.arange(3) / 2).view(3, 1, 1, 1).expand(3, 1, 2, 2))[
            ..., 0, 0
        ]
        np.testing.assert_allclose(rows, by_class.detach()[expected], atol=1e-5)


def test_a_map_of_real_numbers_gives_positions_if_they_are_asked_for():
    model, images = nn.Sequential(nn.Conv2d(1, 2, 3, 3)), torch.randn(N, 1, 6, 6)
    found = collected(model, {"x": images, "factors": images[:, 0]}, pooling="each")
    np.testing.assert_array_equal(found.factors["f0"], images[:, 0, 1::3, 1::3].flatten())


def test_classes_in_the_shape_and_type_of_the_image_are_no_version_of_it():
    model, classes = nn.Sequential(nn.Conv2d(1, 2, 1)), torch.randint(3, (N, 1, 6, 6)).float()
    with toys.no_warnings():
        found = collect_activations(model, [(classes + torch.randn(classes.shape), classes)])
    np.testing.assert_array_equal(found.factors["f0"], classes.flatten())


def test_labels_of_samples_meet_their_frames():
    model, classes = nn.Sequential(nn.Conv1d(1, 2, 4, 4)), torch.randint(3, (N, 10))
    samples = classes.repeat_interleave(4, 1)
    found = collected(model, {"x": samples[:, None].float(), "labels": samples})
    np.testing.assert_array_equal(found.factors["labels"], classes.flatten())


@pytest.mark.parametrize("kind", ["vit", "dinov2_with_registers"])
@pytest.mark.parametrize("form", ["flat", "grid", "pixels"])
def test_labels_of_patches_pass_the_class_token_and_registers(kind, form):
    model = of_transformers(kind, **IMAGES | {"patch_size": 8})().eval()
    images, classes = torch.randn(N, 3, 32, 32), torch.randint(3, (N, 4, 4))
    pixels = classes.repeat_interleave(8, 1).repeat_interleave(8, 2)
    labels = {"flat": classes.flatten(1), "grid": classes, "pixels": pixels}[form]
    found = collected(model, {"pixel_values": images, "labels": labels}, layers="layernorm")
    patches = model(images).last_hidden_state[:, -16:].flatten(0, 1)
    np.testing.assert_allclose(found.layers["layernorm"], patches.detach(), atol=1e-4)
    np.testing.assert_array_equal(found.factors["labels"], classes.flatten())


@pytest.mark.parametrize("groups", [None, lambda batch: batch.batch])
def test_the_nodes_of_graphs(groups):
    from torch_geometric.data import Data
    from torch_geometric.loader import DataLoader
    from torch_geometric.nn import GCNConv, global_mean_pool

    class Network(nn.Module):
        def __init__(self):
            super().__init__()
            self.nodes, self.whole = GCNConv(3, 4), nn.Linear(4, 2)

        def forward(self, x, edge_index, batch):
            return self.whole(global_mean_pool(self.nodes(x, edge_index), batch))

    sizes, model = torch.randint(3, 9, (N,)).tolist(), Network()
    graphs = [
        Data(torch.randn(n, 3), torch.randint(n, (2, 9)), y=torch.randint(2, (n,)), kind=n % 2)
        for n in sizes
    ]
    alone = [model.nodes(each.x, each.edge_index).detach() for each in graphs]
    found = collect_activations(model, DataLoader(graphs, 5), layers="nodes", groups=groups)
    np.testing.assert_allclose(found.layers["nodes"], torch.cat(alone), atol=1e-5)
    np.testing.assert_array_equal(found.factors["y"], torch.cat([each.y for each in graphs]))
    np.testing.assert_array_equal(found.groups, np.arange(N).repeat(sizes))
    found = collect_activations(
        model, DataLoader(graphs, 5), layers=["nodes", "whole"], factors="kind"
    )
    np.testing.assert_allclose(
        found.layers["nodes"], np.stack([e.mean(0) for e in alone]), atol=1e-5
    )
    assert found.layers["whole"].shape == (N, 2)
