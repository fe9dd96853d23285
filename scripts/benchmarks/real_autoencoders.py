"""A bare callback on real data, beside one that is given the true latents.

    make autoencoders-on-real-data

A FactorVAE with manual optimisation and a VQ-VAE train on dSprites, and scvi-tools' SCVI on cells.
Each also gets a random label, whose MI is 0. GMMMI_DATA names the folder of the data.
"""

import logging
import os
import sys
import tempfile
import warnings
from contextlib import chdir
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from autoencoder_check import QUIET, Autoencoder
from own_codes import Quantiser
from own_vaes import perceptron, sampled
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, mse_loss, softplus
from torch.utils.data import DataLoader

from lightning_gmmmi import Evaluation, GMMMIWarning, LatentMICallback

DATA = Path(os.environ.get("GMMMI_DATA", "../shared/data")).resolve()
N_HELD_OUT, N_EPOCHS, N_LATENTS = 3000, 4, 6
FACTORS = "shape", "scale", "orientation", "x", "y"


def dense(*sizes: int) -> nn.Sequential:
    layers = [(nn.Linear(*pair), nn.ReLU()) for pair in pairwise(sizes)]
    return nn.Sequential(*[layer for pair in layers for layer in pair][:-1])


def reconstruction_error(logits: Tensor, images: Tensor) -> Tensor:
    errors = binary_cross_entropy_with_logits(logits.view_as(images), images, reduction="sum")
    return errors / len(images)


class FactorVAE(Autoencoder):
    """Kim and Mnih (2018). Half of each batch is kept for the discriminator."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(nn.Flatten(), *dense(32 * 32, 256, 128, 2 * N_LATENTS))
        self.decoder, self.critic = dense(N_LATENTS, 128, 256, 32 * 32), perceptron(N_LATENTS, 1)
        self.automatic_optimization = False

    def truth(self, batch: Any) -> Any:
        return self.encoder(batch[0]).chunk(2, 1)

    def bound(self, images: Tensor) -> tuple[Tensor, Tensor]:
        mean, log_variance = self.encoder(images).chunk(2, 1)
        z = sampled(mean, log_variance)
        kl = (mean.square() + log_variance.exp() - log_variance - 1).sum(1).mean() / 2
        return reconstruction_error(self.decoder(z), images) + kl, z

    def loss(self, batch: Any) -> Tensor:
        return self.bound(batch[0])[0]

    def training_step(self, batch: Any, batch_idx: int) -> None:
        of_vae, of_critic = self.optimizers()  # type: ignore[attr-defined]
        first, second = batch[0].chunk(2)
        bound, z = self.bound(first)
        of_vae.zero_grad()
        self.manual_backward(bound + 5 * self.critic(z).mean())
        of_vae.step()
        other = sampled(*self.encoder(second).chunk(2, 1)).detach()
        shuffled = torch.stack([column[torch.randperm(len(other))] for column in other.T], 1)
        of_critic.zero_grad()
        errors = softplus(-self.critic(z.detach())).mean() + softplus(self.critic(shuffled)).mean()
        self.manual_backward(errors)
        of_critic.step()

    def configure_optimizers(self) -> Any:
        of_vae = [*self.encoder.parameters(), *self.decoder.parameters()]
        return [torch.optim.Adam(each, 1e-3) for each in (of_vae, self.critic.parameters())]


class VQVAE(Autoencoder):
    """A grid of 4 x 4 codes, each a vector of this width."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            *(nn.Conv2d(1, 16, 4, 4), nn.ReLU(), nn.Conv2d(16, width, 2, 2), nn.BatchNorm2d(width))
        )
        self.quantiser, self.is_wide = Quantiser(width), 16 * width > 512
        self.decoder = nn.Sequential(
            nn.ConvTranspose2d(width, 16, 2, 2), nn.ReLU(), nn.ConvTranspose2d(16, 1, 4, 4)
        )

    def truth(self, batch: Any) -> Any:
        z = self.encoder(batch[0])
        return self.quantiser.numbers(z).view(len(z), -1) if self.is_wide else self.quantiser(z)[0]

    def loss(self, batch: Any) -> Tensor:
        quantised, commitment, _ = self.quantiser(self.encoder(batch[0]))
        return 10 * mse_loss(self.decoder(quantised), batch[0]) + commitment


