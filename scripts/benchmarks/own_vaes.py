"""Models that sample their latents, each written in another style."""

from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from autoencoder_check import BATCH_SIZE, N_CLASSES, SIDE, WIDTH, Autoencoder, classes_in
from torch import Tensor, nn
from torch.distributions import Bernoulli, Beta, Independent, MultivariateNormal, Normal
from torch.nn.functional import gumbel_softmax, mse_loss, one_hot, softplus
from torch.utils.data import DataLoader

HIDDEN, LATENTS = 16, 3
NARROW = -4.0  # added to a log variance, so that a sample shows which input it came from


def perceptron(n_in: int, n_out: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(n_in, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, n_out))


def sampled(mean: Tensor, log_variance: Tensor) -> Tensor:
    return mean + torch.exp(0.5 * log_variance) * torch.randn_like(mean)


class OneTensor(Autoencoder):
    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.decoder = perceptron(WIDTH, 2 * LATENTS), perceptron(LATENTS, WIDTH)

    def truth(self, batch: Any) -> Any:
        return self.encoder(batch[0]).chunk(2, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(sampled(*self.encoder(x).chunk(2, 1)))


class InterleavedAndInPlace(OneTensor):
    def truth(self, batch: Any) -> Any:
        return self.encoder(batch[0]).view(-1, LATENTS, 2).unbind(2)

    def forward(self, x: Tensor) -> Tensor:
        mean, log_variance = self.encoder(x).view(x.size(0), LATENTS, 2).unbind(2)
        std = log_variance.mul(0.5).exp_()
        return self.decoder(std.data.new(std.size()).normal_().mul(std).add_(mean))


class SamplesOnlyInTraining(OneTensor):
    def forward(self, x: Tensor) -> Tensor:
        both = self.encoder(x)
        mean, log_variance = both[:, :LATENTS], both[:, LATENTS:]
        return self.decoder(sampled(mean, log_variance) if self.training else mean)


class ValidatesOnTheMean(OneTensor):
    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self.log("loss", mse_loss(self.decoder(self.encoder(batch[0])[:, :LATENTS]), batch[0]))


class NoiseFromNumPy(OneTensor):
    def forward(self, x: Tensor) -> Tensor:
        mean, log_variance = self.encoder(x).chunk(2, 1)
        noise = torch.Tensor(np.random.normal(size=(len(x), LATENTS)))  # noqa: NPY002
        return self.decoder(noise * torch.exp(log_variance / 2) + mean)


class ManySamples(OneTensor):
    """As an importance-weighted autoencoder has them."""

    def loss(self, batch: Any) -> Tensor:
        mean, log_variance = self.encoder(batch[0]).chunk(2, 1)
        z = Normal(mean, (log_variance / 2).exp()).rsample((5,))
        return (self.decoder(z) - batch[0]).square().mean()


class ManySamplesFolded(OneTensor):
    def loss(self, batch: Any) -> Tensor:
        x = batch[0].repeat_interleave(5, 0)
        return mse_loss(self(x), x)


class FactorVAE(OneTensor):
    """Two optimizers by hand, a second pass for the discriminator, and nothing that validates."""

    validation_step = pl.LightningModule.validation_step  # type: ignore[assignment]
    forward = pl.LightningModule.forward

    def __init__(self) -> None:
        super().__init__()
        self.critic, self.automatic_optimization = perceptron(LATENTS, 1), False

    def training_step(self, batch: Any, batch_idx: int) -> None:
        of_vae, of_critic = self.optimizers()  # type: ignore[attr-defined]
        self.toggle_optimizer(of_vae)
        of_vae.zero_grad()
        z = sampled(*self.encoder(batch[0]).chunk(2, 1))
        self.manual_backward(mse_loss(self.decoder(z), batch[0]) + self.critic(z).mean())
        of_vae.step()
        self.untoggle_optimizer(of_vae)
        z = sampled(*self.encoder(batch[0]).chunk(2, 1)).detach()
        shuffled = torch.stack([column[torch.randperm(len(z))] for column in z.T], 1)
        of_critic.zero_grad()
        self.manual_backward((softplus(-self.critic(z)) + softplus(self.critic(shuffled))).mean())
        of_critic.step()

    def configure_optimizers(self) -> Any:
        of_vae = [*self.encoder.parameters(), *self.decoder.parameters()]
        return [torch.optim.Adam(each, 3e-3) for each in (of_vae, self.critic.parameters())]


class EncodesHalfOfABatch(OneTensor):
    def loss(self, batch: Any) -> Tensor:
        half = batch[0][torch.randperm(len(batch[0]))[: len(batch[0]) // 2]]
        return mse_loss(self(half), half)


class DecodesPartOfTheSample(OneTensor):
    def __init__(self) -> None:
        super().__init__()
        self.decoder, self.classifier = perceptron(LATENTS - 1, WIDTH), nn.Linear(1, N_CLASSES)

    def loss(self, batch: Any) -> Tensor:
        z = sampled(*self.encoder(batch[0]).chunk(2, 1))
        error = mse_loss(self.decoder(z[:, 1:]), batch[0])
        return error + nn.functional.cross_entropy(self.classifier(z[:, :1]), batch[1])


class DecodesByAFormula(OneTensor):
    def __init__(self) -> None:
        super().__init__()
        del self.decoder

    def forward(self, x: Tensor) -> Tensor:
        height, frequency, phase = sampled(*self.encoder(x).chunk(2, 1)).split(1, 1)
        return height * torch.sin(frequency * torch.linspace(0, 1, WIDTH) + phase)


class WithAGAN(OneTensor):
    """It decodes the prior first, adds noise for its critic, and encodes its own output."""

    def __init__(self) -> None:
        super().__init__()
        self.critic = perceptron(WIDTH, 1)

    def loss(self, batch: Any) -> Tensor:
        fakes = self.critic(self.decoder(torch.randn(len(batch[0]), LATENTS))).mean()
        output = self(batch[0])
        again = sampled(*self.encoder(output).chunk(2, 1)).square().mean()
        noisy = self.critic(output + torch.randn_like(output) / 10).mean()
        return mse_loss(output, batch[0]) + fakes + again + noisy


class TwoHeads(Autoencoder):
    """As PyTorch-VAE has it, but without its `encode`: the decoder starts before 'decoder'."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(WIDTH, HIDDEN), nn.BatchNorm1d(HIDDEN), nn.Dropout())
        self.fc_mu, self.fc_var = nn.Linear(HIDDEN, LATENTS), nn.Linear(HIDDEN, LATENTS)
        self.fc_up, self.decoder = nn.Linear(LATENTS, HIDDEN), perceptron(HIDDEN, WIDTH)

    def truth(self, batch: Any) -> Any:
        hidden = self.encoder(batch[0])
        return self.fc_mu(hidden), self.fc_var(hidden)

    def forward(self, x: Tensor) -> Tensor:
        hidden = self.encoder(x)
        return self.decoder(self.fc_up(sampled(self.fc_mu(hidden), self.fc_var(hidden))))


class NoNames(Autoencoder):
    def __init__(self) -> None:
        super().__init__()
        self.fc1, self.fc21 = nn.Linear(WIDTH, HIDDEN), nn.Linear(HIDDEN, LATENTS)
        self.fc22, self.fc3 = nn.Linear(HIDDEN, LATENTS), perceptron(LATENTS, WIDTH)

    def posterior(self, x: Tensor) -> Normal:
        hidden = self.fc1(x).relu()
        return Normal(self.fc21(hidden), softplus(self.fc22(hidden)).clamp(max=0.7) + 1e-4)

    def truth(self, batch: Any) -> Any:
        return self.posterior(batch[0])

    def forward(self, x: Tensor) -> Tensor:
        return self.fc3(Independent(self.posterior(x), 1).rsample())


class SampleFirstInTuple(OneTensor):
    def encode(self, x: Tensor) -> tuple[Tensor, ...]:
        mean, log_variance = self.encoder(x).chunk(2, 1)
        return sampled(mean, log_variance), mean, log_variance

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.encode(x)[0])


class LogDeviationBeforeMean(OneTensor):
    def encode(self, x: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.encoder(x).chunk(2, 1))

    def truth(self, batch: Any) -> Any:
        return dict(zip(("log_std", "mean"), self.encode(batch[0]), strict=True))

    def forward(self, x: Tensor) -> Tensor:
        log_std, mean = self.encode(x)
        return self.decoder(torch.addcmul(mean, log_std.exp(), torch.randn(mean.shape)))


class ScalesItsInputsInTheStep(OneTensor):
    def encode(self, x: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.encoder(x).chunk(2, 1))

    def truth(self, batch: Any) -> Any:
        return self.encode(2 * batch[0] - 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(sampled(*self.encode(2 * x - 1)))


class OneDeviationThatShrinks(Autoencoder):
    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.decoder = perceptron(WIDTH, LATENTS), perceptron(LATENTS, WIDTH)
        self.deviation = 1.0

    def on_train_epoch_start(self) -> None:
        self.deviation /= 3

    def truth(self, batch: Any) -> Any:
        return Normal(self.encoder(batch[0]), self.deviation)

    def forward(self, x: Tensor) -> Tensor:
        mean = self.encoder(x)
        return self.decoder(mean + self.deviation * torch.randn_like(mean))


class Conditional(Autoencoder):
    """The label goes to both halves, and must not be read as a latent."""

    def __init__(self) -> None:
        super().__init__()
        self.recognise = perceptron(WIDTH + N_CLASSES, 2 * LATENTS)
        self.label, self.decoder = nn.Embedding(N_CLASSES, LATENTS), perceptron(LATENTS + 4, WIDTH)

    def truth(self, batch: Any) -> Any:
        return self.recognise(torch.cat([batch[0], one_hot(batch[1], N_CLASSES)], 1)).chunk(2, 1)

    def loss(self, batch: Any) -> Tensor:
        x, y = batch
        z = sampled(*self.recognise(torch.cat([x, one_hot(y, N_CLASSES)], 1)).chunk(2, 1))
        return mse_loss(self.decoder(torch.cat([z + self.label(y), one_hot(y, N_CLASSES)], 1)), x)


class BroadcastDecoder(OneTensor):
    """Its decoder gets a copy of the sample at each query, as the IVE's does."""

    def __init__(self) -> None:
        super().__init__()
        self.decoder = perceptron(LATENTS + 1, 1)

    def forward(self, x: Tensor) -> Tensor:
        z = sampled(*self.encoder(x).chunk(2, 1))[:, None].expand(-1, WIDTH, -1)
        queries = torch.linspace(0, 1, WIDTH).expand(len(x), -1)[..., None]
        return self.decoder(torch.cat([z, queries], 2))[..., 0]


class ContentAndStyle(Autoencoder):
    def __init__(self) -> None:
        super().__init__()
        self.content, self.style = perceptron(WIDTH, 2 * LATENTS), perceptron(WIDTH, 4)
        self.from_content, self.from_style = nn.Linear(LATENTS, HIDDEN), nn.Linear(2, HIDDEN)
        self.out = perceptron(HIDDEN, WIDTH)

    def truth(self, batch: Any) -> Any:
        groups = self.content(batch[0]).chunk(2, 1), self.style(batch[0]).chunk(2, 1)
        return [torch.cat(parts, 1) for parts in zip(*groups, strict=True)]

    def forward(self, x: Tensor) -> Tensor:
        content, style = sampled(*self.content(x).chunk(2, 1)), sampled(*self.style(x).chunk(2, 1))
        return self.out(self.from_content(content) * self.from_style(style))


class FeatureMap(Autoencoder):
    input_shape = (1, SIDE, SIDE)

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(nn.Conv2d(1, 8, 2, 2), nn.SiLU(), nn.Conv2d(8, 4, 2, 2))
        self.post, self.decoder = nn.Conv2d(2, 2, 1), nn.ConvTranspose2d(2, 1, 4, 4)

    def truth(self, batch: Any) -> Any:
        return self.encoder(batch[0]).chunk(2, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.post(sampled(*self.encoder(x).chunk(2, 1))))


class Sentences(Autoencoder):
    """Batches differ in length, and the decoder is also shown the words."""

    def __init__(self) -> None:
        super().__init__()
        self.words, self.head = nn.Embedding(20, 8), nn.Linear(HIDDEN, 2 * LATENTS)
        self.encoder_rnn = nn.GRU(8, HIDDEN, batch_first=True)
        self.decoder_rnn = nn.GRU(8, HIDDEN, batch_first=True)
        self.start, self.scores = nn.Linear(LATENTS, HIDDEN), nn.Linear(HIDDEN, 20)

    def batches(self) -> Any:
        x, y = classes_in((WIDTH,))
        ids, sizes = (19 * x).long().split(BATCH_SIZE), range(WIDTH - 4, WIDTH + 1)
        parts = zip(ids, sizes, y.split(BATCH_SIZE), strict=True)
        return DataLoader([(own[:, :size], labels) for own, size, labels in parts], None)  # type: ignore[arg-type]

    def truth(self, batch: Any) -> Any:
        return self.head(self.encoder_rnn(self.words(batch[0]))[1][0]).chunk(2, 1)

    def loss(self, batch: Any) -> Tensor:
        words = self.words(batch[0])
        z = sampled(*self.head(self.encoder_rnn(words)[1].squeeze(0)).chunk(2, 1))
        scores = self.scores(self.decoder_rnn(words[:, :-1], self.start(z)[None])[0])
        return nn.functional.cross_entropy(scores.transpose(1, 2), batch[0][:, 1:])


class DrawnOtherwise(Autoencoder):
    """A posterior that is no Gaussian with independent latents."""

    is_truth_a_sample = True
    n_parameters, n_latents = 2 * LATENTS, LATENTS

    def __init__(self) -> None:
        super().__init__()
        self.encoder = perceptron(WIDTH, self.n_parameters)
        self.decoder = perceptron(self.n_latents, WIDTH)

    def draw(self, parameters: Tensor) -> Tensor:
        raise NotImplementedError

    def truth(self, batch: Any) -> Any:
        return self.draw(8 * self.encoder(batch[0]))

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.draw(8 * self.encoder(x)))


class Topics(DrawnOtherwise):
    def draw(self, parameters: Tensor) -> Tensor:
        mean, log_variance = parameters.chunk(2, 1)
        return sampled(mean, log_variance + NARROW).softmax(1)


class BetaPosterior(DrawnOtherwise):
    def draw(self, parameters: Tensor) -> Tensor:
        alpha, beta = (1 + 10 * softplus(parameters)).chunk(2, 1)
        return Beta(alpha, beta).rsample()


class FullCovariance(DrawnOtherwise):
    n_parameters = LATENTS + LATENTS**2

    def draw(self, parameters: Tensor) -> Tensor:
        lower = parameters[:, LATENTS:].view(-1, LATENTS, LATENTS).tril(-1) + torch.eye(LATENTS)
        return MultivariateNormal(parameters[:, :LATENTS], scale_tril=lower / 5).rsample()


class Bits(DrawnOtherwise):
    n_parameters = LATENTS

    def draw(self, parameters: Tensor) -> Tensor:
        chances = parameters.sigmoid()
        return Bernoulli(chances).sample() + chances - chances.detach()


class GaussianAndGumbel(DrawnOtherwise):
    n_parameters, n_latents = 2 * LATENTS + 4, LATENTS + 4

    def draw(self, parameters: Tensor) -> Tensor:
        mean, log_variance, logits = parameters.split([LATENTS, LATENTS, 4], 1)
        classes = gumbel_softmax(logits, 0.5, hard=True)
        return torch.cat([sampled(mean, log_variance + NARROW), classes], 1)


class RejectionSampling(DrawnOtherwise):
    def draw(self, parameters: Tensor) -> Tensor:
        mean, log_variance = parameters.chunk(2, 1)
        noise = torch.randn_like(mean)
        while (is_far := noise.abs() > 1).any():
            noise = torch.where(is_far, torch.randn_like(mean), noise)
        return mean + noise * ((log_variance + NARROW) / 2).exp()


class CouplingFlow(DrawnOtherwise):
    def __init__(self) -> None:
        super().__init__()
        self.shift = perceptron(1, LATENTS - 1)

    def draw(self, parameters: Tensor) -> Tensor:
        mean, log_variance = parameters.chunk(2, 1)
        kept, moved = sampled(mean, log_variance + NARROW).split([1, LATENTS - 1], 1)
        return torch.cat([kept, moved + 5 * self.shift(kept)], 1)


class Ladder(Autoencoder):
    """The lower latents are drawn given the upper ones, and only they reach the decoder."""

    is_truth_a_sample = True

    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.top = perceptron(WIDTH, HIDDEN), nn.Linear(HIDDEN, 4)
        self.bottom, self.decoder = nn.Linear(HIDDEN + 2, 2 * LATENTS), perceptron(LATENTS, WIDTH)

    def both(self, x: Tensor) -> tuple[Tensor, Tensor]:
        hidden = 8 * self.encoder(x)
        upper = sampled(*self.top(hidden).chunk(2, 1))
        return sampled(*self.bottom(torch.cat([hidden, upper], 1)).chunk(2, 1)), upper

    def truth(self, batch: Any) -> Any:
        return torch.cat(self.both(batch[0])[::-1], 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.both(x)[0])


MODELS = [
    *(OneTensor, InterleavedAndInPlace, SamplesOnlyInTraining, ValidatesOnTheMean, NoiseFromNumPy),
    *(ManySamples, ManySamplesFolded, FactorVAE, TwoHeads, NoNames, SampleFirstInTuple),
    *(LogDeviationBeforeMean, ScalesItsInputsInTheStep, OneDeviationThatShrinks, Conditional),
    *(BroadcastDecoder, ContentAndStyle, FeatureMap, Sentences, Topics, BetaPosterior),
    *(FullCovariance, Bits, GaussianAndGumbel, CouplingFlow, Ladder, RejectionSampling),
    *(EncodesHalfOfABatch, DecodesPartOfTheSample, DecodesByAFormula, WithAGAN),
]
