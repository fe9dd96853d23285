"""Models that quantise their latents, leave them as they are, or have no decoder."""

from copy import deepcopy
from typing import Any

import pytorch_lightning as pl
import torch
from autoencoder_check import BATCH_SIZE, SIDE, WIDTH, Autoencoder, classes_in
from own_vaes import HIDDEN, LATENTS, perceptron
from torch import Tensor, nn
from torch.nn.functional import cosine_similarity, mse_loss, normalize, one_hot
from torch.utils.data import DataLoader, TensorDataset

N_CODES = 8


class Quantiser(nn.Module):
    """For maps, with a one-hot product, as van den Oord et al. (2017) have it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.codebook = nn.Parameter(torch.randn(N_CODES, width) / 4)

    def numbers(self, z: Tensor) -> Tensor:
        flat, book = z.permute(0, 2, 3, 1).reshape(-1, z.shape[1]), self.codebook
        return (flat.square().sum(1, True) + book.square().sum(1) - 2 * flat @ book.T).argmin(1)

    def forward(self, z: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        numbers = self.numbers(z)
        chosen = torch.zeros(len(numbers), N_CODES).scatter_(1, numbers[:, None], 1)
        quantised = (chosen @ self.codebook).view(len(z), *z.shape[2:], -1).permute(0, 3, 1, 2)
        return z + (quantised - z).detach(), mse_loss(quantised, z), numbers


class VQVAE(Autoencoder):
    input_shape, width, stride = (1, SIDE, SIDE), 4, 4

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Conv2d(1, self.width, self.stride, self.stride)
        self.quantiser = Quantiser(self.width)
        self.decoder = nn.ConvTranspose2d(self.width, 1, self.stride, self.stride)

    def truth(self, batch: Any) -> Any:
        return self.quantiser(self.encoder(batch[0]))[0]

    def loss(self, batch: Any) -> Tensor:
        quantised, commitment, _ = self.quantiser(self.encoder(batch[0]))
        return mse_loss(self.decoder(quantised), batch[0]) + commitment


class VQVAEWithEncode(VQVAE):
    def encode(self, x: Tensor) -> Any:
        return self.quantiser(self.encoder(x))


class WideVQVAE(VQVAE):
    """Its map is too wide to take as it is, and codes must not be averaged."""

    width, stride = 64, 2

    def truth(self, batch: Any) -> Any:
        return self.quantiser.numbers(self.encoder(batch[0])).view(len(batch[0]), -1)


class Plain(Autoencoder):
    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.decoder = perceptron(WIDTH, LATENTS), perceptron(LATENTS, WIDTH)

    def code(self, z: Tensor) -> Tensor:
        return z

    def truth(self, batch: Any) -> Any:
        return self.code(self.encoder(batch[0]))

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.code(self.encoder(x)))


class OnASphere(Plain):
    def code(self, z: Tensor) -> Tensor:
        return normalize(z)


class FiniteScalar(Plain):
    def code(self, z: Tensor) -> Tensor:
        bounded = 3 * (8 * z).tanh()
        return (bounded + (bounded.round() - bounded).detach()) / 3


class Signs(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, z: Tensor) -> Tensor:
        return torch.where(z > 0, 1.0, -1.0)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> Tensor:
        return gradients[0]


class Binary(Plain):
    def __init__(self) -> None:
        super().__init__()
        self.encoder.append(nn.BatchNorm1d(LATENTS, momentum=0.5))

    def code(self, z: Tensor) -> Tensor:
        return Signs.apply(z)


class ResidualCodes(Plain):
    """Two codebooks in buffers, which follow their inputs whenever the model trains."""

    books: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("books", torch.randn(2, N_CODES, LATENTS) / 4)

    def code(self, z: Tensor) -> Tensor:
        total, rest = torch.zeros_like(z), z.detach()
        for book in self.books:
            numbers = torch.cdist(rest, book).argmin(1)
            entries = book[numbers]
            if self.training:
                book += one_hot(numbers, N_CODES).float().T @ (rest - entries) / len(z)
            total, rest = total + entries, rest - entries
        return z + (total - z).detach()


class QuantisesAfterAWarmUp(FiniteScalar):
    is_warm = False

    def on_train_epoch_start(self) -> None:
        self.is_warm = self.current_epoch > 0

    def code(self, z: Tensor) -> Tensor:
        return super().code(z) if self.is_warm else z


class TopK(Plain):
    """A sparse autoencoder, with more latents than inputs."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.decoder = perceptron(WIDTH, 32), perceptron(32, WIDTH)

    def code(self, z: Tensor) -> Tensor:
        values, places = z.topk(4)
        return torch.zeros_like(z).scatter(1, places, values)


