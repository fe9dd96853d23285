import copy
import threading

import numpy as np
import pytest
import timm
import torch
import torchvision
import toys
import transformers
from lightning_gmmmi.models import BetaVAE
from torch import nn
from torch.utils.data import DataLoader

from lightning_gmmmi import Estimate, GMMMIWarning, evaluate_model, load_history
from lightning_gmmmi.analysis.baseline import of_a_new_twin
from lightning_gmmmi.capture.twins.untrained import untrained_twin


def picker():
    """Its last layer has only the first of 12 inputs, as a random one would not."""
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(12, 12), nn.Linear(12, 1))
    model[0].weight.data, model[1].weight.data = torch.eye(12), torch.eye(1, 12)
    return model


def loader(**options):
    x = torch.randn(400, 13, generator=torch.Generator().manual_seed(0))
    return DataLoader([(row[:12], {"size": row[0] + row[12] / 4}) for row in x], 100, **options)


def evaluated(model, batches=None, **options):
    defaults = {"baseline": "untrained", "n_workers": 0, "config": toys.GAUSSIAN}
    return evaluate_model(model, batches or loader(), **defaults | options)


def gains(evaluation):
    return [each.joint["size"] - each.baseline.joint["size"] for each in evaluation.layers.values()]


def test_the_gain_of_training_is_paired_drawn_and_stored():
    model = picker().train()
    before, state = copy.deepcopy(model.state_dict()), torch.get_rng_state()
    evaluation = evaluated(model, loader(shuffle=True), log_dir="run")
    assert all(torch.equal(before[key], each) for key, each in model.state_dict().items())
    assert torch.equal(torch.get_rng_state(), state)
    assert not any(each._forward_pre_hooks for each in model.modules())

    whole, picked = gains(evaluation)
    assert whole.paired
    assert whole.interval()[0] < 0 < whole.interval()[1]
    assert picked.interval()[0] > 0.5
    assert evaluation.baseline.layers["1"] is evaluation.layers["1"].baseline
    assert f"+{picked.mean:.2f}" in repr(evaluation) or f"+{picked.mean:.3f}" in repr(evaluation)
    assert "error bars include the initialisation" in evaluation._repr_html_()

    dashed = [line for line in evaluation.plot().axes[0].lines if line.get_linestyle() == "--"]
    expected = [each.joint["size"].mean for each in evaluation.baseline.layers.values()]
    assert (len(dashed), list(dashed[0].get_ydata())) == (2, expected)
    (stored,) = load_history("run")
    assert stored == evaluation
    assert (repr(stored), gains(stored)) == (repr(evaluation), gains(evaluation))


def test_another_model_is_read_as_it_would_be_alone():
    other = nn.Sequential()
    other.first, other.second = nn.Linear(12, 5), nn.Linear(5, 2)
    evaluation = evaluated(picker(), iter(loader()), baseline=other)
    assert evaluation.baseline == evaluated(other, baseline=None)
    assert evaluation.layers["1"].baseline is evaluation.baseline.layers["second"]
    assert all(each.paired for each in gains(evaluation))
    assert "error bars leave the initialisation out" in repr(evaluation)