def sprites() -> list[DataLoader[Any]]:
    """For training, and held out. The images are halved to 32 x 32."""
    with np.load(DATA / "dsprites" / "dsprites_subset.npz") as file:
        images = nn.functional.avg_pool2d(torch.from_numpy(file["imgs"])[:, None].float(), 2)
        classes = torch.from_numpy(file["latents_classes"])
    generator = torch.Generator().manual_seed(0)
    order = torch.randperm(len(images), generator=generator)
    labels = dict(zip(FACTORS, classes.T, strict=True))
    labels["random"] = torch.randint(4, order.shape, generator=generator)
    rows = [(images[i], {name: column[i] for name, column in labels.items()}) for i in order]
    return [DataLoader(own, 128) for own in (rows[N_HELD_OUT:], rows[:N_HELD_OUT])]  # type: ignore[arg-type]


def on_sprites(make: Any, callback: LatentMICallback) -> Evaluation:
    pl.seed_everything(0, verbose=False)
    options = {"max_epochs": N_EPOCHS, "check_val_every_n_epoch": N_EPOCHS, **QUIET}
    training, held_out = sprites()
    pl.Trainer(callbacks=[callback], **options).fit(make(), training, held_out)
    return callback.history[-1]


def on_cells(**options: Any) -> Evaluation:
    """The manual's recipe, with a further factor."""
    import anndata
    import scvi

    with np.load(DATA / "cells" / "cells.npz") as file:
        labels = {name: file[name].astype(str) for name in ("batch", "cell_line")}
        labels["random"] = np.random.default_rng(0).choice(list("abcd"), len(labels["batch"]))
        cells = anndata.AnnData(file["counts"].astype(np.float32), labels)
    scvi.settings.seed = 0
    scvi.model.SCVI.setup_anndata(
        cells, batch_key="batch", labels_key="cell_line", categorical_covariate_keys=["random"]
    )
    factors = ["labels", "batch", "extra_categorical_covs"]
    callback = LatentMICallback(factors=factors, **options)
    scvi.model.SCVI(cells).train(
        60,
        train_size=0.6,
        check_val_every_n_epoch=20,
        callbacks=[callback],
        enable_progress_bar=False,
    )
    return callback.history[-1]


def compare(name: str, bare: Evaluation, given: Evaluation) -> bool:
    """Whether each entry and each joint of the two agree within their error bars."""
    own, true = bare.latent_factor, given.latent_factor
    assert own is not None
    assert true is not None
    if own.shape != true.shape:
        print(f"{name}: {own.shape[0]} latents, and {true.shape[0]} are true")
        return False
    gaps = np.abs(own.mean - true.mean)
    print(f"{name}: {own.shape[0]} latents; entries differ by at most {gaps.max():.4f} nat")
    for factor, joint in bare.joint.items():
        print(f"    joint of {factor}: {joint}; given the true latents: {given.joint[factor]}")
    joints = [(each, given.joint[factor]) for factor, each in bare.joint.items()]
    are_close = all(abs(a.mean - b.mean) <= 2 * max(a.std, b.std) for a, b in joints)
    return are_close and bool((gaps <= 2 * np.maximum(own.std, true.std) + 1e-9).all())


def main() -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", GMMMIWarning)
    models = {"FactorVAE": FactorVAE, "VQ-VAE": lambda: VQVAE(2), "wide VQ-VAE": lambda: VQVAE(64)}
    agree = []
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, make in models.items():
            oracle = LatentMICallback(encode=lambda module, batch: module.truth(batch))
            both = on_sprites(make, LatentMICallback()), on_sprites(make, oracle)
            agree.append(compare(name, *both))
        posterior = on_cells(encode=lambda plan, batch: plan.module(batch)[0]["qz"])
        agree.append(compare("SCVI", on_cells(), posterior))
    sys.exit(not all(agree))


if __name__ == "__main__":
    main()
