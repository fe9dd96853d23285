"""Models of real libraries, built small from their configs, each in a plain LightningModule."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import diffusers
import numpy as np
import pythae.models
import scvi
import torch
import vector_quantize_pytorch as vq
from autoencoder_check import BATCH_SIZE, SIDE, WIDTH, Autoencoder, classes_in
from lightly.loss import DINOLoss, NegativeCosineSimilarity, NTXentLoss
from lightly.models import modules as heads
from lightly.models.utils import deactivate_requires_grad, update_momentum
from own_vaes import HIDDEN, perceptron
from torch import Tensor, nn
from torch.nn.functional import mse_loss
from torch.utils.data import DataLoader

LATENTS = 4
Oracle = Callable[[Any, Any], Any]  # of the library's model and its inputs


def gaussian(model: Any, inputs: Any) -> Any:
    return model.encoder(inputs["data"])


def point(model: Any, inputs: Any) -> Any:
    return model.encoder(inputs["data"]).embedding


def given_to_decoder(model: Any, inputs: Any) -> Any:
    given = []
    with model.decoder.register_forward_pre_hook(lambda part, args: given.append(args[0])):
        model(inputs)
    return given[-1]


class Pythae(Autoencoder):
    input_shape = (1, SIDE, SIDE)

    def __init__(self, name: str, oracle: Oracle, **settings: Any) -> None:
        super().__init__()
        config = getattr(pythae.models, f"{name}_Config", None)
        config = config or getattr(pythae.models, f"{name}Config")
        sizes = {"input_dim": self.input_shape, "latent_dim": LATENTS}
        self.model = getattr(pythae.models, name)(config(**sizes, **settings))
        self.oracle, self.is_truth_a_sample = oracle, oracle is given_to_decoder
        self.needs_gradients = name in ("HVAE", "RAE_GP")
        for key, weights in self.model.encoder.named_parameters():  # a narrow posterior tells more
            if key.endswith(".bias") and key.startswith("log_"):
                nn.init.constant_(weights, -6.0 if key == "log_var.bias" else 100.0)

    def batches(self) -> Any:
        rows = [
            {"data": x, "labels": y} for x, y in zip(*classes_in(self.input_shape), strict=True)
        ]
        return DataLoader(rows, BATCH_SIZE)  # type: ignore[arg-type]

    def truth(self, batch: Any) -> Any:
        return self.oracle(self.model, batch)

    def loss(self, batch: Any) -> Tensor:
        with torch.set_grad_enabled(self.training or self.needs_gradients):
            return self.model(batch).loss

    def configure_optimizers(self) -> Any:
        return torch.optim.Adam(self.parameters(), 1e-3)


class Diffusers(Autoencoder):
    input_shape = (3, SIDE, SIDE)

    def __init__(self, make: Callable[[], Any], oracle: Oracle, **call: Any) -> None:
        super().__init__()
        self.vae, self.oracle, self.call = make(), oracle, call

    def truth(self, batch: Any) -> Any:
        return self.oracle(self.vae, batch[0])

    def loss(self, batch: Any) -> Tensor:
        return mse_loss(self.vae(batch[0], **self.call).sample, batch[0])


BLOCKS: dict[str, Any] = {
    "down_block_types": ("DownEncoderBlock2D",) * 2,
    "up_block_types": ("UpDecoderBlock2D",) * 2,
    **{"block_out_channels": (8, 8), "norm_num_groups": 4},
}
TINY: dict[str, Any] = {
    **dict.fromkeys(["encoder_block_out_channels", "decoder_block_out_channels"], (8, 8)),
    **dict.fromkeys(["num_encoder_blocks", "num_decoder_blocks"], (1, 1)),
}
DEEP_COMPRESSION: dict[str, Any] = {
    **dict.fromkeys(["encoder_block_out_channels", "decoder_block_out_channels"], (12, 24)),
    **dict.fromkeys(["encoder_layers_per_block", "decoder_layers_per_block"], (1, 1)),
    **dict.fromkeys(["encoder_qkv_multiscales", "decoder_qkv_multiscales"], ((), ())),
    "latent_channels": 4,
}


def latent_distribution(vae: Any, images: Tensor) -> Any:
    return vae.encode(images).latent_dist


def tiny_latents(vae: Any, images: Tensor) -> Any:
    """Its forward pass stores them as bytes on their way to the decoder."""
    stored = vae.scale_latents(vae.encode(images).latents).mul(255).round().byte()
    return vae.unscale_latents(stored / 255.0)


class Quantised(Autoencoder):
    """Two tokens of four units each, around a quantiser of vector-quantize-pytorch."""

    def __init__(self, make: Callable[[], nn.Module]) -> None:
        super().__init__()
        self.encoder = nn.Sequential(*perceptron(WIDTH, 2 * LATENTS), nn.BatchNorm1d(2 * LATENTS))
        self.quantizer, self.decoder = make(), perceptron(2 * LATENTS, WIDTH)

    def quantised(self, x: Tensor) -> Any:
        return self.quantizer(8 * self.encoder(x).view(len(x), 2, LATENTS))[0]

    def truth(self, batch: Any) -> Any:
        return self.quantised(batch[0])

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(self.quantised(x).flatten(1))


class TwoViews(Autoencoder):
    """Batches are ([view, view], label, file name), as lightly's data sets give them."""

    def batches(self) -> Any:
        rows = zip(*classes_in(self.input_shape), strict=True)
        return DataLoader([([x, x.flip(0)], y, "a.png") for x, y in rows], BATCH_SIZE)  # type: ignore[arg-type]


