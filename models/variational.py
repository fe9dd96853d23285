"""What the models share: a Gaussian posterior, and the loss error + β KL."""

from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn


class GaussianEncoder(nn.Module):
    """`body` maps inputs to (B, n_features); this gives the (B, D) mean and log variance."""

    def __init__(self, body: nn.Module, n_features: int, n_latents: int) -> None:
        super().__init__()
        self.body = body
        self.head = nn.Linear(n_features, 2 * n_latents)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        mean, log_variance = self.head(self.body(inputs)).chunk(2, dim=1)
        return mean, log_variance


class VariationalModel(LightningModule):
    """A subclass sets `encoder` and defines `error`. Batches start with the inputs.

    The error is summed over one example's outputs: the paper's MSE times their number, which only
    rescales β. β goes linearly from `initial_beta` to `beta` over `warmup_steps`.
    """

    encoder: GaussianEncoder

    def __init__(
        self, beta: float, warmup_steps: int, learning_rate: float, initial_beta: float = 0.0
    ) -> None:
        super().__init__()
        self.initial_beta = initial_beta
        self.beta, self.warmup_steps, self.learning_rate = beta, warmup_steps, learning_rate

    def encode(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.encoder(inputs)

    def error(self, latents: Tensor, batch: Any) -> Tensor:
        """(B,) errors of what `latents` decode to."""
        raise NotImplementedError

    def loss(self, batch: Any, stage: str) -> Tensor:
        mean, log_variance = self.encode(batch[0])
        latents = mean + torch.randn_like(mean) * (log_variance / 2).exp()
        error = self.error(latents, batch).mean()
        kl = (mean.square() + log_variance.exp() - log_variance - 1).sum(1).mean() / 2
        warmth = min(1.0, (self.global_step + 1) / (self.warmup_steps + 1)) if self.training else 1
        loss = error + (warmth * self.beta + (1 - warmth) * self.initial_beta) * kl
        terms = {f"{stage}/loss": loss, f"{stage}/error": error, f"{stage}/kl": kl}
        self.log_dict(terms, batch_size=len(mean), sync_dist=not self.training)
        return loss

    def training_step(self, batch: Any) -> Tensor:
        return self.loss(batch, "train")

    def validation_step(self, batch: Any) -> Tensor:
        return self.loss(batch, "val")

    def test_step(self, batch: Any) -> Tensor:
        return self.loss(batch, "test")

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.learning_rate)
