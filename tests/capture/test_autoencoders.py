"""The latents are what the decoder gets, however a model is written."""

import re
from collections import Counter

import numpy as np
import own_codes
import own_vaes
import pytest
import torch
import toys
from autoencoder_check import BATCH_SIZE, QUICK, WIDTH, classes_in, judged, rows_of
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from own_vaes import OneTensor, perceptron, sampled
from studies import a_third_in_the_suite
from torch import nn
from torch.utils.data import DataLoader

from lightning_gmmmi import LatentMICallback, evaluate_model
from lightning_gmmmi.results.findings import sample_of

MODELS = [*own_vaes.MODELS, *own_codes.MODELS]
NEED_OPTIMIZERS = own_vaes.FactorVAE, own_codes.BYOL
WARNINGS = {"Sentences": "something else of the inputs", "BYOL": "Only a view"}


def seeded(make):
    torch.manual_seed(0)
    return make().eval()


def read(module, batches=None, trainer=None, **options):
    """The rows of one validation, and our warnings."""
    watcher = LatentMICallback(**QUICK | {"groups": False} | options)
    with toys.warnings_of_ours() as warned:
        runner = toys.trainer(watcher, **trainer or {})
        runner.validate(module, module.batches() if batches is None else batches, verbose=False)
    return rows_of(watcher), warned


def true_rows(module, batches=None, trainer=None, **options):
    return read(module, batches, trainer, encode=lambda m, batch: m.truth(batch), **options)[0]


def evaluated(module, batches=None, **options):
    """With no trainer, whose default for a model without `encode` is its layers."""
    if not hasattr(module, "encode"):
        module.encode = lambda inputs: None
    evaluation = evaluate_model(
        module, module.batches() if batches is None else batches, **QUICK | options
    )
    return sample_of(evaluation).latents.values


def assert_same(rows, expected, tolerance=1e-4):
    assert rows.shape == expected.shape
    np.testing.assert_allclose(rows, expected, tolerance, tolerance)


@pytest.mark.parametrize("make", a_third_in_the_suite(MODELS), ids=lambda make: make.__name__)
def test_trained_with_a_bare_callback(make):
    verdict = judged(make)
    assert verdict.is_right
    assert verdict.is_harmless
    ours = [text for text in verdict.said if "dependent_rows" not in text]
    expected = WARNINGS.get(make.__name__)
    assert [expected in text for text in ours] == [True] if expected else not ours


@pytest.mark.parametrize(
    "make",
    [each for each in MODELS if not each.is_truth_a_sample and each not in NEED_OPTIMIZERS],
    ids=lambda make: make.__name__,
)
def test_without_a_trainer(make):
    module = seeded(make)
    with toys.warnings_of_ours():
        rows = evaluated(module, groups=False)
        assert_same(rows, evaluated(module, groups=False, encode=lambda m, batch: m.truth(batch)))