class SimCLR(TwoViews):
    def __init__(self) -> None:
        super().__init__()
        self.backbone, self.criterion = perceptron(WIDTH, HIDDEN), NTXentLoss()
        self.projection_head = heads.SimCLRProjectionHead(HIDDEN, HIDDEN, WIDTH)

    def truth(self, batch: Any) -> Any:
        return self.backbone(batch[0][0])

    def loss(self, batch: Any) -> Tensor:
        return self.criterion(*(self.projection_head(self.backbone(view)) for view in batch[0]))


class BYOL(TwoViews):
    def __init__(self) -> None:
        super().__init__()
        self.backbone, self.criterion = perceptron(WIDTH, HIDDEN), NegativeCosineSimilarity()
        self.prediction_head = heads.BYOLPredictionHead(HIDDEN, HIDDEN, HIDDEN)
        self.backbone_momentum = deepcopy(self.backbone)
        deactivate_requires_grad(self.backbone_momentum)

    truth = SimCLR.truth

    def loss(self, batch: Any) -> Tensor:
        update_momentum(self.backbone, self.backbone_momentum, 0.9)
        first, second = batch[0]
        predicted = self.prediction_head(self.backbone(first))
        return self.criterion(predicted, self.backbone_momentum(second))


class DINO(TwoViews):
    def __init__(self) -> None:
        super().__init__()
        self.teacher_backbone = perceptron(WIDTH, HIDDEN)
        self.student_backbone = deepcopy(self.teacher_backbone)
        self.head, self.criterion = heads.DINOProjectionHead(HIDDEN, 8, 8, 8), DINOLoss(8)
        deactivate_requires_grad(self.teacher_backbone)

    def truth(self, batch: Any) -> Any:
        return self.student_backbone(batch[0][0])

    def loss(self, batch: Any) -> Tensor:
        teacher = [self.head(self.teacher_backbone(view)).detach() for view in batch[0]]
        student = [self.head(self.student_backbone(view)) for view in batch[0]]
        return self.criterion(teacher, student, epoch=self.current_epoch)


class SingleCell(Autoencoder):
    """A module of scvi-tools on generated counts. `real_autoencoders.py` runs its own Trainer."""

    def __init__(self, make: Callable[[], nn.Module], groups: tuple[str, ...] = ("qz",)) -> None:
        super().__init__()
        self.module, self.groups = make(), groups

    def batches(self) -> Any:
        rows = zip(*classes_in(self.input_shape), strict=True)
        cells = [{"X": (20 * x).round(), "batch": y[None] % 2, "labels": y[None]} for x, y in rows]
        return DataLoader(cells, BATCH_SIZE)  # type: ignore[arg-type]

    def truth(self, batch: Any) -> Any:
        posteriors = [self.module(batch)[0][name] for name in self.groups]
        parts = ([each.loc for each in posteriors], [each.scale for each in posteriors])
        return {"mean": torch.cat(parts[0], 1), "std": torch.cat(parts[1], 1)}

    def loss(self, batch: Any) -> Tensor:
        return self.module(batch)[2].loss


