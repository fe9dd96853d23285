import copy
import pickle

import numpy as np
import pytest
import reliance
import torch
import toys
from lightning_gmmmi.models import BetaVAE
from matplotlib.figure import Figure
from torch import nn
from torch.utils.data import DataLoader

from lightning_gmmmi import Difference, GMMMIConfig, evaluate_model, measure_reliance

AWKWARD = "<b>$idle$"


def reader(*read):
    """Layer '0' hands on its five inputs, and the output is the sum of those that are read."""
    model = nn.Sequential(nn.Identity(), nn.Identity(), nn.Linear(5, 1, bias=False))
    model[2].weight.data = torch.eye(5)[list(read)].sum(0, keepdim=True)
    return model


def rows(n=600):
    torch.manual_seed(0)
    size, kind, random = torch.randn(n), torch.randint(3, (n,)), torch.randn(n)
    x = torch.randn(n, 5) / 4 + torch.stack([size, kind - 1, *torch.randn(3, n)], 1)
    return x, {"size": size, AWKWARD: kind, "random": random}


def batches(x, factors, size=200):
    return [
        {
            "x": x[own],
            "y": x[own, 0] + x[own, 2],
            "factors": {k: v[own] for k, v in factors.items()},
        }
        for own in torch.arange(len(x)).split(size)
    ]


def squared(model, batch):
    return (model(batch["x"])[:, 0] - batch["y"]).square()


def measured(model, loader, **options):
    defaults = {"loss": squared, "layers": "0", "n_workers": 0, "config": toys.GAUSSIAN}
    return measure_reliance(model, loader, **defaults | options)


def of_size(n=600):
    x, factors = rows(n)
    return batches(x, {"size": factors["size"]})


@pytest.fixture(scope="module")
def table():
    return measured(reader(0, 2), batches(*rows()), layers=["0", "1"])


def test_each_case_is_told(table):
    size, idle, random = table["0"].values()
    assert [each.verdict for each in (size, idle, random)] == ["used", "not needed", "not found"]
    assert isinstance(size, Difference)
    assert abs(size.mean - (1 + 1 / 16)) < 2 * size.std < 0.3  # the variance of the first unit
    assert idle.interval()[0] < 0 < idle.mean < idle.control.interval()[0]
    assert idle.remaining.mean < 0.02 < 0.7 < idle.held.mean
    assert (random.mean, random.n_directions, table.loss) == (0, 0, 0)
    assert "the loss rises without it" in repr(size)


def test_held_is_the_joint_of_an_evaluation(table):
    options = {"layers": "0", "n_workers": 0, "config": toys.GAUSSIAN}
    joint = evaluate_model(reader(0), of_size(), **options).layers["0"].joint["size"]
    assert table["0"]["size"].held == joint


def test_it_is_shown(table):
    assert f"Erasing {AWKWARD}\n" in repr(table)
    assert "<b>" not in table._repr_html_()
    frame = table.to_frame().set_index(["layer", "factor"])
    assert frame.loc[("1", "size"), "control"] == table["1"]["size"].control.mean
    held, used, *others = table.plot().axes
    assert len(others) == 4
    assert list(held.lines[1].get_ydata()) == [table[name]["size"].held.mean for name in "01"]
    assert list(used.lines[1].get_ydata()) == [table[name]["size"].mean for name in "01"]
    figure = Figure()
    assert table.plot(factors=["size"], ax=figure.subplots(2)) is figure
    assert pickle.loads(pickle.dumps(table))["0"]["size"] == table["0"]["size"]
    with pytest.raises(KeyError, match="The 2 layers are 0, 1"):
        table["2"]


def test_a_factor_that_only_goes_with_a_needed_one():
    x, factors = rows(1000)
    companion = factors["size"] + torch.randn(1000) > 0
    x[:, 1] = companion + torch.randn(1000) / 4
    loader = batches(x, {"size": factors["size"], "companion": companion})
    assert measured(reader(0, 2), loader)["0"]["companion"].verdict == "used"
    kept = measured(reader(0, 2), loader, keep="size")
    assert [each.verdict for each in kept["0"].values()] == ["used", "not needed"]
    assert "Erasing companion, keeping size" in repr(kept)


def test_a_factor_that_no_line_can_erase_is_not_called_idle():
    x, _ = rows(1000)
    (found,) = measured(reader(0, 2), batches(x, {"far": x[:, 0].abs() > 0.7}), config=None)[
        "0"
    ].values()
    assert found.verdict == "undecided"
    assert found.remaining.mean > 0.4


def test_a_factor_that_misleads():
    found = measured(reader(0, 1, 2), batches(*rows()), factors=lambda b: b["factors"][AWKWARD])
    assert found["0"]["f0"].verdict == "misleading"