@pytest.mark.parametrize("make", [each for each in MODELS if each.is_truth_a_sample][::2])
def test_any_posterior_is_sampled_by_the_seed_alone(make):
    module = seeded(make)
    first, again, other = (evaluated(module, seed=seed, groups=False) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_sample_from_a_wide_posterior_tells_nothing_and_its_mean_does():
    module = seeded(OneTensor)
    module.encoder = nn.Linear(WIDTH, 6, bias=False)
    module.encoder.weight.data *= 0.01
    sample, mean = (
        toys.validated(module, module.batches(), posterior=kind, **QUICK)[0].latent_factor.mean
        for kind in ("sample", "mean")
    )
    assert sample.shape == (3, 1)
    assert sample.max() < 0.08 < 0.5 < mean.max()


@given(
    st.lists(st.integers(1, 40), min_size=4, max_size=6), st.sampled_from(MODELS[:2] + MODELS[5:6])
)
@settings(max_examples=10, derandomize=True, deadline=None, phases=[Phase.generate])
def test_batches_of_any_sizes(sizes, make):
    """Some are as large as the number of latents, or of samples."""
    module, sizes = seeded(make), [*sizes, 3, 5, 6]
    columns = (each[: sum(sizes)].split(sizes) for each in classes_in((WIDTH,)))
    batches = list(zip(*columns, strict=True))
    rows = evaluated(module, batches, groups=False)
    expected = evaluated(module, batches, groups=False, encode=lambda m, batch: m.truth(batch))
    assert_same(rows, expected)


@pytest.mark.parametrize("precision", ["bf16-mixed", "bf16-true", "64-true"])
@pytest.mark.parametrize("make", [own_vaes.TwoHeads, own_codes.FiniteScalar])
def test_other_precisions(make, precision):
    module, trainer = seeded(make), {"precision": precision}
    rows, warned = read(module, trainer=trainer)
    assert_same(rows, true_rows(module, trainer=trainer), 0.03)
    assert not warned


@pytest.mark.parametrize(
    "options",
    [{"top_k": 2}, {"posterior": "mean"}, {"own": True}],
    ids=str,
)
def test_crossed_with_other_options(options):
    module = seeded(own_vaes.TwoHeads)
    options = {"dataloader": module.batches()} if "own" in options else options
    rows, warned = read(module, **options)
    assert_same(rows, true_rows(module, **options))
    assert not warned


class Wrapped(OneTensor):
    def __init__(self, wrap):
        super().__init__()
        self.encoder, self.decoder = wrap(self.encoder), wrap(self.decoder)


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize(
    "wrap", [torch.jit.script, lambda part: torch.compile(part, backend="eager", fullgraph=True)]
)
def test_scripted_and_compiled_parts(wrap):
    module = seeded(lambda: Wrapped(wrap))
    assert_same(read(module)[0], true_rows(module))


def test_methods_that_were_generated_and_belong_to_no_module():
    base, methods = own_vaes.SamplesOnlyInTraining, {}
    exec("def forward(self, x): return base.forward(self, x)", {"base": base}, methods)
    exec("def training_step(self, batch, batch_idx): return self.loss(batch)", {}, methods)
    module = seeded(type("Generated", (base,), methods))
    rows, warned = read(module)
    assert_same(rows, true_rows(module))
    assert not warned


def test_weights_that_the_first_batch_makes():
    module = seeded(OneTensor)
    module.encoder = nn.Sequential(nn.LazyLinear(6))
    assert_same(read(module)[0], true_rows(module))


def test_inputs_under_a_key_of_their_own_beside_a_usual_one():
    class Module(OneTensor):
        def loss(self, batch):
            return self(batch["flux"]).sum()

        def truth(self, batch):
            return self.encoder(batch["flux"]).chunk(2, 1)

    rows = [{"x": x[:2], "flux": x, "label": y} for x, y in zip(*classes_in((WIDTH,)), strict=True)]
    module, batches = seeded(Module), DataLoader(rows, BATCH_SIZE)
    assert_same(read(module, batches)[0], true_rows(module, batches))


# What is named, and what is said


def test_what_encode_names_is_read():
    module = seeded(own_vaes.TwoHeads)
    assert len(read(module, encode="encoder")[0]) == own_vaes.HIDDEN
    assert len(read(seeded(OneTensor), encode="encoder")[0]) == 6


@pytest.mark.parametrize("make", [own_vaes.SampleFirstInTuple, own_vaes.LogDeviationBeforeMean])
def test_tensors_without_names_from_a_named_method_are_told_apart(make):
    module = seeded(make)
    rows, warned = read(module, encode="encode", layers="decoder.?")
    assert_same(rows, true_rows(module))
    assert not warned


@pytest.mark.parametrize("make", [own_vaes.SampleFirstInTuple, own_codes.VQVAEWithEncode])
def test_an_encoder_that_samples_or_quantises_needs_no_decoder(make):
    class Module(make):
        def validation_step(self, batch, batch_idx):
            pass

    module = seeded(Module)
    del module.decoder
    rows, warned = read(module)
    assert_same(rows, true_rows(module))
    assert not warned


class Pair(OneTensor):
    def encode(self, x):
        return self.encoder(x).chunk(2, 1)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (Pair, "from encode() on the inputs, .* sampled, checked against what 'decoder' gets;"),
        (own_vaes.TwoHeads, "what 'decoder' gets, after 'fc_mu', 'fc_var', .* found by running"),
        (own_codes.OneSequence, r"narrowest place before the reconstruction \(assumed"),
        (toys.Linear, "assumed by its name, and not checked"),
    ],
)
def test_the_first_line_says_what_was_checked(make, said, capsys):
    read(seeded(make), toys.loader() if make is toys.Linear else None)
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(said.replace("encode()", r"encode\(\)"), line)