def test_the_latents_of_an_autoencoder_with_groups_and_something_given():
    torch.manual_seed(0)
    images = torch.rand(300, 1, 8, 8)
    factors = {"top": images[:, 0, :4].mean((1, 2)), "kind": torch.arange(300) % 2}
    evaluation = evaluated(
        BetaVAE((1, 8, 8), n_latents=2, width=4),
        [(images, factors, torch.arange(300) // 2)],
        **{"groups": 2, "given": ["kind"], "posterior": "mean", "latent_latent": False},
    )
    baseline = evaluation.baseline
    assert (baseline.n_groups, baseline.given) == (150, ("kind",))
    low, high = (evaluation.joint["top"] - baseline.joint["top"]).interval()
    assert low < 0 < high
    assert "Gain over untrained" in repr(evaluation)


def test_one_more_twin_falls_within_the_error_bar(rng):
    n_missed = 0
    for _ in range(400):
        of_rows = rng.normal(0, 0.02, 100)
        own, *twins = (
            Estimate(mean=mean, std=0.02, samples=mean + of_rows, _rows=(1,))
            for mean in rng.normal(2, 0.1, 5)
        )
        low, high = (own - of_a_new_twin(twins, rng.normal(size=(100, 4)))).interval()
        n_missed += not low < 0 < high
    assert 10 <= n_missed <= 30


TINY = {"n_layer": 2, "n_embd": 32, "n_head": 2, "vocab_size": 99}
BUILDERS = {
    "transformers": lambda: transformers.GPT2LMHeadModel(transformers.GPT2Config(**TINY)),
    "timm": lambda: timm.create_model("test_convnext"),
    "torchvision": lambda: torchvision.models.shufflenet_v2_x0_5(),
    "torchvision, by its constructor": lambda: torchvision.models.squeezenet1_1(),
    "torch": lambda: nn.Transformer(32, 2, 1, 1, 64, batch_first=True),
    "weight norm": lambda: nn.utils.parametrizations.weight_norm(nn.Linear(20, 200)),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_a_twin_is_initialised_as_its_library_does_it(name):
    torch.manual_seed(0)
    model, fresh = BUILDERS[name](), BUILDERS[name]().state_dict()
    for weight in model.state_dict().values():
        weight += 3
    for weight in model.parameters():
        weight._is_hf_initialized = True  # as after from_pretrained
    twin, kept = untrained_twin(model, 0)
    assert not kept
    assert len([*twin.parameters()]) == len([*model.parameters()])  # tied ones stay so
    for key, weight in twin.state_dict().items():
        found, expected = (each.float().square().mean().sqrt() for each in (weight, fresh[key]))
        np.testing.assert_allclose(found, expected, rtol=3 / weight.numel() ** 0.5, err_msg=key)


def test_weights_without_an_initialiser_are_named():
    model = picker()
    model.token = nn.Parameter(torch.ones(2))
    model.register_buffer("codebook", torch.ones(3))
    model.last_kl = model.token.sum()  # which deepcopy refuses
    with pytest.warns(GMMMIWarning, match="No initialiser draws 'token', 'codebook'"):
        assert "'token', 'codebook'" in repr(evaluated(model, layers="1", joint=False))


def test_an_initialiser_that_loads_the_trained_weights_is_found_out():
    class Loading(nn.Sequential):
        def init_weights(self):
            self[0].load_state_dict(model[0].state_dict())

    model = Loading(*picker())
    assert untrained_twin(model, 0)[1] == ("0.weight",)


def test_a_module_that_a_trainer_has_fitted():
    module = toys.Layered()
    fitter = toys.fit(module=module, validation=toys.labelled_loader())
    with toys.warnings_of_ours() as warned:
        evaluation = evaluated(module, toys.labelled_loader(), layers="net.5", joint=False)
    assert (module.trainer, ["'weight'" in each for each in warned]) == (fitter, [True])
    assert evaluation.baseline.layers["net.5"].latent_factor.mean.max() > 0.1


def test_a_function_that_holds_on_to_the_model_is_refused():
    model = picker()
    with pytest.raises(ValueError, match="ran '0' of the model itself"):
        evaluated(model, encode=lambda _, batch: model(batch[0]))


def test_what_cannot_be_a_baseline_is_refused():
    locked, bare = picker(), nn.Sequential(nn.Tanh())
    locked.lock = threading.Lock()
    with pytest.raises(ValueError, match="must be 'untrained' or another"):
        evaluated(picker(), baseline="random")
    with pytest.raises(ValueError, match=r"cannot be copied.*pass it as baseline="):
        evaluated(locked)
    with pytest.raises(ValueError, match="its twin would be the same model"):
        evaluated(bare, layers="0")
    with pytest.raises(ValueError, match="In the baseline: No layer of Sequential fits '1'"):
        evaluated(picker(), layers="1", baseline=bare)
    maps = [(images := torch.rand(30, 1, 8, 8), {"bright": images > 0.5})]
    fine, coarse = (nn.Sequential(nn.Conv2d(1, 2, side, side)) for side in (2, 4))
    with pytest.raises(ValueError, match="other rows than the model"):
        evaluated(fine, maps, baseline=coarse)