def test_the_model_is_left_alone_and_runs_twice_for_each_layer():
    model, sizes = nn.Sequential(*reader(0, 2), nn.Dropout(), nn.BatchNorm1d(1)).train(), []
    loader, before = of_size(), copy.deepcopy(model.state_dict())
    state = torch.get_rng_state()

    def counted(own, batch):
        sizes.append(len(batch["x"]))
        return squared(own, batch)

    measured(model, loader, layers=["0", "1"], loss=counted)
    assert sizes.count(200) == len(loader) * (2 + 2 * 2)
    assert model.training
    assert torch.equal(torch.get_rng_state(), state)
    assert all(torch.equal(before[key], each) for key, each in model.state_dict().items())
    assert not any(each._forward_hooks or each._forward_pre_hooks for each in model.modules())


def test_a_model_with_a_state_and_a_generator_differs_only_by_the_erasure(table):
    class Restless(nn.Module):
        def __init__(self):
            super().__init__()
            self.n_calls, self.generator = 0, torch.Generator()

        def forward(self, x):
            self.n_calls += 1
            return x + self.n_calls + torch.rand(x.shape, generator=self.generator)

    def loss(model, batch):
        return squared(model[:3], batch) + model[3](batch["y"])

    found = measured(nn.Sequential(*reader(0, 2), Restless()), of_size(), loss=loss)["0"]["size"]
    assert found.mean == pytest.approx(table["0"]["size"].mean, rel=1e-4)


def test_any_loader_gives_the_same_batches_each_time(table):
    expected = table["0"]["size"]
    assert measured(reader(0, 2), iter(of_size()))["0"]["size"] == expected
    x, factors = rows()
    items = [
        {"x": row, "y": row[0] + row[2], "factors": {"size": size}}
        for row, size in zip(x, factors["size"], strict=True)
    ]
    shuffled = DataLoader(items, 128, shuffle=True, generator=torch.Generator())
    found = measured(reader(0, 2), shuffled, max_samples=400)["0"]["size"]
    assert found.held.n_used == 400
    assert abs(found.mean - expected.mean) < 2 * found.std


def test_a_loader_that_changes_is_refused():
    class Changing:
        n_passes = 0

        def __iter__(self):
            self.n_passes += 1
            return iter(of_size()[:: (-1) ** self.n_passes])

    with pytest.raises(ValueError, match=r"Pass list\(dataloader\)"):
        measured(reader(0, 2), Changing())


def test_copies_of_inputs_do_not_narrow_the_error_bar(table):
    found = measured(reader(0, 2), of_size() * 4)["0"]["size"]
    assert found.std > 0.7 * table["0"]["size"].std


def test_the_latents_of_an_autoencoder_are_what_its_decoder_gets():
    torch.manual_seed(0)
    model, images = BetaVAE((1, 8, 8), n_latents=3, width=4), torch.rand(300, 1, 8, 8)
    model.encoder.head.bias.data[3:] = -14
    with torch.no_grad():
        means = model.encode(images)[0]
        loader = [(images, {"first": means[:, 0]}, model.decode(means))]

    def loss(model, batch):
        mean, log_variance = model.encode(batch[0])
        sample = mean + torch.randn_like(mean) * (log_variance / 2).exp()
        return (model.decode(sample) - batch[2]).square()

    found = measured(model, loader, loss=loss, layers=None)
    named = measured(model, loader, loss=loss, layers=["decoder:input", "encoder"])
    assert found["latents"]["first"] == named["decoder:input"]["first"]
    assert found["latents"]["first"].verdict == named["encoder"]["first"].verdict == "used"
    assert [each.get_text() for each in found.plot().axes[1].get_xticklabels()] == ["first"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": nn.MSELoss()}, "a function of the model and a batch"),
        ({"loss": lambda *both: squared(*both).mean()}, "^loss gave one number.*reduction='none'"),
        ({"loss": lambda *both: {"loss": squared(*both)}}, "^loss gave a dict"),
        ({"loss": lambda *both: squared(*both)[:7]}, r"shape \(7,\) for 200 inputs"),
        ({"loss": lambda *both: squared(*both).log()}, "The loss is infinite"),
        ({"loss": lambda model, batch: batch["z"]}, r"^loss\(model, batch\) failed with KeyError"),
        ({"keep": "colour"}, "There is no factor 'colour'"),
        ({"keep": np.zeros(600)}, "keep must be a list of names"),
        ({"factors": False}, "Pass factors="),
        ({"pooling": "max"}, "cannot be written back"),
        ({"layers": "latents"}, "decodes no latents"),
        ({"config": GMMMIConfig(n_bootstrap=0)}, "needs an error bar"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        measured(reader(0, 2), of_size(), **options)


@pytest.mark.study
@pytest.mark.parametrize("first", range(5))
def test_generated_models_whose_use_is_known(first):
    trials = [reliance.trial(seed)[1] for seed in range(1000 + first, 1020, 5)]
    for case in reliance.CASES:
        n_used = sum(each[case].verdict == "used" for each in trials)
        assert n_used >= 3 if case.startswith("needed") else n_used <= 1
