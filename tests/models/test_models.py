import pytest
import torch
from lightning_gmmmi.models import IVE, BetaVAE, SpectraVAE
from torch.distributions import Bernoulli, Normal, kl_divergence

pytestmark = pytest.mark.filterwarnings("ignore:You are trying to `self.log")


@pytest.mark.parametrize("likelihood", ["mse", "bernoulli"])
@pytest.mark.parametrize(("warmup_steps", "beta"), [(0, 3.0), (9, 0.3)])
def test_the_loss_is_the_error_plus_beta_kl(likelihood, warmup_steps, beta):
    torch.manual_seed(0)
    model = BetaVAE((1, 8, 8), 4, likelihood=likelihood, beta=3.0, warmup_steps=warmup_steps)
    torch.nn.init.normal_(model.encoder.head.bias)
    images = torch.rand(5, 1, 8, 8).round()
    torch.manual_seed(1)
    mean, log_variance = model.encode(images)
    posterior = Normal(mean, (log_variance / 2).exp())
    decoded = model.decode(posterior.rsample())
    errors = (
        (decoded - images) ** 2 if likelihood == "mse" else -Bernoulli(decoded).log_prob(images)
    )
    expected = (errors.sum() + beta * kl_divergence(posterior, Normal(0, 1)).sum()) / 5
    torch.manual_seed(1)
    assert model.training_step([images]).item() == pytest.approx(expected.item(), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "shape"), [(BetaVAE, (3, 64, 64)), (SpectraVAE, (4300,)), (SpectraVAE, (37,))]
)
def test_decoding_restores_the_shape(model, shape):
    model = model(shape)
    assert model.decode(model.encode(torch.zeros(2, *shape))[0]).shape == (2, *shape)


@pytest.mark.parametrize("shape", [(16, 16, 16), (13,)])
def test_the_ive_answers_each_query_on_its_own(shape):
    torch.manual_seed(0)
    model = IVE(shape)
    latents, queries = model.encode(torch.rand(4, *shape))[0], torch.rand(4, 13)
    together = model.decode(latents, queries)
    torch.testing.assert_close(model.decode(latents, queries[:, 5:6]), together[:, 5:6])
    assert together.std(1).min() > 0


@pytest.mark.parametrize(
    ("model", "shape"), [(BetaVAE, (3, 28, 28)), (IVE, (4, 4)), (SpectraVAE, (4, 4))]
)
def test_a_shape_that_does_not_fit_says_what_would(model, shape):
    with pytest.raises(ValueError, match="Expected"):
        model(shape)