def test_a_guess_that_passes_the_check_gives_the_same_bits_as_before():
    module = seeded(Pair)
    assert np.array_equal(read(module)[0], true_rows(module))


def test_a_decoder_that_never_runs_leaves_a_guess_and_a_warning():
    module = toys.holding(encoder=toys.FixedEncoder(), decoder=nn.Linear(3, 2))
    _, (warning,) = read(module, toys.loader())
    assert "assumed to be the output of the submodule 'encoder'" in warning


def test_a_spread_that_is_never_sampled_with_is_said_to_be_assumed():
    class Model(nn.Module):
        def __init__(self):
            super().__init__()
            self.encoder, self.decoder = toys.FixedEncoder(), nn.Linear(3, 2)

        def encode(self, x):
            return self.encoder(x)

        def forward(self, x):
            return self.decoder(self.encode(x)[0])

    with toys.warnings_of_ours() as warned:
        evaluation = evaluate_model(Model(), toys.loader(2000, 500), **QUICK)
    np.testing.assert_allclose(evaluation.latent_factor.mean, toys.TRUE_MI, atol=0.06)
    assert ["assumed to be a log variance" in each for each in warned] == [True]


def test_a_mean_that_cannot_be_had_is_not_passed_over():
    _, (warning,) = read(seeded(own_vaes.RejectionSampling), posterior="mean")
    assert "not their mean" in warning


def test_rows_that_are_sorted_inside_are_refused_with_a_line_that_works():
    class Module(own_vaes.NoNames):
        def forward(self, x):
            return super().forward(x[x.sum(1).argsort()])

    module = seeded(Module)
    with pytest.raises(ValueError, match=r"sorts, shuffles or picks.*encode=lambda module, batch"):
        read(module)
    assert len(true_rows(module)) == 3


def test_a_packed_sequence_is_put_back_in_order():
    class Module(OneTensor):
        input_shape = (4, 3)

        def __init__(self):
            super().__init__()
            self.rnn = nn.GRU(3, 6, batch_first=True)
            del self.encoder

        def truth(self, batch):
            lengths = 1 + (3 * batch[0][:, 0, 0]).long()
            packed = nn.utils.rnn.pack_padded_sequence(batch[0], lengths, True, False)
            return self.rnn(packed)[1][0].chunk(2, 1)

        def loss(self, batch):
            return self.decoder(sampled(*self.truth(batch))).sum()

    module = seeded(Module)
    assert_same(read(module)[0], true_rows(module))


def test_a_skip_connection_is_named():
    class Module(own_codes.Plain):
        input_shape = (1, 8, 8)

        def __init__(self):
            super().__init__()
            del self.encoder, self.decoder
            self.enc1, self.enc2 = nn.Conv2d(1, 2, 1), nn.Conv2d(2, 3, 4, 4)
            self.dec1, self.dec2 = nn.ConvTranspose2d(3, 2, 4, 4), nn.Conv2d(4, 1, 1)

        def forward(self, x):
            early = self.enc1(x)
            return self.dec2(torch.cat([self.dec1(self.enc2(early)), early], 1))

    rows, (warning,) = read(seeded(Module))
    assert len(rows) == 3 * 2 * 2
    assert "skip connection" in warning


@pytest.mark.parametrize(
    "is_training", [lambda module: module.trainer.training, lambda module: module.encoder.training]
)
def test_noise_that_a_factor_of_zero_switches_off_in_validation(is_training):
    class Module(OneTensor):
        def forward(self, x):
            mean, log_variance = self.encoder(x).chunk(2, 1)
            deviation = is_training(self) * (log_variance / 2).exp()
            return self.decoder(mean + deviation * torch.randn_like(mean))

    module = seeded(Module)
    assert_same(read(module)[0], true_rows(module))


def test_a_quantiser_is_read_after_its_own_projection():
    class Rounding(nn.Linear):
        def forward(self, z):
            return super().forward(z + ((30 * z).round() - z).detach())

    class Module(own_codes.Plain):
        def __init__(self):
            super().__init__()
            self.quantiser, self.decoder = Rounding(3, 5), perceptron(5, WIDTH)

        def code(self, z):
            return self.quantiser(z)

    module = seeded(Module)
    assert_same(read(module)[0], true_rows(module))