CELLS: dict[str, Any] = {"n_input": WIDTH, "n_batch": 2, "n_hidden": HIDDEN, "n_latent": LATENTS}
LIBRARY: dict[str, Any] = {  # the prior of a second group of latents: a cell's number of counts
    "library_log_means": np.full((1, 2), 5.0),
    "library_log_vars": np.ones((1, 2)),
}
PYTHAE: list[tuple[str, Oracle, dict[str, Any]]] = [
    *((name, point, {}) for name in ("AE", "WAE_MMD", "RAE_L2", "RAE_GP")),
    *((name, gaussian, {}) for name in ("VAE", "BetaTCVAE", "VAMP", "IWAE", "MIWAE")),
    *((name, gaussian, {}) for name in ("FactorVAE", "Adversarial_AE", "INFOVAE_MMD")),
    *((name, given_to_decoder, {}) for name in ("SVAE", "PoincareVAE", "VQVAE")),
    ("HVAE", given_to_decoder, {"eps_lf": 0.1}),
    ("VAE_LinNF", given_to_decoder, {"flows": ["Planar", "Radial"]}),
    ("VAE_IAF", given_to_decoder, {"hidden_size": HIDDEN}),
]
QUANTISERS: dict[str, Callable[[], nn.Module]] = {
    "VectorQuantize": partial(vq.VectorQuantize, LATENTS, 16),
    "VectorQuantize, cosine": partial(vq.VectorQuantize, LATENTS, 16, use_cosine_sim=True),
    "VectorQuantize, projected": partial(vq.VectorQuantize, LATENTS, 16, codebook_dim=2),
    "FSQ, projected": partial(vq.FSQ, [5, 4], LATENTS),
    "ResidualVQ": partial(vq.ResidualVQ, dim=LATENTS, num_quantizers=3, codebook_size=8),
    "FSQ": partial(vq.FSQ, [5, 5, 4, 3]),
    "LFQ": partial(vq.LFQ, codebook_size=2**LATENTS),
    "SimVQ": partial(vq.SimVQ, LATENTS, 16),
}
MODELS: dict[str, Callable[[], Autoencoder]] = {
    **{f"pythae {name}": partial(Pythae, name, oracle, **own) for name, oracle, own in PYTHAE},
    "diffusers AutoencoderKL": partial(
        Diffusers, partial(diffusers.AutoencoderKL, **BLOCKS), latent_distribution
    ),
    "diffusers AutoencoderKL, sampling": partial(
        Diffusers,
        partial(diffusers.AutoencoderKL, **BLOCKS),
        latent_distribution,
        sample_posterior=True,
    ),
    "diffusers VQModel": partial(
        Diffusers,
        partial(diffusers.VQModel, **BLOCKS),
        lambda vae, images: vae.quantize(vae.encode(images).latents)[0],
    ),
    "diffusers AutoencoderTiny": partial(
        Diffusers, partial(diffusers.AutoencoderTiny, **TINY), tiny_latents
    ),
    "diffusers AutoencoderDC": partial(
        Diffusers,
        partial(diffusers.AutoencoderDC, **DEEP_COMPRESSION),
        lambda vae, images: vae.encode(images).latent,
    ),
    **{name: partial(Quantised, make) for name, make in QUANTISERS.items()},
    **{f"lightly {each.__name__}": each for each in (SimCLR, BYOL, DINO)},
    "scvi VAE": partial(SingleCell, partial(scvi.module.VAE, **CELLS)),
    "scvi LDVAE": partial(SingleCell, partial(scvi.module.LDVAE, **CELLS, **LIBRARY), ("qz", "ql")),
}
