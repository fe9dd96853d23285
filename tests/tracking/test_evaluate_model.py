import copy
import tracemalloc

import numpy as np
import own_vaes
import pytest
import torch
import toys
from torch import nn

from lightning_gmmmi import (
    GMMMIConfig,
    LatentMICallback,
    LatentMITracker,
    evaluate_model,
    load_history,
)
from lightning_gmmmi.capture.rows import shelf
from lightning_gmmmi.results.findings import examples_of, sample_of

QUICK = {"n_workers": 0, "joint": False}


def test_each_layer_equals_the_tracker_on_that_layer_alone():
    model, loader = toys.perceptron(), toys.labelled_loader()
    evaluation = evaluate_model(model, loader, n_workers=2)
    assert list(evaluation.layers) == ["1", "3", "5"]
    assert evaluation.latent_factor is None
    for name, layer in evaluation.layers.items():
        with LatentMITracker(n_workers=0, latent_latent=False) as tracker:
            for inputs, factors in loader:
                tracker.update(model[: int(name) + 1](inputs), factors)
            tracker.evaluate(0)
        for field in ("latent_factor", "latent_latent", "joint", "scores"):
            assert getattr(layer, field) == getattr(tracker.history[0], field)
    kind = [layer.joint["kind"] for layer in evaluation.layers.values()]
    assert (kind[0] - kind[1]).interval()[0] > 0.4
    assert (kind[1] - kind[2]).interval()[0] <= 0


def test_latents_are_those_of_the_callback_also_without_a_method_encode():
    model = own_vaes.OneTensor()
    loader = model.batches()
    callback = LatentMICallback(**QUICK)
    toys.trainer(callback).validate(model, loader, verbose=False)
    found = evaluate_model(model, loader, layers="latents", **QUICK)
    assert (found.layers, found.latent_factor) == ({}, callback.history[0].latent_factor)


def test_the_tracker_takes_a_dict_or_a_list_of_layers():
    model, loader = toys.perceptron(), toys.labelled_loader()
    expected = evaluate_model(model, loader, **QUICK).layers
    for layers, pack in {"[13]": lambda by_name: by_name, "auto": lambda d: [*d.values()]}.items():
        with LatentMITracker(layers=layers, **QUICK) as tracker:
            for x, factors in loader:
                tracker.update(
                    pack({name: model[: int(name) + 1](x) for name in expected}), factors
                )
            tracker.evaluate(0)
        found = tracker.history[0].layers
        assert list(found) == (["0", "1", "2"] if layers == "auto" else ["1", "3"])
        assert [*found.values()][1].latent_factor == expected["3"].latent_factor


def test_the_model_runs_once_and_is_left_as_it_was():
    model = nn.Sequential(nn.Linear(4, 4), nn.BatchNorm1d(4), nn.Dropout(), nn.Linear(4, 2))
    model[2].eval()
    calls, before, seed = [], copy.deepcopy(model.state_dict()), torch.get_rng_state()
    model.register_forward_pre_hook(lambda part, args: calls.append((part.training, len(args[0]))))
    evaluate_model(model.double(), toys.labelled_loader(), **QUICK)
    sizes = 4, 4, 100, 100, 100  # two small runs find the layout
    assert calls == [(False, size) for size in sizes]
    assert [part.training for part in model.modules()] == [True, True, True, False, True]
    assert all((value == before[key]).all() for key, value in model.state_dict().items())
    assert not any(part._forward_hooks for part in model.modules())
    assert torch.equal(torch.get_rng_state(), seed)


def test_layers_come_in_the_order_in_which_they_run():
    class Backwards(nn.Module):
        def __init__(self):
            super().__init__()
            self.late, self.unused, self.early = (nn.Linear(4, 4) for _ in range(3))

        def forward(self, inputs):
            return self.late(self.early(inputs))

    found = evaluate_model(Backwards(), toys.labelled_loader(), **QUICK)
    assert list(found.layers) == ["early", "late"]
    with pytest.raises(ValueError, match=r"'unused'.*not called"):
        evaluate_model(Backwards(), toys.labelled_loader(), layers=["unused"], **QUICK)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"layers": "block.*"}, r"No layer of Sequential fits 'block.\*'.* '0', '1', '2'"),
        ({"layers": [3]}, "layers must be"),
        ({"factors": False}, "nothing to estimate"),
        ({"class_names": ["a", "b"]}, "whose classes"),
        ({"class_names": {"sort": ["a", "b"]}}, "'sort', but the factors are"),
        ({"examples": "yes"}, "examples must be"),
        ({"forward": lambda model, batch: model(batch)}, "Running the model on a batch failed"),
    ],
)
def test_a_mistake_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate_model(toys.perceptron(), toys.labelled_loader(), **QUICK | options)


