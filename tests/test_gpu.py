"""On a GPU, each way of reading a model must give what it gives on the CPU."""

import copy

import numpy as np
import pytest
import reliance_tasks
import torch
import toys
from lightning_gmmmi.models import BetaVAE
from torch.utils.data import DataLoader, TensorDataset

import lightning_gmmmi as mi

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")


def assert_alike(found, expected):
    assert abs(found.mean - expected.mean) < expected.std


def images():
    factors = torch.rand(600, 2, generator=torch.Generator().manual_seed(0))
    return DataLoader(
        TensorDataset(factors.repeat_interleave(32, 1).view(-1, 1, 8, 8), factors), 50
    )


def trained(precision, *callbacks):
    torch.manual_seed(0)
    model = BetaVAE((1, 8, 8), n_latents=3, beta=0.05, learning_rate=3e-3)
    options = {"accelerator": "cuda", "devices": 1, "precision": precision, "max_epochs": 6}
    with torch.backends.cudnn.flags(enabled=True, deterministic=True):
        toys.trainer(*callbacks, **options).fit(model, images(), images())
    return model


@pytest.mark.parametrize("precision", ["32-true", "16-mixed", "bf16-mixed"])
def test_the_callback_leaves_training_as_it_is(precision):
    callback = toys.callback(n_workers=1, joint=True, every_n_epochs=3)
    watched, plain = trained(precision, callback), trained(precision)
    assert all(map(torch.equal, watched.parameters(), plain.parameters()))
    on_cpu = mi.evaluate_model(plain.cpu(), images(), n_workers=0, config=toys.GAUSSIAN)
    assert on_cpu.joint["f0"].mean > 0.5
    assert_alike(callback.history[-1].joint["f0"], on_cpu.joint["f0"])


def test_a_baseline_leaves_the_generator_alone():
    model, options = toys.perceptron(), {"layers": "3", "n_workers": 0, "config": toys.GAUSSIAN}
    on_cpu = mi.evaluate_model(model, toys.labelled_loader(), **options).layers["3"]
    loader, model, state = toys.labelled_loader(), model.cuda(), torch.cuda.get_rng_state()
    found = mi.evaluate_model(model, loader, baseline="untrained", **options).layers["3"]
    assert torch.equal(torch.cuda.get_rng_state(), state)
    assert_alike(found.joint["size"], on_cpu.joint["size"])
    assert (found.joint["kind"] - found.baseline.joint["kind"]).mean < 0


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("seed", range(len(reliance_tasks.KINDS)))
def test_reliance(seed, dtype):
    task = reliance_tasks.draw_task(seed)

    def measured(model):
        options = task.options | {"factors": lambda batch: batch["factors"]["needed"]}
        (found,) = mi.measure_reliance(model, task.batches, n_workers=0, **options).values()
        return found["f0"]

    found, on_cpu = measured(copy.deepcopy(task.model).to("cuda", dtype)), measured(task.model)
    assert found.verdict == "used"
    assert abs(found.mean - on_cpu.mean) < 2 * on_cpu.std


@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize("make", [mi.GMMMIConfig, mi.GMMMIConfig.paper])
def test_em(make, categorical, rng):
    x = rng.normal(size=1000)
    y = x**2 + rng.normal(size=1000) / 2
    y = np.digitize(y, [0.3, 1.5]) if categorical else y
    configs = (make(device=each, n_bootstrap=10, max_components=3) for each in ("cuda", "cpu"))
    assert_alike(*(mi.estimate_mi(x, y, categorical=categorical, config=c) for c in configs))