class TiedWeights(Autoencoder):
    """It has more latents than inputs, and no submodule at all."""

    def __init__(self) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.randn(WIDTH, 20) / 3)
        self.bias = nn.Parameter(torch.zeros(WIDTH))

    def truth(self, batch: Any) -> Any:
        return ((batch[0] - self.bias) @ self.weights).relu()

    def forward(self, x: Tensor) -> Tensor:
        return ((x - self.bias) @ self.weights).relu() @ self.weights.T + self.bias


class OneSequence(Autoencoder):
    def __init__(self) -> None:
        super().__init__()
        self.net = nn.Sequential(
            *perceptron(WIDTH, LATENTS), nn.Tanh(), *perceptron(LATENTS, WIDTH)
        )

    def truth(self, batch: Any) -> Any:
        return self.net[:4](batch[0])

    def forward(self, x: Tensor) -> Tensor:
        return self.net(x)


class LayersAroundTheCode(Autoencoder):
    input_shape = (1, SIDE, SIDE)

    def __init__(self) -> None:
        super().__init__()
        self.encoder, self.decoder = nn.Conv2d(1, 4, 2, 2), nn.ConvTranspose2d(4, 1, 2, 2)
        self.down, self.up = nn.Linear(64, LATENTS), nn.Linear(LATENTS, 64)

    def truth(self, batch: Any) -> Any:
        return self.down(self.encoder(batch[0]).flatten(1))

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.up(self.down(self.encoder(x).flatten(1))).view(-1, 4, 4, 4))


class CodeAndExtra(Plain):
    """Two tensors of one shape, which are no mean and log variance."""

    def encode(self, x: Tensor) -> tuple[Tensor, Tensor]:
        before = self.encoder(x)
        return before.tanh(), before

    def truth(self, batch: Any) -> Any:
        return self.encode(batch[0])[0]

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.encode(x)[0])


class DenoisesInTraining(Plain):
    """Laid out as Lightning's first example: `forward` only encodes, and nothing validates."""

    validation_step = pl.LightningModule.validation_step  # type: ignore[assignment]

    def forward(self, x: Tensor) -> Tensor:
        return self.encoder(x)

    def loss(self, batch: Any) -> Tensor:
        return mse_loss(self.decoder(self(batch[0] + torch.randn_like(batch[0]) / 5)), batch[0])


class BYOL(Autoencoder):
    """The target comes first, and is frozen by nothing but `no_grad`."""

    def __init__(self) -> None:
        super().__init__()
        self.slow_encoder = perceptron(WIDTH, HIDDEN)
        self.online_encoder, self.predictor = (
            deepcopy(self.slow_encoder),
            perceptron(HIDDEN, HIDDEN),
        )

    def batches(self) -> Any:
        x, y = classes_in(self.input_shape)
        return DataLoader(TensorDataset(x, x.flip(1), y), BATCH_SIZE)

    def truth(self, batch: Any) -> Any:
        return self.online_encoder(batch[0])

    def loss(self, batch: Any) -> Tensor:
        with torch.no_grad():
            target = self.slow_encoder(batch[1])
        return -cosine_similarity(self.predictor(self.online_encoder(batch[0])), target).mean()

    def configure_optimizers(self) -> Any:
        learning = [*self.online_encoder.parameters(), *self.predictor.parameters()]
        return torch.optim.Adam(learning, 3e-3)


MODELS = [
    *(VQVAE, VQVAEWithEncode, WideVQVAE, FiniteScalar, Binary, ResidualCodes),
    *(QuantisesAfterAWarmUp, Plain, OnASphere, TopK, TiedWeights, OneSequence),
    *(LayersAroundTheCode, CodeAndExtra, DenoisesInTraining, BYOL),
]