def test_it_is_stored_logged_and_drawn():
    names = {"kind": ["<dwarf>", "giant"]}
    found = evaluate_model(
        toys.perceptron(), toys.labelled_loader(), log_dir="run", class_names=names, n_workers=0
    )
    (stored,) = load_history("run")
    assert stored == found
    assert sample_of(stored.layers["1"]).factors.class_names == {"kind": ("<dwarf>", "giant")}
    assert examples_of(stored.layers["1"]) is None
    logged, joint = toys.events("run"), [each.joint["size"] for each in found.layers.values()]
    assert logged.Scalars("mi/layers/3/joint/size")[0].value == pytest.approx(joint[1].mean)
    assert len(logged.Images("mi/charts/layers")) == 1
    size, kind = found.plot().axes
    assert [label.get_text() for label in size.get_xticklabels()] == ["1", "3", "5"]
    assert size.lines[0].get_ydata() == pytest.approx([each.mean for each in joint])
    best = [layer.latent_factor.mean[:, 1].max() for layer in found.layers.values()]
    assert kind.lines[1].get_ydata() == pytest.approx(best)
    assert repr(found).splitlines()[-1].split() == ["5", "none", "none"]


def test_latents_among_themselves_are_there_if_asked_for():
    found = evaluate_model(toys.perceptron(), toys.labelled_loader(), latent_latent=True, **QUICK)
    assert found.layers["1"].latent_latent.shape == (4, 4)


def test_memory_does_not_grow_with_the_layers(monkeypatch):
    monkeypatch.setattr(shelf, "MOST_BYTES_IN_MEMORY", 2**16)
    inputs, labels = torch.randn(4000, 48), torch.randint(2, (4000,))
    batches = list(zip(inputs.split(200), labels.split(200), strict=True))
    options = QUICK | {"explorer_rows": 0, "config": GMMMIConfig(max_fits=0, n_bootstrap=10)}

    def peak(n_layers):
        model = nn.Sequential(*(nn.Linear(48, 48) for _ in range(n_layers)))
        tracemalloc.start()
        try:
            assert len(evaluate_model(model, batches, **options).layers) == n_layers
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    evaluate_model(nn.Sequential(nn.Linear(48, 48)), batches, **options)  # loads what it needs
    assert peak(12) - peak(2) < 10 * inputs.nbytes / 4


@pytest.mark.parametrize(
    ("kind", "blocks"),
    [("distilbert", "transformer.layer"), ("gpt2", "h"), ("t5", "encoder.block")],
)
def test_the_blocks_of_transformers_are_found_and_tokens_are_shown_in_their_sentence(kind, blocks):
    transformers = pytest.importorskip("transformers")
    sizes = {"vocab_size": 9, "hidden_size": 8, "num_attention_heads": 2, "num_hidden_layers": 2}
    config = transformers.AutoConfig.for_model(kind, **sizes)
    torch.manual_seed(0)
    model = (transformers.T5EncoderModel if kind == "t5" else transformers.AutoModel.from_config)(
        config
    )
    ids = torch.randint(1, 9, (60, 7)) * (torch.arange(7) < torch.randint(3, 8, (60, 1)))
    batch = {"input_ids": ids, "attention_mask": ids > 0, "labels": ids.where(ids > 1, -100)}

    def words(batch):
        return [[f"<w{token}>" for token in row] for row in batch["input_ids"].tolist()]

    found = evaluate_model(model, [batch], examples=words, **QUICK)
    assert list(found.layers) == [f"{blocks}.0", f"{blocks}.1"]
    first = found.layers[f"{blocks}.0"]
    assert (first.n_groups, first.latent_factor.n_used.max()) == (60, (ids > 1).sum())
    shown = examples_of(first).examples
    assert {each.token for each in shown} <= {f"<w{token}>" for token in range(2, 9)}
    assert not any("<w0>" in each.before + each.after for each in shown)


def test_examples_are_the_extremes_of_all_rows_and_bounded(rng):
    latents, labels = rng.normal(size=(3000, 400)), rng.integers(3, size=3000)
    latents[:, 7] += 3 * (labels == 2)
    options = QUICK | {"latent_latent": False, "config": GMMMIConfig(max_fits=0)}
    with LatentMITracker("run", class_names=list("abc"), explorer_rows=0, **options) as tracker:
        tracker.update(latents, labels, examples=[f"row {i}" for i in range(3000)])
        tracker.evaluate(0)
        tracker.update(latents, labels, examples=rng.random((3000, 3, 32, 32)))
        tracker.evaluate(1)
    texts, images = map(examples_of, load_history("run"))
    unit, order = texts.units["z7"], np.argsort(latents[:, 7])
    for ends, rows in ((unit.highest, order[::-1]), (unit.lowest, order)):
        assert [texts.examples[place].before for place, _ in ends] == [f"row {i}" for i in rows[:6]]
    assert unit.classes[0] == ("f0", "c", pytest.approx(0.98, abs=0.01))
    assert texts.units["z8"].classes == []
    assert (next(iter(images.units)), len(images.units) < 400) == ("z7", True)
    assert sum(map(len, images.examples)) < 2**20