class Noise(nn.Module):
    def forward(self, x):
        return x + torch.randn_like(x) * self.training


@pytest.mark.parametrize("place", ["encoder", "decoder"])
def test_noise_within_an_encoder_or_a_decoder_is_no_posterior(place):
    module = seeded(own_codes.Plain)
    getattr(module, place).insert(1, Noise().eval())
    assert_same(read(module)[0], true_rows(module))


def test_a_frozen_encoder_is_not_traded_for_a_head_of_its_build():
    module = toys.holding(encoder=nn.Linear(2, 2).requires_grad_(False), head=nn.Linear(2, 2))
    expected = read(module, toys.loader(), encode=lambda m, batch: m.encoder(batch[0]))[0]
    assert_same(read(module, toys.loader())[0], expected)


# What it costs, and what it leaves


def count_calls(make, n_batches):
    module, counts = seeded(make), Counter()
    for name in ("encoder", "decoder"):
        getattr(module, name).register_forward_hook(lambda *_, name=name: counts.update([name]))
    columns = (each[: 16 * n_batches - 5].split(16) for each in classes_in(module.input_shape))
    read(module, DataLoader(list(zip(*columns, strict=True)), None))
    return counts


@pytest.mark.parametrize(
    ("make", "encoder_calls"),
    [
        (OneTensor, 1),
        (own_vaes.SamplesOnlyInTraining, 1),
        (own_vaes.ValidatesOnTheMean, 1),
        (own_vaes.SampleFirstInTuple, 1),
        (own_codes.VQVAE, 1),
        (Pair, 2),  # `encode` is called, as well as the step
    ],
)
def test_later_batches_run_the_model_no_further_time(make, encoder_calls):
    few, many = count_calls(make, 3), count_calls(make, 9)
    assert many - few == {"encoder": 6 * encoder_calls, "decoder": 6}
    assert few["decoder"] <= 3 + 3 + 2  # the batches, the search for latents, and their layout


def test_a_step_is_not_seen_to_run_twice():
    from torchmetrics import MeanMetric

    outside = []

    class Module(own_codes.Plain):
        def __init__(self):
            super().__init__()
            self.error, self.kept, self.n_batches = MeanMetric(), [], 0

        def validation_step(self, batch, batch_idx):
            self.n_batches += 1
            self.kept.append(batch_idx)
            self.error.update(float(batch_idx))
            self.log("index", float(batch_idx), batch_size=1)
            outside.append(self.loss(batch))

        def training_step(self, batch, batch_idx):
            outside.append(self.loss(batch))

    module = seeded(Module)
    runner = toys.trainer(LatentMICallback(**QUICK))
    (logged,) = runner.validate(module, module.batches(), verbose=False)
    assert (module.n_batches, module.kept, len(outside)) == (5, [0, 1, 2, 3, 4], 5)
    assert logged["index"] == module.error.compute() == 2


def test_a_training_step_that_is_rehearsed_trains_nothing_and_uses_nothing_up():
    class Module(own_vaes.FactorVAE):
        def on_train_start(self):
            self.others = iter(range(1000))
            self.schedule = torch.optim.lr_scheduler.StepLR(self.trainer.optimizers[0], 1, 0.9)

        def training_step(self, batch, batch_idx):
            self.critic.requires_grad_(False)
            self.trainer.optimizers[0].step()
            self.schedule.step()
            self.zero_grad(set_to_none=False)
            z = sampled(*self.encoder(batch[0]).chunk(2, 1))
            self.manual_backward((self.decoder(z) - batch[0]).square().mean() * next(self.others))
            self.critic.requires_grad_(True)

    verdict = judged(Module)
    assert verdict.is_right
    assert verdict.is_harmless


def test_a_classifier_is_looked_into_once():
    counts = []
    for n_epochs in (1, 3):
        calls = []
        module = toys.holding(lambda m, batch: m.backbone(batch[0]), backbone=perceptron(2, 2))
        module.backbone.register_forward_hook(lambda *_, calls=calls: calls.append(0))
        toys.fit(LatentMICallback(**QUICK), module=module, max_epochs=n_epochs)
        counts.append(len(calls))
    assert counts[1] - counts[0] == 2 * 3
