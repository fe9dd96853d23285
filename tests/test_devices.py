"""Without a GPU, `meta` stands in for a default device, and a dispatch mode for Apple's."""

import threading

import numpy as np
import pytest
import torch
import toys
from torch.distributions import AffineTransform, Normal, TransformedDistribution
from torch.utils._python_dispatch import TorchDispatchMode

import lightning_gmmmi as mi
from lightning_gmmmi.capture.latents.outputs import OF_TRACKER, read_output
from lightning_gmmmi.capture.latents.posterior import posterior_of
from lightning_gmmmi.estimators.vectors import network

ROWS = np.random.default_rng(0).normal(size=(400, 20))
X, BENT, SIDE = ROWS[:, 0], ROWS[:, 0] ** 2 + ROWS[:, 1] / 2, ROWS[:, 0] > ROWS[:, 1]
TENSOR, IMAGES = torch.tensor(ROWS, dtype=torch.float32), torch.rand(400, 1, 4, 5)
MODEL, GROUPS = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(20, 2)), np.arange(400) // 2
LABEL_MAPS = IMAGES > 0.5
PATCHES = torch.nn.Sequential(torch.nn.Conv2d(1, 2, 2, 2))
POSTERIOR = torch.distributions.Gamma(TENSOR[:, :3].exp(), 1.0)
PAPER = mi.GMMMIConfig.paper(n_bootstrap=3, mc_samples=1000, n_inits=1, max_components=2)


def tracked():
    with mi.LatentMITracker("run", n_workers=0) as tracker:
        tracker.update(POSTERIOR, {"side": SIDE}, examples=IMAGES)
        tracker.evaluate(0)
    return mi.load_history("run")[-1].joint["side"].mean


def compared():
    tracked()
    with toys.warnings_of_ours():  # of its one seed
        return mi.compare_runs({"one": "run"})["one"]["joint/side"].mean


def validated():
    callback, batches = (
        toys.callback(encode=lambda _, batch: batch[0][:, :3], joint=True),
        [(TENSOR, X)],
    )
    toys.trainer(callback).validate(MODULE, iter(batches), verbose=False)
    callback.load_state_dict(callback.state_dict())
    return callback.history[0].joint["f0"].mean


MODULE = toys.Linear()
CALLS = {
    "estimate_mi": lambda: [
        mi.estimate_mi(X, BENT).mean,
        mi.estimate_mi(X, BENT, config=PAPER).mean,
        mi.estimate_mi(X, BENT, given=ROWS[:, 1:3]).mean,
        mi.estimate_mi(TENSOR, SIDE, categorical=True, groups=GROUPS).mean,
        mi.estimate_mi(ROWS[:, :3], np.c_[BENT, ROWS[:, 4]]).mean,
    ],
    "mi_matrix": lambda: [
        *mi.mi_matrix(TENSOR, n_workers=0).mean[0, 1:],
        *mi.mi_matrix(
            ROWS[:, :2], {"a": BENT, "b": SIDE}, given="other_factors", config=toys.COUNTED
        ).mean[0],
    ],
    "total_correlation": lambda: mi.total_correlation(np.c_[X, BENT, ROWS[:, 1]]).mean,
    "compute_scores": lambda: mi.compute_scores(mi.mi_matrix(ROWS[:, :2], BENT))["mig"].mean,
    "estimate_kl": lambda: mi.estimate_kl(X, BENT).mean,
    "fit_mixture": lambda: mi.fit_mixture(X, BENT).log_prob(ROWS[:3, :2]),
    "evaluate_model": lambda: (
        mi.evaluate_model(MODEL, [(IMAGES, X)], examples=True, n_workers=0)
        .layers["1"]
        .latent_factor.std
    ),
    "a baseline": lambda: (
        mi.evaluate_model(MODEL, [(IMAGES, X)], baseline="untrained", joint=False, n_workers=0)
        .baseline.layers["1"]
        .latent_factor.mean
    ),
    "collect_activations": lambda: mi.collect_activations(
        PATCHES, [{"x": IMAGES, "y": LABEL_MAPS}], layers="0"
    ).layers["0"],
    "measure_reliance": lambda: (
        mi.measure_reliance(
            MODEL, [(IMAGES, IMAGES[:, 0, 0, 0])], loss=lambda m, b: m(b[0]) ** 2, n_workers=0
        )["1"]["f0"].samples
    ),
    "match_latents": lambda: mi.match_latents(TENSOR[:, :2], -TENSOR[:, 1:3]).matrix.mean,
    "compare_runs": compared,
    "load_history": tracked,
    "LatentMITracker": tracked,
    "LatentMICallback": validated,
}


def test_each_public_function_is_tried():
    assert {name for name in mi.__all__ if name.islower()} <= CALLS.keys()


@pytest.mark.parametrize("name", [name for name in CALLS if name != "load_history"])
def test_the_default_device_changes_nothing(name, monkeypatch):
    monkeypatch.setattr(network, "STEPS_IN_ROUND", 2)  # each step makes the same tensors
    monkeypatch.setattr(network, "MOST_ROUNDS", 4)
    expected = CALLS[name]()
    # In torch 2.6, set_default_device(None) leaves a state on which later tests would fail.
    monkeypatch.setattr(torch, "_GLOBAL_DEVICE_CONTEXT", threading.local())
    torch.set_default_device("meta")
    try:
        with toys.no_warnings():
            found = CALLS[name]()
    finally:
        torch.set_default_device(None)
    np.testing.assert_array_equal(found, expected)


class NoFloat64(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        assert getattr(result, "dtype", None) != torch.float64, function
        return result


def test_a_posterior_without_a_mean_makes_no_float64_in_torch():
    shifted = TransformedDistribution(Normal(TENSOR, 0.01), AffineTransform(1.0, 1.0))
    with NoFloat64():
        posterior = posterior_of(read_output(shifted, OF_TRACKER), None, 0, OF_TRACKER)
    np.testing.assert_allclose(posterior.mean, ROWS + 1, atol=0.01)
