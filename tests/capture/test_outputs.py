"""Whatever an encoder returns is read as what it is."""

from collections import OrderedDict, namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import toys
from scipy.sparse import csr_array
from torch.distributions import Gamma, Normal

from lightning_gmmmi import LatentMITracker

STD = 0.415  # beside a mean of unit variance: 0.958 nat
TRUE_MI = 0.5 * np.log1p(STD**-2)


def with_output(as_output, **options):
    def encode(module, batch):
        mean = batch[0][:, :1]
        return as_output(mean, torch.full_like(mean, STD))

    return toys.validated(encode=encode, **options)


def mi_of(evaluation):
    return evaluation.latent_factor.mean[0, 0]


def sample(mean, std):
    return mean + std * torch.randn_like(mean)


@dataclass
class Encoded:
    z_log_var: torch.Tensor
    z_mean: torch.Tensor


class DiagonalGaussian:
    """As diffusers has it: no torch distribution, and `mode` and `sample` are methods."""

    def __init__(self, mean, std):
        self.mean, self.logvar, self.deterministic = mean, 2 * std.log(), False

    def sample(self):
        raise AssertionError


class WithProperties:
    __slots__ = ("_parts",)

    def __init__(self, *parts):
        self._parts = parts

    loc = property(lambda self: self._parts[0])
    scale = property(lambda self: self._parts[1])


POSTERIORS = {
    "list": lambda mean, std: [mean, 2 * std.log()],
    "pair and extras": lambda mean, std: (mean, 2 * std.log(), {"kl": 1.0}),
    "pythae": lambda mean, std: OrderedDict(embedding=mean, log_covariance=2 * std.log()),
    "diffusers": lambda mean, std: SimpleNamespace(latent_dist=DiagonalGaussian(mean, std)),
    "dataclass": lambda mean, std: Encoded(2 * std.log(), mean),
    "named std": lambda mean, std: namedtuple("Out", "mu std")(mean, std),
    "named log std": lambda mean, std: namedtuple("Out", "log_sigma mu")(std.log(), mean),
    "unknown name": lambda mean, std: namedtuple("Out", "mu ln_v")(mean, 2 * std.log()),
    "with a sample": lambda mean, std: {"z": mean, "mu": mean, "logvar": 2 * std.log()},
    "shared spread": lambda mean, std: {"mean": mean, "log_std": std[0].log()},
    "scvi": lambda mean, std: {"qz_m": mean, "qz_v": std**2, "library": mean},
    "distribution": lambda mean, std: {"z": mean, "qz": Normal(mean, std)},
    "properties": WithProperties,
}
POINTS = {
    "list of one map": lambda z: [z[..., None, None]],
    "sparse autoencoder": lambda z: (z, {"pre_activations": -z}),
    "with losses": lambda z: (z, z.sum(), z.sum(1)),
    "named skip": lambda z: namedtuple("Out", "z skip")(z, z),
    "diffusers' VQ": lambda z: SimpleNamespace(latents=z),
    "only field": lambda z: {"bottleneck": z},
    "hidden states": lambda z: {"logits": 0 * z, "hidden_states": (0 * z, z)},
    "SciPy sparse": lambda z: csr_array(z.numpy()),
    "torch sparse": lambda z: z.to_sparse(),
}


@pytest.mark.parametrize("kind", POSTERIORS)
def test_a_posterior_is_read_by_its_names(kind):
    evaluation, warned = with_output(POSTERIORS[kind])
    assert mi_of(evaluation) == pytest.approx(TRUE_MI, abs=0.05)
    assert not warned


@pytest.mark.parametrize("kind", POINTS)
def test_points_are_found_among_other_things(kind):
    evaluation, warned = with_output(lambda mean, std: POINTS[kind](sample(mean, std)))
    assert mi_of(evaluation) == pytest.approx(TRUE_MI, abs=0.05)
    assert not warned


def test_the_tracker_reads_the_same_outputs():
    rows = toys.factor_rows(2000)
    output = POSTERIORS["diffusers"](rows[:, :1], torch.full((2000, 1), STD))
    with LatentMITracker(n_workers=0, blocking=True, config=toys.GAUSSIAN) as tracker:
        tracker.update(output, rows)
        evaluation = tracker.evaluate(0)
    assert evaluation.latent_factor == with_output(POSTERIORS["diffusers"])[0].latent_factor


def test_a_standard_deviation_is_told_by_its_values_with_a_warning():
    evaluation, (warning,) = with_output(lambda mean, std: (mean, std))
    assert mi_of(evaluation) == pytest.approx(TRUE_MI, abs=0.05)
    assert "read as a standard deviation" in warning


@pytest.mark.parametrize(("size", "log_variance"), [(1.0, 1.5), (0.3, 0.05)])
def test_a_log_variance_above_zero_stays_one_with_a_warning(size, log_variance):
    evaluation, (warning,) = with_output(lambda mean, _: (size * mean, 0 * mean + log_variance))
    truth = 0.5 * np.log1p(size**2 / np.exp(log_variance))
    assert mi_of(evaluation) == pytest.approx(truth, abs=0.03)
    assert "read as a log variance" in warning


def test_the_line_that_the_warning_offers_works():
    class Module(toys.Linear):
        def encode(self, inputs):
            return 10 * inputs, torch.full_like(inputs, 10 * STD)

    _, (warning,) = toys.validated(Module())
    encode = eval(warning.split("encode=")[1].split(", with")[0])
    evaluation, warned = toys.validated(Module(), encode=encode)
    assert mi_of(evaluation) == pytest.approx(TRUE_MI, abs=0.05)
    assert not warned


def test_the_parameters_of_a_gamma_posterior_are_not_read_in_silence():
    def parameters(mean, std):
        return [5 * mean.exp(), 0 * std + 2]

    assert "positive everywhere" in with_output(parameters)[1][0]
    evaluation, warned = with_output(lambda *both: Gamma(*parameters(*both)))
    assert mi_of(evaluation) > 0.6
    assert not warned


@pytest.mark.parametrize("second", [torch.log, torch.randn_like, lambda std: std - std])
def test_it_says_how_a_pair_without_names_was_read(second, capsys):
    with_output(lambda mean, std: (mean, second(std)))
    assert capsys.readouterr().err.splitlines() == [
        "mi: 1 latent(s) from your encode function, of shape (500, 1), read as (mean, log "
        "variance), sampled; factors from batch[1]: 'f0' (continuous), 'f1' (continuous)."
    ]


@pytest.mark.parametrize(
    ("as_output", "message"),
    [
        (lambda z, _: [z, z, z], r"a list of 3: \[\(500, 1\), \(500, 1\), \(500, 1\)\]"),
        (lambda z, _: (z.expand(-1, 9), z), r"a tuple of 2: \[\(500, 9\), \(500, 1\)\]"),
        (lambda z, _: SimpleNamespace(loss=None, logits=z), r"fields \{logits: \(500, 1\)\}"),
        (lambda z, _: {"a": z, "b": z}, r"fields \{a: \(500, 1\), b: \(500, 1\)\}.*encode="),
        (lambda z, _: z.sum(), "one number"),
        (lambda z, _: {"mean": z, "std": z}, "standard deviation is negative"),
        (lambda z, _: {"mean": z, "var": torch.ones(500, 3, 3)}, "full covariance"),
    ],
)
def test_an_unclear_output_is_shown_in_the_error(as_output, message):
    with pytest.raises(ValueError, match=message):
        with_output(as_output)
